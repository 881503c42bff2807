"""Why a trend fails in the paper's scenario, with the sweep's own numbers as evidence."""

from typing import NamedTuple

from evmarkets.baselines.pricing.claims.paired import mean
from evmarkets.baselines.pricing.claims.sweep import LARGE, SMALL, Sweep


class Reasons(NamedTuple):
    early_fall: str
    money_unit: str
    short_stays: str
    who_leaves: str
    little_v2g: str
    safe_markup: str
    battery: str
    peak_purchase: str


def reasons(found: Sweep) -> Reasons:
    def at(markup: float, name: str, *, v2g: bool = True) -> float:
        return mean((found.v2g if v2g else found.no_v2g)[name][LARGE, found.markups.index(markup)])

    def v2g_adds(name: str) -> float:
        return at(0, name) - at(0, name, v2g=False)

    cash, peak = found.v2g["cash"], found.v2g["peak_kwh"]
    return Reasons(
        early_fall="The first markups lose the drivers who have almost no surplus. At β = 0, "
        f"{v2g_adds('admitted_percent'):z.1f}% of arrivals sign only because V2G pays, and (22) "
        "leaves little to those whose preferred stay is barely an hour.",
        money_unit="The utility (22) has no money unit, and we take it at face value. "
        "`utility_scale = 0.16` moves the peak to 1.5, but that is a calibration and not a "
        "reproduction.",
        short_stays="Under (22) each further hour costs a driver at least 63% of the utility, and "
        "a second hour at most doubles the energy. So drivers who value charging sign for one "
        "hour, which leaves nothing to shift or discharge.",
        who_leaves="A markup is the same on every contract, so it changes who signs and never what "
        "they sign. Under (22) long stays and extra use go to the drivers with the least surplus, "
        f"who leave first. At β = 0.5 the mean stay is {at(0.5, 'stay_hours'):.2f} h, with "
        f"{at(0.5, 'extra_use_kwh'):.2f} kWh of extra use.",
        little_v2g=f"At β = 0, V2G adds {v2g_adds('profit') + v2g_adds('surplus'):z.2f} a day to "
        f"a welfare of {at(0, 'profit') + at(0, 'surplus'):,.0f}. That share rests on two choices "
        "of ours, as the paper gives neither: a tariff whose spread barely pays for wear, and the "
        "money unit of (22). A wider spread with a smaller unit makes it large.",
        safe_markup="The paper's prices include the markup (17), which hands the best gain from "
        "V2G to the station and is charged to all drivers, also those who allow no V2G. At β = 0, "
        f"V2G changes profit by {v2g_adds('profit'):+z.2f} a day and surplus by "
        f"{v2g_adds('surplus'):+z.2f}.",
        battery="The grid has no limit and buys at nearly its own price, so that price sets a "
        "contract's cost. The battery trades on its own, and the large one does earn "
        f"{mean(cash[LARGE] - cash[SMALL]):z.2f} a day more. But the "
        "profit (15) counts only what drivers add.",
        peak_purchase="The peak is set by the EVs that charge in the busiest hour. The batteries "
        f"differ by {mean(peak[LARGE, 0] - peak[SMALL, 0]):z.1f} kWh at β = 0, and by "
        f"{mean(peak[LARGE, -1] - peak[SMALL, -1]):z.1f} at the highest markup.",
    )
