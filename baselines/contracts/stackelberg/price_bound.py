"""A proven bound on the reward over a region of prices and total discharge.

Multipliers make the EVs independent. The logarithm lies below its tangent of any `slope`, any
`shadow` price may be put on the EVs' discharges adding up to the total, and the `budget` may be
priced at up to `deficit_price`. Each EV's best price then has a closed form. The result is convex
in the total, so it is greatest at one of its ends, and convex in the multipliers, so the ellipsoid
method finds those with the lowest bound.
"""

import math
from typing import NamedTuple

import numpy as np

from evmarkets.baselines.contracts.stackelberg.price_floors import (
    ROUNDING,
    accepted_prices,
    discharge_at,
    floor_price,
)
from evmarkets.envs.contracts.numerics import compiled
from evmarkets.envs.contracts.stackelberg.dynamics import (
    LEAST,
    LOG_OFFSET,
    MOST,
    SLOPE,
    Terms,
    answer,
    price_in_force,
    settle,
    tolerated_mean_kwh,
)
from evmarkets.envs.core.arrays import Floats

MAX_STEPS = 400  # for two multipliers; a third takes three times as many
SAMPLES = 12  # of the best prices near the lowest bound, which show where it is loose


class Game(NamedTuple):
    fleet: Floats  # a row per field of Fleet, up to `most_kwh`
    price_cap: float
    terms: Terms


class Multipliers(NamedTuple):
    slope: float
    shadow: float
    budget: float


class Floors(NamedTuple):
    """Each seller's lowest price in a region, as a line in the total."""

    prices: Floats  # (2, EVs): at the lower and the upper end of the total
    excess: Floats  # the most by which an EV's gain along that line lies above its chord


@compiled
def bound_region(
    game: Game, region: Floats, best: Floats, utility: float, enough: float
) -> tuple[float, float, int, float]:
    """The bound, the best utility so far, and the side of the region to cut and where.

    Narrows `region`, and overwrites `best` with any prices that earn more than `utility`.
    """
    fleet, _, terms = game
    if not _narrow(fleet, region, terms.may_refuse):
        return -np.inf, utility, 0, 0.0
    evs, weight, dearest = len(best), terms.revenue_weight, terms.deficit_price
    floors = _floors(game, region)
    low, high = region[0, evs], region[1, evs]
    near = max(low, high / 100)
    steepest = weight / (LOG_OFFSET + near + near**2 / evs)
    reach = steepest * (1 + 2 * high)
    for ev in range(evs):
        reach = max(reach, 4 * region[1, ev] + high / evs / fleet[SLOPE, ev])
    # The ellipsoid is its centre plus the matrix `axes` times the unit ball.
    centre = np.array([steepest * (1 + dearest) / 2, 0.0, dearest / 2])
    axes = np.diag(np.array([steepest * (1 + dearest), 4 * reach * (1 + dearest), dearest]))
    size, direction = 3 if dearest else 2, np.zeros(3)

    prices, other, seen = np.empty(evs), np.empty(evs), np.empty((2, evs))
    bound, samples = np.inf, 0
    lowest = Multipliers(centre[0], centre[1], centre[2])
    for _ in range(MAX_STEPS * (3 if dearest else 1)):
        at = Multipliers(centre[0], centre[1], centre[2])
        allowed = at.slope > 0 and 0 <= at.budget <= dearest
        if allowed:
            value, gradient = _relaxed(game, region, floors, 0, at, prices)
            at_high = _relaxed(game, region, floors, 1, at, other)
            if at_high[0] > value:
                (value, gradient), prices, other = at_high, other, prices
            if value < bound:
                bound, lowest = value, at
            if bound <= utility + enough:
                break
        else:
            gradient = (-1.0, 0.0, 0.0) if at.slope <= 0 else (0.0, 0.0, at.budget)
        doubt = _project(axes, gradient, direction)  # how much lower the bound could be
        gap = bound - utility
        if allowed and (samples == 0 or doubt <= gap / 100):
            utility = _keep_if_better(game, prices, best, utility)
            for ev in range(evs):
                seen[0, ev] = min(seen[0, ev], prices[ev]) if samples else prices[ev]
                seen[1, ev] = max(seen[1, ev], prices[ev]) if samples else prices[ev]
            samples += doubt <= gap / 100
        # Prices converge as the square root of the bound, and a shortfall costs in proportion.
        if doubt == 0 or (samples >= SAMPLES and doubt <= gap**2 / (100 * weight)):
            break
        _halve(centre, axes, direction, size)
    if bound <= utility + enough:
        return bound, utility, 0, 0.0
    side, cut = _loosest_side(game, region, floors, seen, lowest, bound - utility, prices)
    return bound, _keep_if_better(game, prices, best, utility), side, cut


