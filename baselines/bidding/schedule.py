"""The most profitable sales when all buses are treated alike, by a dynamic program over hours.

Money is per 1,000 EVs here: kW per EV times a price per MWh.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from evmarkets.baselines.bidding.curves import Curve
from evmarkets.baselines.bidding.sales import Case
from evmarkets.envs.bidding.auction import EPSILON
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.fleets import fill, fill_best_first
from evmarkets.envs.core.arrays import Floats

UNITS = 4000  # that the energy is counted in
CLEARANCE = 1e-6  # of the day's energy


class Schedule(NamedTuple):
    profit: float
    case: Case
    sold_kw: Floats


def best_schedule(cases: list[Case], curves: list[Curve]) -> Schedule:
    best = Schedule(0.0, cases[0], np.zeros(HOURS))
    bounds = np.array([added_cost_bound(case, curves) for case in cases])
    for index in np.argsort(-bounds, kind="stable"):
        if bounds[index] <= best.profit:
            break
        in_units = _search(cases[index], curves)
        if in_units is not None:
            found = _move_to_kinks(cases[index], curves, *in_units)
            best = max(best, found, key=lambda schedule: schedule.profit)
    return best


def added_cost_bound(case: Case, curves: list[Curve]) -> float:
    """The profit if stations paid only the generation cost that they add.

    That cost is convex, so they pay at least as much, in one settlement or in two.
    """
    margins, sizes = [np.zeros(1)], [np.array([case.block_kw])]
    for hour, curve in enumerate(curves):
        tops = ((curve.top_kw - case.taken_kw[hour]) / (1 - EPSILON)).clip(0, case.most_kw[hour])
        margins.append(case.offers[hour] - curve.low)
        sizes.append(np.diff(tops, prepend=0.0))
    margin, size = np.concatenate(margins), np.concatenate(sizes)
    if size.sum() < case.left_kwh - 1e-9:
        return -np.inf
    return float(margin @ fill_best_first(case.left_kwh, margin, size))


def _search(case: Case, curves: list[Curve]) -> tuple[Floats, float] | None:
    """The best sales in whole units, and the home charging in the marginal hour."""
    last = case.hour
    amounts = np.linspace(0, case.left_kwh, UNITS + 1)
    # best[n] is the highest profit from selling n units in the hours so far.
    best, stages = np.r_[0.0, np.full(UNITS, -np.inf)], []
    for hour in (hour for hour in range(HOURS) if hour != last):
        sold = amounts[amounts <= case.most_kw[hour]]
        steps = curves[hour].step_at(sold + case.taken_kw[hour])
        margins = case.offers[hour] - curves[hour].high[steps]
        stages.append((hour, best, sold * margins))
        best = _add_hour(best, amounts, margins)

    # In the marginal hour, home takes what stations do not, so a loss is shifted there.
    margins = case.offers[last] - curves[last].high[curves[last].step_at(amounts)]
    least, most = np.maximum(amounts - case.block_kw, 0), np.minimum(amounts, case.most_kw[last])
    sold = np.where(margins >= 0, most, least)
    totals = np.where(least <= most, best[::-1] + sold * margins, -np.inf)
    if totals.max() == -np.inf:
        return None
    taken, sold_kw = int(totals.argmax()), np.zeros(HOURS)
    sold_kw[last], at_home_kw, left = sold[taken], amounts[taken] - sold[taken], UNITS - taken
    for hour, before, profits in reversed(stages):
        taken = int((before[left::-1][: len(profits)] + profits[: left + 1]).argmax())
        sold_kw[hour], left = amounts[taken], left - taken
    return sold_kw, at_home_kw


def _add_hour(best: Floats, amounts: Floats, margins: Floats) -> Floats:
    """The maximum over n of best[total − n] + amounts[n] × margins[n], for every total."""
    after = best.copy()
    starts = np.flatnonzero(np.diff(margins, prepend=np.inf)).tolist()
    # Along one step the profit is linear in n, which leaves a maximum over a sliding window.
    for start, stop in zip(starts, [*starts[1:], len(margins)], strict=True):
        line, size = margins[start] * amounts, stop - start
        windows = maximum_filter1d(
            best - line, size, mode="constant", cval=-np.inf, origin=(size - 1) // 2
        )
        np.maximum(after[start:], windows[: len(best) - start] + line[start:], out=after[start:])
    return after


def _move_to_kinks(case: Case, curves: list[Curve], sold_kw: Floats, at_home_kw: float) -> Schedule:
    """Keep each hour on its step, and fill the steps with the widest margins to their tops."""
    last, home = case.hour, case.taken_kw
    power_kw = np.maximum(sold_kw, 1e-9) + home + at_home_kw * (np.arange(HOURS) == last)
    steps = [curve.step_at(power) for curve, power in zip(curves, power_kw, strict=True)]
    top_kw, _, prices = np.array([np.array(c)[:, k] for c, k in zip(curves, steps, strict=True)]).T
    margins = case.offers - prices
    # An action's rounding ends up at home in the marginal hour, and must not cross its kink.
    top_kw[last] = max(top_kw[last] - CLEARANCE * case.left_kwh, 0.0)
    sizes = np.r_[(top_kw - home).clip(0, case.most_kw), case.block_kw]
    if at_home_kw and not sold_kw[last]:
        sizes[last] = 0.0
    else:
        sharing = [last, HOURS] if margins[last] >= 0 else [HOURS, last]
        sizes[sharing] = fill(top_kw[last], sizes[sharing])
    sold = fill_best_first(case.left_kwh, np.r_[margins, 0.0], sizes)[:HOURS]
    return Schedule(float(margins @ sold), case, sold)
