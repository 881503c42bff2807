"""Maximises (11) globally, by branch and bound over the total discharge and the prices."""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evmarkets.baselines.contracts.stackelberg.price_bound import Game, bound_region
from evmarkets.envs.contracts.stackelberg.dynamics import LEAST, MOST, SLOPE, Terms, outcome
from evmarkets.envs.core.arrays import Floats, Indices

GAP = 1e-10  # as a share of the revenue weight plus the best utility's size
MAX_REGIONS = 50_000  # a count, so that every machine finds the same prices


class BestPrices(NamedTuple):
    prices: Floats
    utility: float
    bound: float  # on the utility of any prices
    regions: int


def best_prices(fleet: Floats, price_cap: float, terms: Terms) -> BestPrices:
    """`fleet` has a row per field of Fleet, up to `most_kwh`.

    A region is an array (2, EVs + 1): the lower and upper ends of each price, then of the total
    discharge.
    """
    game, demand_kwh = Game(fleet, price_cap, terms), terms.demand_kwh
    evs = fleet.shape[1]
    best = np.zeros(evs)
    revenue, cost, *_ = outcome(fleet, best, terms)
    utility, closed_bound = revenue - cost, -np.inf
    whole = np.array([np.zeros(evs + 1), [*[price_cap] * evs, fleet[MOST].sum()]])
    _, inverse = np.unique(fleet[[SLOPE, LEAST, MOST]], axis=1, return_inverse=True)
    kinds = inverse.ravel().astype(np.int32)

    # On either side of the demand the shortfall's cost is linear, which the bound needs.
    new = list(_halves(whole, evs, demand_kwh, kinds)) if demand_kwh else [whole]
    queue: list[tuple[float, int, Floats, int, float]] = []
    for regions in itertools.count(1):
        enough = GAP * (terms.revenue_weight + abs(utility))
        region = new.pop()
        bound, utility, side, cut = bound_region(game, region, best, utility, enough)
        if bound > utility + enough:
            heapq.heappush(queue, (-bound, regions, region, side, cut))
        else:
            closed_bound = max(closed_bound, bound)
        if new:
            continue
        open_bound = -queue[0][0] if queue else -np.inf
        if open_bound <= utility + enough or regions >= MAX_REGIONS:
            break
        new = list(_halves(*heapq.heappop(queue)[2:], kinds))
    return BestPrices(best, utility, float(max(utility, closed_bound, open_bound)), regions)


def _halves(region: Floats, side: int, cut: float, kinds: Indices) -> Iterator[Floats]:
    """The region below and above a cut. Identical EVs are taken to have falling prices."""
    twins = np.flatnonzero(kinds == kinds[side]) if side < len(kinds) else np.array([side])
    below, above = region.copy(), region.copy()
    later, earlier = twins[twins >= side], twins[twins <= side]
    below[1, later] = np.minimum(below[1, later], cut)
    above[0, earlier] = np.maximum(above[0, earlier], cut)
    yield from (below, above)
