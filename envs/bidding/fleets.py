"""How fleets charge: the linear program (3), in closed form.

The day is a cycle and a battery holds a day's driving, so (3h) never binds and (3i) fixes only the
day's total. An EV therefore buys the cheapest energy on sale until it has enough.
"""

import numpy as np

from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.core.arrays import Floats


def charge(day: BiddingDay, offers: Floats, on_sale_kw: Floats) -> tuple[Floats, Floats]:
    """One EV's power at stations, (hours, fleets, stations), and at home, (hours, fleets).

    The offers of one fleet may stand for all. At equal prices stations come before home, and then
    the earlier hour first.
    """
    _, fleets, stations = on_sale_kw.shape

    def in_order_of_ties(at_stations: Floats, at_home: Floats | float) -> Floats:
        slots = np.empty((at_stations.shape[1], HOURS * (stations + 1)))
        slots[:, :-HOURS] = at_stations.swapaxes(0, 1).reshape(len(slots), -1)
        slots[:, -HOURS:] = at_home
        return slots

    order = in_order_of_ties(offers, day.tariff).argsort(kind="stable")
    cheapest_first = np.arange(fleets)[:, None], order
    bought = in_order_of_ties(on_sale_kw, day.home_kw)
    bought[cheapest_first] = fill(day.need_kwh, bought[cheapest_first])
    sold = bought[:, :-HOURS].reshape(fleets, HOURS, stations).swapaxes(0, 1)
    return share_at_equal_prices(sold, offers, on_sale_kw), bought[:, -HOURS:].T


def charge_at_home(day: BiddingDay) -> Floats:
    """One EV's power in each hour, if there are no stations."""
    return fill_best_first(day.need_kwh, -day.tariff, np.full(HOURS, day.home_kw))


def fill_best_first(amount: float, margins: Floats, sizes: Floats) -> Floats:
    """Share an amount among slots of these sizes, from the highest margin down."""
    order, filled = np.argsort(-margins, kind="stable"), np.empty(len(sizes))
    filled[order] = fill(amount, sizes[order])
    return filled


def fill(amount: float, sizes: Floats) -> Floats:
    """Share an amount among slots of these sizes, from the first on."""
    return np.minimum(np.maximum(amount - (sizes.cumsum(axis=-1) - sizes), 0.0), sizes)


def share_at_equal_prices(amounts: Floats, prices: Floats, sizes: Floats) -> Floats:
    """Pool the amounts of stations with equal prices, and split them in proportion to size."""
    equal = prices[..., None] == prices[..., None, :]
    pooled, pooled_size = ((equal @ part[..., None])[..., 0] for part in (amounts, sizes))
    return sizes * pooled / np.where(pooled_size > 0, pooled_size, 1.0)
