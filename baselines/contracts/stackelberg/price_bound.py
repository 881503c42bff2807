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
    floor_price,
)
from evmarkets.envs.contracts.numerics import compiled, uncounted
from evmarkets.envs.contracts.stackelberg.dynamics import (
    LOG_OFFSET,
    Fleet,
    Terms,
    price_in_force,
    response_kwh,
    settle,
    tolerated_mean_kwh,
)
from evmarkets.envs.core.arrays import Floats

MAX_STEPS = 400  # for two multipliers; a third takes three times as many
SAMPLES = 12  # of the best prices near the lowest bound, which show where it is loose


class Game(NamedTuple):
    fleet: Fleet  # whose `prices` and `discharge_kwh` the search overwrites
    price_cap: float
    terms: Terms


class Region(NamedTuple):
    low: Floats  # (EVs,) the lowest prices
    high: Floats  # (EVs,) the highest prices
    total_kwh: Floats  # (2,) the lowest and the highest total discharge


class Multipliers(NamedTuple):
    slope: float
    shadow: float
    budget: float


class Floors(NamedTuple):
    """Each seller's lowest price in a region, as a line in the total."""

    prices: Floats  # (2, EVs): at the lower and the upper end of the total
    excess: Floats  # (EVs,) the most by which an EV's gain along that line lies above its chord


@compiled
def bound_region(
    game: Game, box: Floats, best: Floats, utility: float, tolerance: float
) -> tuple[float, float, int, float]:
    """The bound, the best utility so far, and the side of the region to cut and where.

    `box` is (2, EVs + 1): the lower and upper ends of each price, then of the total discharge. A
    side is one of its columns. Narrows `box`, and overwrites `best`, which is (EVs,), with any
    prices that earn more than `utility`.
    """
    (fleet, _, terms), region = game, Region(box[0, :-1], box[1, :-1], box[:, -1])
    if not _narrow(fleet, region, terms.may_refuse):
        return -np.inf, utility, 0, 0.0
    evs, weight, penalty = len(best), terms.revenue_weight, terms.deficit_price
    floors = _floors(game, region)
    low, high = region.total_kwh
    near = max(low, high / 100)
    steepest = weight / (LOG_OFFSET + near + near**2 / evs)
    reach = steepest * (1 + 2 * high)
    for ev in range(evs):
        reach = max(reach, 4 * region.high[ev] + high / evs / fleet.kwh_per_price[ev])
    # The ellipsoid is its centre plus the matrix `axes` times the unit ball.
    centre = np.array([steepest * (1 + penalty) / 2, 0.0, penalty / 2])
    axes = np.diag(np.array([steepest * (1 + penalty), 4 * reach * (1 + penalty), penalty]))
    size, direction = 3 if penalty else 2, np.zeros(3)

    prices, other, seen = np.empty(evs), np.empty(evs), np.empty((2, evs))
    bound, samples = np.inf, 0
    lowest = Multipliers(centre[0], centre[1], centre[2])
    for _ in range(MAX_STEPS * (3 if penalty else 1)):
        at = Multipliers(centre[0], centre[1], centre[2])
        allowed = at.slope > 0 and 0 <= at.budget <= penalty
        if allowed:
            value, gradient = _relaxed(game, region, floors, 0, at, prices)
            at_high = _relaxed(game, region, floors, 1, at, other)
            if at_high[0] > value:
                (value, gradient), prices, other = at_high, other, prices
            if value < bound:
                bound, lowest = value, at
            if bound <= utility + tolerance:
                break
        else:
            gradient = (-1.0, 0.0, 0.0) if at.slope <= 0 else (0.0, 0.0, at.budget)
        error = _project(axes, gradient, direction)  # by how much the bound could fall
        gap = bound - utility
        if allowed and (samples == 0 or error <= gap / 100):
            utility = _keep_if_better(game, prices, best, utility)
            for ev in range(evs):
                seen[0, ev] = min(seen[0, ev], prices[ev]) if samples else prices[ev]
                seen[1, ev] = max(seen[1, ev], prices[ev]) if samples else prices[ev]
            samples += error <= gap / 100
        # Prices converge as the square root of the bound, and a shortfall costs in proportion.
        if error == 0 or (samples >= SAMPLES and error <= gap**2 / (100 * weight)):
            break
        _halve(centre, axes, direction, size)
    if bound <= utility + tolerance:
        return bound, utility, 0, 0.0
    side, cut = _loosest_side(game, region, floors, seen, lowest, bound - utility)
    return bound, _keep_if_better(game, fleet.prices, best, utility), side, cut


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
def _floors(game: Game, region: Region) -> Floors:
    """A line below each EV's floor, and so a bound that is still greatest at an end of the total.

    A price above the line is a mix of two prices, one above it at each end. Where the floor stays
    on one piece and within the region, the line is its tangent, and the bound's error falls with
    the square of the region's width. Elsewhere the line is flat.
    """
    fleet, _, terms = game
    evs = len(fleet.soc)
    low, high = region.total_kwh[0] / evs, region.total_kwh[1] / evs
    floors = Floors(np.empty((2, evs)), np.zeros(evs))
    for ev in range(evs):
        floors.prices[:, ev] = region.low[ev]
        if not terms.may_refuse:
            continue
        price, rate, piece = floor_price(fleet, ev, low)
        floors.prices[:, ev] = min(max(price, region.low[ev]), region.high[ev])
        rise = rate * (high - low)
        inside = region.low[ev] <= price and price + rise <= region.high[ev]
        if inside and piece == floor_price(fleet, ev, high)[2]:
            floors.prices[1, ev] += rise
            if piece == 0:  # on the other pieces the gain is linear in the price
                bend = (2 + terms.deficit_price) * fleet.kwh_per_price[ev] * rise - (high - low)
                floors.excess[ev] = max(rise * bend / 4, 0.0)
    return floors


