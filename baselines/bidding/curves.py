"""Each hour's wholesale price as a step function of charging, when all EVs charge alike.

The cost of an hour is convex and piecewise linear in an EV's power, and its slope is the mean LMP
over EVs. Clearing the market where two tangents cross either finds a kink or gives a new tangent.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.bidding.clearing import clear_many
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.bidding.network import MarketNetwork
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


def trace(network: MarketNetwork, day: BiddingDay) -> list[Curve]:
    """The curve of each hour, up to the most that an EV can charge in it."""
    stations = day.lowest_offer.shape[1]
    most_kw = np.minimum(day.home_kw + stations * day.station_kw, day.need_kwh)
    hours = np.arange(HOURS, dtype=np.float64).repeat(2)
    points = _probe(network, day, hours, np.column_stack([0 * most_kw, most_kw]).ravel())
    # Each round may double the steps, and a large network is slow to clear.
    for _ in range(10 if len(network.system.buses) < LARGE_NETWORK_BUSES else 4):
        hour, power = points[:2]
        low, high, crossing = _between(points)
        open_ = (hour[:-1] == hour[1:]) & (low < high)
        if not open_.any():
            break
        added = _probe(network, day, hour[:-1][open_], (power[:-1] + crossing)[open_])
        points = np.insert(points, np.flatnonzero(open_) + 1, added, axis=1)

    hour, power = points[:2]
    steps = np.array([power[1:], *_between(points)[:2]])
    curves = []
    for wanted in range(HOURS):
        mine = steps[:, (hour[:-1] == wanted) & (hour[1:] == wanted)]
        price_changes = abs(np.diff(mine[1:])).max(axis=0) > STRAIGHT
        curves.append(Curve(*mine[:, np.r_[price_changes, True]]))
    return curves


def _probe(network: MarketNetwork, day: BiddingDay, hours: Floats, power_kw: Floats) -> Floats:
    """Rows of the hour, the power, the cost per 1,000 EVs and its slope."""
    evs = network.evs
    cost, lmp = clear_many(network, day, power_kw[:, None] * evs / 1000, hours.astype(np.int32))
    return np.array([hours, power_kw, 1000 * cost / evs.sum(), lmp @ evs / evs.sum()])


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
