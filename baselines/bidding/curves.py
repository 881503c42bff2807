"""Each hour's wholesale price as a step function of charging, when all EVs charge alike.

The cost of an hour is convex and piecewise linear in an EV's power, and its slope is the mean LMP
over EVs. Clearing the market where two tangents cross either finds a kink or gives a new tangent.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.bidding.clearing import batches, clear
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import Day
from evmarkets.envs.bidding.network import Grid
from evmarkets.envs.core.arrays import Floats, Indices

STRAIGHT = 1e-8  # a bend of less, in money per 1,000 EVs, is rounding
LARGE_NETWORK_BUSES = 500


class Curve(NamedTuple):
    """Steps, each from the top of the one before. Where one was traced fully, low equals high."""

    top_kw: Floats
    low: Floats  # per MWh
    high: Floats

    def step_at(self, power_kw: Floats | float) -> Indices:
        return np.minimum(np.searchsorted(self.top_kw, power_kw), len(self.top_kw) - 1)


def trace(grid: Grid, day: Day) -> list[Curve]:
    """The curve of each hour, up to the most that an EV can charge in it."""
    stations = day.lowest_offer.shape[1]
    most_kw = np.minimum(day.home_kw + stations * day.station_kw, day.need_kwh)
    hours = np.arange(HOURS, dtype=np.float64).repeat(2)
    points = _probe(grid, day, hours, np.column_stack([0 * most_kw, most_kw]).ravel())
    # Each round may double the steps, and a large network is slow to clear.
    for _ in range(10 if len(grid.network.buses) < LARGE_NETWORK_BUSES else 4):
        hour, power = points[:2]
        low, high, crossing = _between(points)
        open_ = (hour[:-1] == hour[1:]) & (low < high)
        if not open_.any():
            break
        added = _probe(grid, day, hour[:-1][open_], (power[:-1] + crossing)[open_])
        points = np.insert(points, np.flatnonzero(open_) + 1, added, axis=1)

    hour, power = points[:2]
    steps = np.array([power[1:], *_between(points)[:2]])
    curves = []
    for wanted in range(HOURS):
        mine = steps[:, (hour[:-1] == wanted) & (hour[1:] == wanted)]
        price_changes = abs(np.diff(mine[1:])).max(axis=0) > STRAIGHT
        curves.append(Curve(*mine[:, np.r_[price_changes, True]]))
    return curves


def _probe(grid: Grid, day: Day, hours: Floats, power_kw: Floats) -> Floats:
    """Rows of the hour, the power, the cost per 1,000 EVs and its slope."""
    points, evs = np.array([hours, power_kw, 0 * hours, 0 * hours]), grid.evs
    for batch in batches(grid, len(hours)):
        part = points[:, batch]
        cleared = clear(grid, day, part[1, :, None] * evs / 1000, part[0].astype(np.int32))
        part[2:] = 1000 * cleared.cost / evs.sum(), cleared.lmp[:, grid.fleet_bus] @ evs / evs.sum()
    return points


def _between(points: Floats) -> tuple[Floats, Floats, Floats]:
    """From each point to the next: the lowest and highest price, and where the tangents cross."""
    _, power, cost, slope = points
    width, rise, first, last = np.diff(power), np.diff(cost), slope[:-1], slope[1:]
    above_first, above_last = rise - first * width, last * width - rise
    # At a kink the slope is that of either side, so one tangent that fits is enough.
    straight = np.minimum(above_first, above_last) <= STRAIGHT
    price = np.where(above_first <= above_last, first, last)
    crossing = width * above_last / np.where(straight, 1.0, above_first + above_last)
    return np.where(straight, price, first), np.where(straight, price, last), crossing