@uncounted
def _gain(fleet: Fleet, ev: int, price: float, mean: float, at: Multipliers) -> float:
    """One seller's part of the relaxed utility."""
    discharge = response_kwh(fleet, ev, price)
    worth = (at.slope * (1 + discharge) + at.shadow) * discharge
    return worth - price * ((2 + at.budget) * discharge - mean)


@uncounted
def _best_price(
    fleet: Fleet, ev: int, low: float, high: float, mean: float, at: Multipliers
) -> tuple[float, float]:
    """The price from `low` to `high` with the greatest gain, and that gain."""
    # The gain is quadratic between the prices at which the EV reaches its limits, else linear.
    rate = fleet.kwh_per_price[ev]
    first, last = fleet.least_kwh[ev] / rate, fleet.most_kwh[ev] / rate
    curvature = 2 * (2 + at.budget) - 2 * at.slope * rate
    peak = (at.slope + at.shadow + mean / rate) / curvature if curvature > 0 else low
    best, most = low, -np.inf
    for candidate in (peak, first, last, low, high):
        price = min(max(candidate, low), high)
        gain = _gain(fleet, ev, price, mean, at)
        if gain > most:
            best, most = price, gain
    return best, most


@uncounted
def _sold(fleet: Fleet, ev: int, price: float, may_refuse: bool) -> float:
    """The search posts 0 to an EV that is to refuse."""
    return 0.0 if may_refuse and price == 0 else response_kwh(fleet, ev, price)


@uncounted
def _relaxed(
    game: Game, region: Region, floors: Floors, end: int, at: Multipliers, prices: Floats
) -> tuple[float, tuple[float, float, float]]:
    """The relaxed maximum at an end of the total, and its gradient in `at`. Sets `prices`."""
    fleet, _, terms = game
    (slope, shadow, budget), total = at, region.total_kwh[end]
    mean, weight = total / len(prices), (1 + budget) * terms.revenue_weight
    log = math.log(slope / weight)
    value = slope * LOG_OFFSET - weight * (1 + log)
    missed = terms.shortfall_price * max(terms.demand_kwh - total, 0.0)
    value -= (shadow + (1 + budget) * terms.cost_per_kwh) * total + missed
    by_slope, by_shadow = LOG_OFFSET - weight / slope, -total
    by_budget = -terms.revenue_weight * log - terms.cost_per_kwh * total
    for ev in range(len(prices)):
        low, high = floors.prices[end, ev], region.high[ev]
        prices[ev], most = _best_price(fleet, ev, low, high, mean, at)
        most += floors.excess[ev]
        if terms.may_refuse and region.low[ev] == 0 and (high == 0 or most <= 0):
            prices[ev] = 0.0
            continue
        discharge = response_kwh(fleet, ev, prices[ev])
        value += most
        by_slope += discharge * (1 + discharge)
        by_shadow += discharge
        by_budget -= prices[ev] * discharge
    return value, (by_slope, by_shadow, by_budget)


@compiled
def _narrow(fleet: Fleet, region: Region, may_refuse: bool) -> bool:
    """Make the total and the prices agree. False if they cannot."""
    evs, least, most = len(fleet.soc), 0.0, 0.0
    for ev in range(evs):
        if may_refuse:
            tolerated = evs * tolerated_mean_kwh(fleet, ev, region.high[ev])
            if fleet.most_kwh[ev] == 0 or tolerated < region.total_kwh[0] * (1 - ROUNDING):
                region.high[ev] = 0.0
            elif region.low[ev] > 0:
                region.total_kwh[1] = min(region.total_kwh[1], tolerated)
        if region.low[ev] > region.high[ev]:
            return False
        least += _sold(fleet, ev, region.low[ev], may_refuse)
        most += _sold(fleet, ev, region.high[ev], may_refuse)
    low, high = max(region.total_kwh[0], least), min(region.total_kwh[1], most)
    margin = ROUNDING * most  # rounding must not cut off a price
    if low > high + margin:
        return False
    region.total_kwh[0], region.total_kwh[1] = min(low, high), high
    for ev in range(evs):
        lowest = _sold(fleet, ev, region.low[ev], may_refuse)
        highest = _sold(fleet, ev, region.high[ev], may_refuse)
        needed, allowed = highest - (most - low) - margin, lowest + (high - least) + margin
        if needed > max(lowest, fleet.least_kwh[ev]):
            region.low[ev] = min(needed / fleet.kwh_per_price[ev], region.high[ev])
        if allowed < highest:
            region.high[ev] = max(allowed / fleet.kwh_per_price[ev], region.low[ev])
            if allowed < fleet.least_kwh[ev]:  # only refusing gives so little
                region.high[ev] = 0.0
    return True


