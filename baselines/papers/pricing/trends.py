"""What the text of Section VII-B says of Figures 3 to 12."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evmarkets.baselines.papers.claims import Claim, Findings, Setup, self_check, statement
from evmarkets.baselines.papers.pricing.comparisons import (
    PEAK_MARKUP,
    Judged,
    Trends,
    above,
    above_throughout,
    each_battery,
    little,
    not_above,
)
from evmarkets.baselines.papers.pricing.figures import figures
from evmarkets.baselines.papers.pricing.reasons import Reason, Reasons
from evmarkets.baselines.papers.pricing.sweep import LARGE, PEAK_HOURS, SMALL, Sweep, sweep

_PLACES = {  # of the measures of drivers
    "stay_hours": "Figure 6, mean stay",
    "extra_use_kwh": "Figure 7, mean extra battery use",
    "most_parked": "Figure 8, most EVs parked at once",
    "energy_kwh": "Figure 11, energy per EV",
}


def trends(setup: Setup) -> Findings:
    found = sweep(setup)
    return Findings([*_money(found), *_drivers(found), *_grid_and_prices(found)], figures(found))


def _claim(place: str, published: str, judged: Judged, why: Reason | None = None) -> Claim:
    (computed, holds, rule), (reason, cause) = judged, why or Reason()
    if holds is None:
        reason = f"These days cannot decide it. {reason}".strip()
    return statement(place, published, computed, holds, rule=rule, reason=reason, cause=cause)


def _money(found: Sweep) -> Iterator[Claim]:
    trend, why, v2g, no_v2g = Trends(found), Reasons(found), found.v2g, found.no_v2g
    admitted, surplus, profit = v2g["admitted_percent"], v2g["surplus"], v2g["profit"]
    # On the same days, a markup that runs from 0 to where few sign cannot fail these.
    for place, published, judge, curves in (
        ("Figure 3, share admitted", "It falls as the markup β rises", trend.falls, admitted),
        ("Figures 4 and 5, drivers' surplus", "It falls as β rises", trend.falls, surplus),
        ("Figures 4 and 5, profit", "It rises with β, and then falls", trend.has_peak, profit),
    ):
        yield self_check(_claim(place, published, each_battery(judge, curves)))
    price_rises = trend.rises(v2g["price"][LARGE])
    yield self_check(_claim("Figure 12, mean price paid", "It rises with β", price_rises))
    yield _claim(
        "Figure 3, share admitted at low markups",
        "It is almost the same up to β = 1",
        each_battery(trend.steady_up_to_one, admitted),
        why.early_fall,
    )
    yield _claim(
        "Figure 3, points lost from β = 1.5 to 2.5 against those from 0 to 1",
        "The fall is slow at first, and fast past 1.5",
        each_battery(trend.falls_faster_past_peak, admitted),
        why.late_fall,
    )
    yield _claim(
        "Figure 3, share admitted with V2G against without",
        "V2G admits more drivers",
        each_battery(above_throughout, admitted, no_v2g["admitted_percent"]),
    )
    yield _claim(
        "Figures 4 and 5, change of surplus from β = 0 to 0.5",
        "Small markups hardly lower it",
        each_battery(trend.steady_up_to_half, surplus),
    )
    yield _claim(
        "Figures 4 and 5, surplus with V2G against without",
        "V2G raises it, despite the wear",
        each_battery(above_throughout, surplus, no_v2g["surplus"]),
        why.safe_markup,
    )
    peak = _claim(
        "Figures 4 and 5, the most profitable markup",
        "β = 1.5",
        each_battery(trend.peaks_as_published, profit),
        why.money_unit,
    )
    best_markup = found.markups[profit[LARGE].mean(axis=1).argmax()]
    yield replace(peak, published=PEAK_MARKUP, estimate=best_markup)
    yield _claim(
        "Figures 4 and 5, the best balance, taken as profit × surplus",
        "β between 0.5 and 1.5",
        each_battery(trend.balances_as_published, profit, surplus),
        why.money_unit,
    )
    yield _claim(
        "Figures 4 and 5, profit with V2G against without",
        "V2G raises it significantly",
        each_battery(above_throughout, profit, no_v2g["profit"]),
        why.little_v2g,
    )
    for name, reason in (("surplus", why.battery), ("profit", why.battery_profit)):
        yield _claim(
            f"Figure 5, {name} with the large battery against the small",
            "The small battery lowers it",
            above_throughout(v2g[name][LARGE], v2g[name][SMALL]),
            reason,
        )


def _drivers(found: Sweep) -> Iterator[Claim]:
    trend, why, v2g = Trends(found), Reasons(found), found.v2g
    for name, published, judge in (
        ("stay_hours", "It rises with β", trend.rises),
        ("extra_use_kwh", "It rises with β", trend.rises),
        ("most_parked", "It rises with β, up to β = 1", trend.rises_up_to_one),
    ):
        yield _claim(_PLACES[name], published, each_battery(judge, v2g[name]), why.who_leaves)
    yield _claim(
        "Figure 11, change of energy per EV from β = 0 to 1",
        "It hardly changes",
        each_battery(trend.steady_up_to_one, v2g["energy_kwh"]),
    )
    yield _claim(
        "Figure 11, energy per EV at the highest markup against β = 1",
        "It rises, as only drivers who want much still sign",
        each_battery(trend.ends_above_one, v2g["energy_kwh"]),
        why.short_stays,
    )
    for name, place in _PLACES.items():
        yield _claim(
            f"{place}, with the small battery against the large",
            "The small battery raises it",
            above_throughout(v2g[name][SMALL], v2g[name][LARGE]),
            why.battery,
        )


def _grid_and_prices(found: Sweep) -> Iterator[Claim]:
    trend, why, v2g = Trends(found), Reasons(found), found.v2g
    bought, peak = v2g["bought_kwh"][:, 0], v2g["peak_kwh"]
    by_day = bought[..., PEAK_HOURS].max(axis=-1)
    yield _claim(
        "Figure 9, highest purchase from 8:00 to 17:00, without V2G against with",
        "It is significantly reduced. The paper does not say against what",
        each_battery(above, found.no_v2g["bought_kwh"][:, 0][..., PEAK_HOURS].max(axis=-1), by_day),
    )
    yield _claim(
        "Figure 9, highest purchase off-peak against that from 8:00 to 17:00",
        "The day's peak moves to the off-peak hours",
        each_battery(above, np.delete(bought, PEAK_HOURS, axis=-1).max(axis=-1), by_day),
        why.night_peak,
    )
    yield _claim(
        "Figure 10, peak purchase with the large battery against the small",
        "The large battery raises it",
        above_throughout(peak[LARGE], peak[SMALL]),
        why.peak_purchase,
    )
    yield _claim(
        "Figure 10, change of the peak purchase from β = 0 to 1",
        "It falls very slowly at first",
        each_battery(trend.steady_up_to_one, peak),
    )
    yield _claim(
        "Figure 10, peak purchase at β = 1 against the highest markup",
        "It drops once few drivers sign",
        each_battery(trend.ends_below_one, peak),
    )
    yield _claim(
        "Figure 12, mean price from 8:00 to 17:00 against off-peak, at β = 0",
        "It is no higher in the peak hours",
        not_above(v2g["peak_price"][LARGE, 0], v2g["off_peak_price"][LARGE, 0]),
        why.day_prices,
    )
    yield _claim(
        "Figure 12, range of one contract's price within an hour, at β = 0",
        "Prices hardly vary within an hour",
        little(v2g["price_range"][LARGE, 0], v2g["price"][LARGE, 0]),
    )
