"""Maximises (11) globally, by branch and bound over the total discharge and the prices."""

import heapq
import itertools

import numpy as np

from evmarkets.baselines.contracts.stackelberg.price_bound import Game, bound_region
from evmarkets.envs.contracts.stackelberg.dynamics import settle
from evmarkets.envs.core.arrays import Floats, Indices

GAP = 1e-10  # as a share of the revenue weight plus the best utility's size
MAX_REGIONS = 50_000  # a count, so that every machine finds the same prices


def best_prices(game: Game) -> tuple[Floats, float]:
    """The best prices, and a proven bound on the utility of any prices.

    A region is an array (2, EVs + 1), as `bound_region` takes it.
    """
    fleet, price_cap, terms = game
    evs, best = len(fleet.soc), np.zeros(len(fleet.soc))
    revenue, cost, *_ = settle(fleet, best, terms)
    utility, closed_bound = revenue - cost, -np.inf
    whole = np.array([np.zeros(evs + 1), [*[price_cap] * evs, fleet.most_kwh.sum()]])
    responses = np.array([fleet.kwh_per_price, fleet.least_kwh, fleet.most_kwh])
    kinds = np.unique(responses, axis=1, return_inverse=True)[1].ravel().astype(np.int32)

    # On either side of the demand the shortfall's cost is linear, which the bound needs.
    new = _halves(whole, evs, terms.demand_kwh, kinds) if terms.demand_kwh else [whole]
    queue: list[tuple[float, int, Floats, int, float]] = []
    for regions in itertools.count(1):
        tolerance = GAP * (terms.revenue_weight + abs(utility))
        region = new.pop()
        bound, utility, side, cut = bound_region(game, region, best, utility, tolerance)
        if bound > utility + tolerance:
            heapq.heappush(queue, (-bound, regions, region, side, cut))
        else:
            closed_bound = max(closed_bound, bound)
        if new:
            continue
        open_bound = -queue[0][0] if queue else -np.inf
        if open_bound <= utility + tolerance or regions >= MAX_REGIONS:
            break
        new = _halves(*heapq.heappop(queue)[2:], kinds)
    return best, float(max(utility, closed_bound, open_bound))


def _halves(region: Floats, side: int, cut: float, kinds: Indices) -> list[Floats]:
    """The region below and above a cut. Identical EVs are taken to have falling prices."""
    same = np.flatnonzero(kinds == kinds[side]) if side < len(kinds) else np.array([side])
    below, above = region.copy(), region.copy()
    later, earlier = same[same >= side], same[same <= side]
    below[1, later] = np.minimum(below[1, later], cut)
    above[0, earlier] = np.maximum(above[0, earlier], cut)
    return [below, above]
