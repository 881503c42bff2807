"""A proven bound on (11) over a region of prices and total discharge.

Two multipliers make the EVs independent. The logarithm lies below its tangent of any `slope`, and
any `shadow` price may be put on the EVs' discharges adding up to the total. Each EV's best price
then has a closed form. The result is convex in the total, so it is greatest at one of its ends,
and convex in the multipliers, so the ellipsoid method finds the pair with the lowest bound.
"""

import math

import numpy as np

from evmarkets.envs.arrays import Floats
from evmarkets.envs.contracts.numerics import compiled
from evmarkets.envs.contracts.stackelberg_rules import (
    LEAST,
    LOG_OFFSET,
    MOST,
    SLOPE,
    Terms,
    response_kwh,
    settle,
)

MAX_STEPS = 400
SAMPLES = 12  # of the best prices near the lowest bound, which show where it is loose


@compiled
def bound_region(
    fleet: Floats, region: Floats, terms: Terms, best: Floats, utility: float, enough: float
) -> tuple[float, float, int, float]:
    """The bound, the best utility so far, and the side of the region to cut and where.

    Narrows `region`, and overwrites `best` with any prices that earn more than `utility`.
    """
    if not _narrow(fleet, region):
        return -np.inf, utility, 0, 0.0
    evs, weight = len(best), terms[0]
    low, high = region[0, evs], region[1, evs]
    near = max(low, high / 100)
    steepest = weight / (LOG_OFFSET + near + near**2 / evs)
    reach = steepest * (1 + 2 * high)
    for ev in range(evs):
        reach = max(reach, 4 * region[1, ev] + high / evs / fleet[SLOPE, ev])
    # The ellipse is its centre plus the matrix [[a, b], [c, d]] times the unit disc.
    slope, shadow = steepest / 2, 0.0
    a, b, c, d = steepest, 0.0, 0.0, 4 * reach

    prices, other, seen = np.empty(evs), np.empty(evs), np.empty((2, evs))
    bound, best_slope, samples = np.inf, slope, 0
    for _ in range(MAX_STEPS):
        value, by_slope, by_shadow = np.inf, -1.0, 0.0
        if slope > 0:
            value, by_slope, by_shadow = _relaxed(fleet, region, terms, low, slope, shadow, prices)
            at_high = _relaxed(fleet, region, terms, high, slope, shadow, other)
            if at_high[0] > value:
                (value, by_slope, by_shadow), prices, other = at_high, other, prices
            if value < bound:
                bound, best_slope = value, slope
            if bound <= utility + enough:
                break
        u, v = a * by_slope + c * by_shadow, b * by_slope + d * by_shadow
        doubt = math.sqrt(u * u + v * v)  # how much lower than `value` the bound could be
        gap = bound - utility
        if slope > 0 and (samples == 0 or doubt <= gap / 100):
            utility = _keep_if_better(fleet, prices, terms, best, utility)
            for ev in range(evs):
                seen[0, ev] = min(seen[0, ev], prices[ev]) if samples else prices[ev]
                seen[1, ev] = max(seen[1, ev], prices[ev]) if samples else prices[ev]
            samples += doubt <= gap / 100
        # Prices converge as the square root of the bound, and a shortfall costs in proportion.
        if doubt == 0 or (samples >= SAMPLES and doubt <= gap**2 / (100 * weight)):
            break
        u, v = u / doubt, v / doubt
        step_slope, step_shadow = a * u + b * v, c * u + d * v
        slope, shadow = slope - step_slope / 3, shadow - step_shadow / 3
        grow, shrink = 2 / math.sqrt(3), 2 / math.sqrt(3) - 2 / 3
        a, b = grow * a - shrink * step_slope * u, grow * b - shrink * step_slope * v
        c, d = grow * c - shrink * step_shadow * u, grow * d - shrink * step_shadow * v
    if bound <= utility + enough:
        return bound, utility, 0, 0.0
    side, cut = _loosest_side(fleet, region, seen, best_slope, bound - utility, prices)
    return bound, _keep_if_better(fleet, prices, terms, best, utility), side, cut


@compiled
def _discharge(fleet: Floats, ev: int, price: float) -> float:
    return response_kwh(price, fleet[SLOPE, ev], fleet[LEAST, ev], fleet[MOST, ev])


@compiled
def _gain(fleet: Floats, ev: int, price: float, mean: float, slope: float, shadow: float) -> float:
    """One EV's part of the relaxed utility."""
    discharge = _discharge(fleet, ev, price)
    return (slope * (1 + discharge) + shadow) * discharge - price * (2 * discharge - mean)


