"""The lowest prices that EVs accept when they may refuse.

An EV that refuses is as one that is posted 0. So the best prices can be sought among those at
which each EV is posted 0 or accepts. It accepts from a floor on, which rises with the mean.
"""

import numpy as np

from evmarkets.envs.contracts.numerics import compiled, uncounted
from evmarkets.envs.contracts.stackelberg.dynamics import (
    Fleet,
    response_factor,
    response_kwh,
    tolerated_mean_kwh,
)
from evmarkets.envs.core.arrays import Floats

ROUNDING = 1e-13  # a share that covers the error of a few operations


@uncounted
def floor_price(fleet: Fleet, ev: int, mean_kwh: float) -> tuple[float, float, int]:
    """The inverse of `tolerated_mean_kwh`, its derivative, and the piece on which it lies.

    On piece 0 the EV is within its limits and the floor is linear. On pieces -1 and 1 it is at its
    least and its most, and the floor is convex.
    """
    factor = response_factor(len(fleet.soc))
    free = mean_kwh / (3 - factor)
    discharge = min(max(free, fleet.least_kwh[ev]), fleet.most_kwh[ev])
    if discharge == free:
        return free / fleet.kwh_per_price[ev], 1 / (3 - factor) / fleet.kwh_per_price[ev], 0
    if mean_kwh > 2 * discharge * (1 + ROUNDING):
        return np.inf, 0.0, 1
    price = factor / fleet.kwh_per_price[ev] * discharge**2 / (3 * discharge - mean_kwh)
    return price, price / (3 * discharge - mean_kwh), 1 if free > discharge else -1


@compiled
def accepted_prices(fleet: Fleet, wanted: Floats, price_cap: float, margin: float) -> Floats:
    """Prices near those `wanted` that sellers accept, even at a mean higher by a share `margin`.

    Sellers below their floors are raised to them, and the others give way to keep the total. Where
    they cannot, someone still refuses, so value the result with `settle`.
    """
    evs = len(wanted)
    sellers = [ev for ev in range(evs) if wanted[ev] > 0 and fleet.most_kwh[ev] > 0]
    total = 0.0
    for ev in sellers:
        total += response_kwh(fleet, ev, wanted[ev])
    for ev in sellers:
        total = min(total, evs * tolerated_mean_kwh(fleet, ev, price_cap) / (1 + 2 * margin))
    prices, needed, spare = np.zeros(evs), 0.0, np.zeros(evs)
    for ev in sellers:
        prices[ev] = min(floor_price(fleet, ev, max(total, 0.0) * (1 + margin) / evs)[0], price_cap)
        at_floor = response_kwh(fleet, ev, prices[ev])
        needed += at_floor
        spare[ev] = max(response_kwh(fleet, ev, wanted[ev]) - at_floor, 0.0)
    kept = min((total - needed) / spare.sum(), 1.0) if spare.any() else 0.0
    for ev in sellers:
        if kept * spare[ev] > 0:
            discharge = response_kwh(fleet, ev, prices[ev]) + kept * spare[ev]
            prices[ev] = min(discharge / fleet.kwh_per_price[ev], price_cap)
    return prices
