"""Why a trend fails in the paper's scenario, with the sweep's own numbers as evidence."""

from typing import NamedTuple

from evmarkets.baselines.papers.claims import Cause
from evmarkets.baselines.papers.pricing.paired import mean
from evmarkets.baselines.papers.pricing.sweep import LARGE, SMALL, Sweep


class Reason(NamedTuple):
    text: str = ""
    cause: Cause = "unexplained"


def _ours(text: str, turned_by: str) -> Reason:
    """We blame an assumption of ours only where we have seen another value turn the verdict."""
    return Reason(f"{text} We get the paper's result with {turned_by}.", "our-assumption")


def _only_in_v2g(text: str) -> Reason:
    """That scenario also changes values that the paper gives, so it shows no cause."""
    return Reason(f"{text} We get the paper's result only in our own scenario `v2g`.")


class Reasons:
    def __init__(self, found: Sweep) -> None:
        def at(markup: float, name: str, *, v2g: bool = True) -> float:
            measures = found.v2g if v2g else found.no_v2g
            return mean(measures[name][LARGE, found.markups.index(markup)])

        def v2g_adds(name: str) -> float:
            return at(0, name) - at(0, name, v2g=False)

        profit, peak = found.v2g["profit"], found.v2g["peak_kwh"]
        early_fall = (
            "The first markups lose the drivers who have almost no surplus. At β = 0, "
            f"{v2g_adds('admitted_percent'):z.1f}% of arrivals sign only because V2G pays on our "
            "tariff."
        )
        self.early_fall = _ours(early_fall, "a flat tariff")
        self.late_fall = Reason(f"{early_fall} No setting that we tried gives the paper's shape.")
        self.money_unit = _ours(
            "The paper gives no money unit for (22), and we take it at face value.",
            "`utility_scale = 0.16`, but that is a calibration and not a reproduction",
        )
        short_stays = (
            "As we read (22), each further hour costs a driver at least 63% of the utility, and a "
            "second hour at most doubles the energy. So drivers who value charging sign for one "
            "hour, which leaves nothing to shift or discharge."
        )
        self.short_stays = Reason(short_stays)
        self.day_prices = _only_in_v2g(f"Prices follow the tariff, which is ours. {short_stays}")
        self.night_peak = _ours(
            f"Purchases follow the arrivals, unless V2G draws long stays. {short_stays}",
            "a wider tariff and `utility_scale = 0.16`",
        )
        self.who_leaves = Reason(
            "A markup is the same on every contract, so it changes who signs and not what they "
            "sign. In our model long stays and extra use go to the drivers with the least surplus, "
            f"who leave first. At β = 0.5 the mean stay is {at(0.5, 'stay_hours'):.2f} h, with "
            f"{at(0.5, 'extra_use_kwh'):.2f} kWh of extra use. No setting that we tried gives the "
            "paper's trend at every markup."
        )
        self.little_v2g = _only_in_v2g(
            f"At β = 0, V2G adds {v2g_adds('profit') + v2g_adds('surplus'):z.2f} a day to a "
            f"welfare of {at(0, 'profit') + at(0, 'surplus'):,.0f}. The spread of our "
            "tariff barely pays for wear, and under our reading of (22) few drivers stay long."
        )
        self.safe_markup = _only_in_v2g(
            "The prices include the markup (17), which in our model hands the best gain from V2G "
            "to the station and is charged to all drivers. At β = 0, V2G changes profit by "
            f"{v2g_adds('profit'):+z.2f} a day and surplus by {v2g_adds('surplus'):+z.2f}."
        )
        self.battery_profit = _ours(
            f"The large battery earns {mean(profit[LARGE] - profit[SMALL]):z.2f} a day more, which "
            f"is the paper's direction. But on a mean profit of {mean(profit[LARGE]):,.0f} that is "
            "too small for our rule. The gap rests on our tariff, and the level on our money unit.",
            "`utility_scale = 0.16`",
        )
        self.battery = Reason(
            "In our model the grid has no limit and buys at nearly its own price, so that price "
            "sets a contract's cost and the battery trades on its own. No tariff or utility that "
            "we tried makes its size matter to drivers."
        )
        self.peak_purchase = Reason(
            "The peak is set by the EVs that charge in the busiest hour. The batteries differ by "
            f"{mean(peak[LARGE, 0] - peak[SMALL, 0]):z.1f} kWh at β = 0, and by "
            f"{mean(peak[LARGE, -1] - peak[SMALL, -1]):z.1f} at the highest markup."
        )