@compiled
def _project(axes: Floats, gradient: tuple[float, float, float], direction: Floats) -> float:
    """The length of the gradient along the ellipsoid's axes. Sets its unit `direction` there."""
    for j in range(3):
        direction[j] = (
            axes[0, j] * gradient[0] + axes[1, j] * gradient[1] + axes[2, j] * gradient[2]
        )
    length = math.sqrt(direction[0] ** 2 + direction[1] ** 2 + direction[2] ** 2)
    for j in range(3):
        direction[j] /= length
    return length


@compiled
def _halve(centre: Floats, axes: Floats, direction: Floats, size: int) -> None:
    """Move to the least ellipsoid around the half that lies against the gradient."""
    grow = size / math.sqrt(size**2 - 1)
    shrink = grow - size / (size + 1)
    for i in range(size):
        step = axes[i, 0] * direction[0] + axes[i, 1] * direction[1] + axes[i, 2] * direction[2]
        centre[i] -= step / (size + 1)
        for j in range(size):
            axes[i, j] = grow * axes[i, j] - shrink * step * direction[j]


@compiled
def _floors(game: Game, region: Floats) -> Floors:
    """A line below each EV's floor, and so a bound that is still greatest at an end of the total.

    A price above the line is a mix of two prices, one above it at each end. Where the floor stays
    on one piece and within the region, the line is its tangent, and the bound's error falls with
    the square of the region's width. Elsewhere the line is flat.
    """
    fleet, _, terms = game
    evs = fleet.shape[1]
    low, high = region[0, evs] / evs, region[1, evs] / evs
    floors = Floors(np.empty((2, evs)), np.zeros(evs))
    for ev in range(evs):
        floors.prices[:, ev] = region[0, ev]
        if not terms.may_refuse:
            continue
        price, rate, piece = floor_price(fleet, ev, low)
        floors.prices[:, ev] = min(max(price, region[0, ev]), region[1, ev])
        rise = rate * (high - low)
        inside = region[0, ev] <= price and price + rise <= region[1, ev]
        if inside and piece == floor_price(fleet, ev, high)[2]:
            floors.prices[1, ev] += rise
            if piece == 0:  # on the other pieces the gain is linear in the price
                bend = (2 + terms.deficit_price) * fleet[SLOPE, ev] * rise - (high - low)
                floors.excess[ev] = max(rise * bend / 4, 0.0)
    return floors


@compiled
def _gain(fleet: Floats, ev: int, price: float, mean: float, at: Multipliers) -> float:
    """One seller's part of the relaxed utility."""
    discharge = discharge_at(fleet, ev, price)
    worth = (at.slope * (1 + discharge) + at.shadow) * discharge
    return worth - price * ((2 + at.budget) * discharge - mean)


@compiled
def _best_price(
    fleet: Floats, ev: int, low: float, high: float, mean: float, at: Multipliers
) -> tuple[float, float]:
    """The price from `low` to `high` with the greatest gain, and that gain."""
    # The gain is quadratic between the prices at which the EV reaches its limits, else linear.
    rate = fleet[SLOPE, ev]
    first, last = fleet[LEAST, ev] / rate, fleet[MOST, ev] / rate
    curvature = 2 * (2 + at.budget) - 2 * at.slope * rate
    peak = (at.slope + at.shadow + mean / rate) / curvature if curvature > 0 else low
    best, most = low, -np.inf
    for candidate in (peak, first, last, low, high):
        price = min(max(candidate, low), high)
        gain = _gain(fleet, ev, price, mean, at)
        if gain > most:
            best, most = price, gain
    return best, most