@compiled
def _keep_if_better(game: Game, prices: Floats, best: Floats, utility: float) -> float:
    fleet, price_cap, terms = game
    if terms.may_refuse:
        prices = accepted_prices(fleet, prices, price_cap, ROUNDING)
    settled = settle(fleet, prices, terms)
    if settled.revenue - settled.cost > utility:
        for ev, price in enumerate(prices):
            best[ev] = price_in_force(price, fleet.discharge_kwh[ev], terms.may_refuse)
    return max(utility, settled.revenue - settled.cost)


@compiled
def _loosest_side(
    game: Game, region: Region, floors: Floors, seen: Floats, lowest: Multipliers, gap: float
) -> tuple[int, float]:
    """The side on which the bound gains most by mixing the prices `seen`, and where to cut it.

    `seen` is (2, EVs): each EV's lowest and highest price. Sets `fleet.prices` to their middle.
    """
    fleet, _, terms = game
    evs, middle = len(fleet.soc), fleet.prices
    low, high = region.total_kwh
    mean, spread, loose_floors = (low + high) / 2 / evs, 0.0, 0.0
    at = Multipliers(lowest.slope, 0.0, lowest.budget)
    side, cut, loosest = evs, 0.0, 0.0
    for ev in range(evs):
        first, last = seen[0, ev], seen[1, ev]
        less = _sold(fleet, ev, first, terms.may_refuse)
        more = _sold(fleet, ev, last, terms.may_refuse)
        halfway = (less + more) / 2 / fleet.kwh_per_price[ev] if more > less else last
        middle[ev] = split = min(max(halfway, first), last)
        mixed = _gain(fleet, ev, first, mean, at) + _gain(fleet, ev, last, mean, at)
        loose = mixed / 2 - _gain(fleet, ev, middle[ev], mean, at)
        divides = more > less
        if terms.may_refuse and last > 0:
            floor = floor_price(fleet, ev, high / evs)[0]
            doubtful = first == 0 or floor > region.high[ev]  # whether it sells at all
            if doubtful and region.low[ev] == 0 and floors.prices[0, ev] > 0:
                middle[ev], split = last, floors.prices[0, ev] / 2
                loose, divides = last * more, True
            elif first < floor:
                below_floor = min(floor, region.high[ev]) - max(first, floors.prices[1, ev])
                loose_floors += below_floor * more
            loose_floors += floors.excess[ev]
        if divides and loose > loosest:
            side, cut, loosest = ev, split, loose
        spread += last - first
    loose_total = (high - low) / evs * spread / 4 + loose_floors
    if max(loosest, loose_total) < gap / 100:  # a price with a tiny share in the mix was not seen
        if terms.deficit_price:
            # At an EV's limit its price moves no energy, but just one price uses up the budget.
            sales = np.array([response_kwh(fleet, ev, seen[0, ev]) for ev in range(evs)])
            sales *= seen[1] - seen[0]
            ev = int(sales.argmax())
            if sales[ev] > max(gap / 100, 100 * (high - low) * region.high[ev] / evs):
                return ev, (seen[0, ev] + seen[1, ev]) / 2
        ev = _marginal_ev(fleet, region, floors, lowest) if terms.may_refuse else evs
        if ev < evs:
            return ev, floors.prices[0, ev] / 2
        return _widest_side(fleet, region)
    return (side, cut) if loosest > loose_total else (evs, (low + high) / 2)


@compiled
def _marginal_ev(fleet: Fleet, region: Region, floors: Floors, at: Multipliers) -> int:
    """Of the EVs that may sell or refuse, the one whose gain is nearest 0, or else their number."""
    evs = len(fleet.soc)
    closest, least = evs, np.inf
    for ev in range(evs):
        if region.low[ev] == 0 and floors.prices[0, ev] > 0:
            for end in range(2):
                low, mean = floors.prices[end, ev], region.total_kwh[end] / evs
                gain = abs(_best_price(fleet, ev, low, region.high[ev], mean, at)[1])
                if gain < least:
                    closest, least = ev, gain
    return closest


@compiled
def _widest_side(fleet: Fleet, region: Region) -> tuple[int, float]:
    """The side that spans the most kWh, and its middle."""
    side, (low, high) = len(fleet.soc), region.total_kwh
    widest, cut = high - low, (low + high) / 2
    for ev in range(len(fleet.soc)):
        less = response_kwh(fleet, ev, region.low[ev])
        more = response_kwh(fleet, ev, region.high[ev])
        if more - less > widest:
            side, widest, cut = ev, more - less, (less + more) / 2 / fleet.kwh_per_price[ev]
    return side, cut