@compiled
def _relaxed(
    fleet: Floats,
    region: Floats,
    terms: Terms,
    total: float,
    slope: float,
    shadow: float,
    prices: Floats,
) -> tuple[float, float, float]:
    """The relaxed maximum at one total, and its derivatives in the multipliers. Sets `prices`."""
    weight, cost_per_kwh, shortfall_price, demand_kwh = terms
    mean = total / len(prices)
    value = slope * LOG_OFFSET - weight * (1 + math.log(slope / weight))
    value -= (shadow + cost_per_kwh) * total + shortfall_price * max(demand_kwh - total, 0.0)
    by_slope, by_shadow = LOG_OFFSET - weight / slope, -total
    for ev in range(len(prices)):
        rate, low, high = fleet[SLOPE, ev], region[0, ev], region[1, ev]
        # The gain is quadratic between the prices at which the EV reaches its limits, else linear.
        first, last = fleet[LEAST, ev] / rate, fleet[MOST, ev] / rate
        curvature = 4 - 2 * slope * rate
        peak = (slope + shadow + mean / rate) / curvature if curvature > 0 else low
        most = -np.inf
        for candidate in (peak, first, last, low, high):
            price = min(max(candidate, low), high)
            gain = _gain(fleet, ev, price, mean, slope, shadow)
            if gain > most:
                most, prices[ev] = gain, price
        discharge = _discharge(fleet, ev, prices[ev])
        value += most
        by_slope += discharge * (1 + discharge)
        by_shadow += discharge
    return value, by_slope, by_shadow


@compiled
def _narrow(fleet: Floats, region: Floats) -> bool:
    """Make the total and the prices agree. False if they cannot."""
    evs, least, most = fleet.shape[1], 0.0, 0.0
    for ev in range(evs):
        if region[0, ev] > region[1, ev]:
            return False
        least += _discharge(fleet, ev, region[0, ev])
        most += _discharge(fleet, ev, region[1, ev])
    low, high = max(region[0, evs], least), min(region[1, evs], most)
    margin = 1e-13 * most  # rounding must not cut off a price
    if low > high + margin:
        return False
    region[0, evs], region[1, evs] = min(low, high), high
    for ev in range(evs):
        lowest, highest = _discharge(fleet, ev, region[0, ev]), _discharge(fleet, ev, region[1, ev])
        needed, allowed = highest - (most - low) - margin, lowest + (high - least) + margin
        if needed > lowest:
            region[0, ev] = min(needed / fleet[SLOPE, ev], region[1, ev])
        if allowed < highest:
            region[1, ev] = max(allowed / fleet[SLOPE, ev], region[0, ev])
    return True


@compiled
def _keep_if_better(
    fleet: Floats, prices: Floats, terms: Terms, best: Floats, utility: float
) -> float:
    revenue, cost, _, _, _ = settle(fleet, prices, terms)
    if revenue - cost > utility:
        for ev, price in enumerate(prices):
            best[ev] = price
    return max(utility, revenue - cost)


@compiled
def _loosest_side(
    fleet: Floats, region: Floats, seen: Floats, slope: float, gap: float, middle: Floats
) -> tuple[int, float]:
    """The side on which the bound gains most by mixing the prices `seen`. Sets their `middle`."""
    evs = len(middle)
    low, high = region[0, evs], region[1, evs]
    mean, spread = (low + high) / 2 / evs, 0.0
    side, loosest = evs, 0.0
    for ev in range(evs):
        first, last = seen[0, ev], seen[1, ev]
        less, more = _discharge(fleet, ev, first), _discharge(fleet, ev, last)
        halfway = (less + more) / 2 / fleet[SLOPE, ev] if more > less else last
        middle[ev] = min(max(halfway, first), last)
        mixed = _gain(fleet, ev, first, mean, slope, 0.0) + _gain(fleet, ev, last, mean, slope, 0.0)
        loose = mixed / 2 - _gain(fleet, ev, middle[ev], mean, slope, 0.0)
        if more > less and loose > loosest:
            side, loosest = ev, loose
        spread += last - first
    loose_total = (high - low) / evs * spread / 4
    if max(loosest, loose_total) < gap / 100:  # a price with a tiny share in the mix was not seen
        return _widest_side(fleet, region)
    return (side, middle[side]) if loosest > loose_total else (evs, (low + high) / 2)


@compiled
def _widest_side(fleet: Floats, region: Floats) -> tuple[int, float]:
    """The side that spans the most kWh, and its middle."""
    side = fleet.shape[1]
    widest, cut = region[1, side] - region[0, side], (region[0, side] + region[1, side]) / 2
    for ev in range(fleet.shape[1]):
        less, more = _discharge(fleet, ev, region[0, ev]), _discharge(fleet, ev, region[1, ev])
        if more - less > widest:
            side, widest, cut = ev, more - less, (less + more) / 2 / fleet[SLOPE, ev]
    return side, cut