@compiled
def _sold(fleet: Floats, ev: int, price: float, may_refuse: bool) -> float:
    """The search posts 0 to an EV that is to refuse."""
    return 0.0 if may_refuse and price == 0 else discharge_at(fleet, ev, price)


@compiled
def _relaxed(
    game: Game, region: Floats, floors: Floors, end: int, at: Multipliers, prices: Floats
) -> tuple[float, tuple[float, float, float]]:
    """The relaxed maximum at an end of the total, and its gradient in `at`. Sets `prices`."""
    fleet, _, terms = game
    (slope, shadow, budget), total = at, region[end, -1]
    mean, weight = total / len(prices), (1 + budget) * terms.revenue_weight
    log = math.log(slope / weight)
    value = slope * LOG_OFFSET - weight * (1 + log)
    missed = terms.shortfall_price * max(terms.demand_kwh - total, 0.0)
    value -= (shadow + (1 + budget) * terms.cost_per_kwh) * total + missed
    by_slope, by_shadow = LOG_OFFSET - weight / slope, -total
    by_budget = -terms.revenue_weight * log - terms.cost_per_kwh * total
    for ev in range(len(prices)):
        low, high = floors.prices[end, ev], region[1, ev]
        prices[ev], most = _best_price(fleet, ev, low, high, mean, at)
        most += floors.excess[ev]
        if terms.may_refuse and region[0, ev] == 0 and (high == 0 or most <= 0):
            prices[ev] = 0.0
            continue
        discharge = discharge_at(fleet, ev, prices[ev])
        value += most
        by_slope += discharge * (1 + discharge)
        by_shadow += discharge
        by_budget -= prices[ev] * discharge
    return value, (by_slope, by_shadow, by_budget)


@compiled
def _narrow(fleet: Floats, region: Floats, may_refuse: bool) -> bool:
    """Make the total and the prices agree. False if they cannot."""
    evs, least, most = fleet.shape[1], 0.0, 0.0
    for ev in range(evs):
        if may_refuse:
            tolerated = evs * tolerated_mean_kwh(fleet, ev, region[1, ev])
            if fleet[MOST, ev] == 0 or tolerated < region[0, evs] * (1 - ROUNDING):
                region[1, ev] = 0.0
            elif region[0, ev] > 0:
                region[1, evs] = min(region[1, evs], tolerated)
        if region[0, ev] > region[1, ev]:
            return False
        least += _sold(fleet, ev, region[0, ev], may_refuse)
        most += _sold(fleet, ev, region[1, ev], may_refuse)
    low, high = max(region[0, evs], least), min(region[1, evs], most)
    margin = ROUNDING * most  # rounding must not cut off a price
    if low > high + margin:
        return False
    region[0, evs], region[1, evs] = min(low, high), high
    for ev in range(evs):
        lowest = _sold(fleet, ev, region[0, ev], may_refuse)
        highest = _sold(fleet, ev, region[1, ev], may_refuse)
        needed, allowed = highest - (most - low) - margin, lowest + (high - least) + margin
        if needed > max(lowest, fleet[LEAST, ev]):
            region[0, ev] = min(needed / fleet[SLOPE, ev], region[1, ev])
        if allowed < highest:
            region[1, ev] = max(allowed / fleet[SLOPE, ev], region[0, ev])
            if allowed < fleet[LEAST, ev]:  # only refusing gives so little
                region[1, ev] = 0.0
    return True


@compiled
def _keep_if_better(game: Game, prices: Floats, best: Floats, utility: float) -> float:
    fleet, price_cap, terms = game
    if terms.may_refuse:
        prices = accepted_prices(fleet, prices, price_cap, ROUNDING)
    discharge_kwh = np.empty(len(prices))
    answer(fleet, prices, terms.may_refuse, discharge_kwh)
    settled = settle(prices, discharge_kwh, terms)
    if settled.revenue - settled.cost > utility:
        for ev, price in enumerate(prices):
            best[ev] = price_in_force(price, discharge_kwh[ev], terms.may_refuse)
    return max(utility, settled.revenue - settled.cost)


@compiled
def _loosest_side(
    game: Game,
    region: Floats,
    floors: Floors,
    seen: Floats,
    lowest: Multipliers,
    gap: float,
    middle: Floats,
) -> tuple[int, float]:
    """The side on which the bound gains most by mixing the prices `seen`. Sets their `middle`."""
    fleet, _, terms = game
    evs = len(middle)
    low, high = region[0, evs], region[1, evs]
    mean, spread, loose_floors = (low + high) / 2 / evs, 0.0, 0.0
    at = Multipliers(lowest.slope, 0.0, lowest.budget)
    side, cut, loosest = evs, 0.0, 0.0
    for ev in range(evs):
        first, last = seen[0, ev], seen[1, ev]
        less, more = (
            _sold(fleet, ev, first, terms.may_refuse),
            _sold(fleet, ev, last, terms.may_refuse),
        )
        halfway = (less + more) / 2 / fleet[SLOPE, ev] if more > less else last
        middle[ev] = split = min(max(halfway, first), last)
        mixed = _gain(fleet, ev, first, mean, at) + _gain(fleet, ev, last, mean, at)
        loose = mixed / 2 - _gain(fleet, ev, middle[ev], mean, at)
        divides = more > less
        if terms.may_refuse and last > 0:
            floor = floor_price(fleet, ev, high / evs)[0]
            doubtful = first == 0 or floor > region[1, ev]  # whether it sells at all
            if doubtful and region[0, ev] == 0 and floors.prices[0, ev] > 0:
                middle[ev], split = last, floors.prices[0, ev] / 2
                loose, divides = last * more, True
            elif first < floor:
                loose_floors += (
                    min(floor, region[1, ev]) - max(first, floors.prices[1, ev])
                ) * more
            loose_floors += floors.excess[ev]
        if divides and loose > loosest:
            side, cut, loosest = ev, split, loose
        spread += last - first
    loose_total = (high - low) / evs * spread / 4 + loose_floors
    if max(loosest, loose_total) < gap / 100:  # a price with a tiny share in the mix was not seen
        if terms.deficit_price:
            # At an EV's limit its price moves no energy, but just one price uses up the budget.
            sales = np.array([discharge_at(fleet, ev, seen[0, ev]) for ev in range(evs)])
            sales *= seen[1] - seen[0]
            ev = int(sales.argmax())
            if sales[ev] > max(gap / 100, 100 * (high - low) * region[1, ev] / evs):
                return ev, (seen[0, ev] + seen[1, ev]) / 2
        ev = _closest_call(fleet, region, floors, lowest) if terms.may_refuse else evs
        if ev < evs:
            return ev, floors.prices[0, ev] / 2
        return _widest_side(fleet, region)
    return (side, cut) if loosest > loose_total else (evs, (low + high) / 2)


@compiled
def _closest_call(fleet: Floats, region: Floats, floors: Floors, at: Multipliers) -> int:
    """Of the EVs that may sell or refuse, the one whose gain is nearest 0, or else their number."""
    evs = fleet.shape[1]
    closest, least = evs, np.inf
    for ev in range(evs):
        if region[0, ev] == 0 and floors.prices[0, ev] > 0:
            for end in range(2):
                low, mean = floors.prices[end, ev], region[end, evs] / evs
                gain = abs(_best_price(fleet, ev, low, region[1, ev], mean, at)[1])
                if gain < least:
                    closest, least = ev, gain
    return closest


@compiled
def _widest_side(fleet: Floats, region: Floats) -> tuple[int, float]:
    """The side that spans the most kWh, and its middle."""
    side = fleet.shape[1]
    widest, cut = region[1, side] - region[0, side], (region[0, side] + region[1, side]) / 2
    for ev in range(fleet.shape[1]):
        less, more = discharge_at(fleet, ev, region[0, ev]), discharge_at(fleet, ev, region[1, ev])
        if more - less > widest:
            side, widest, cut = ev, more - less, (less + more) / 2 / fleet[SLOPE, ev]
    return side, cut
