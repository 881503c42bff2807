"""How fleets charge: the linear program (3), in closed form.

The day is a cycle and a battery holds a day's driving, so (3h) never binds and (3i) fixes only the
day's total. An EV therefore buys the cheapest energy on sale until it has enough.
"""

import numpy as np
from numpy.typing import NDArray

from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel


def charge(day: BiddingDay, offers: Floats, on_sale_kw: Floats) -> tuple[Floats, Floats]:
    """One EV's power at stations, (hours, fleets, stations), and at home, (hours, fleets).

    The offers of one fleet may stand for all. At equal prices stations come before home, and then
    the earlier hour first.
    """
    *days, _, fleets, stations = on_sale_kw.shape
    prices = np.empty((*days, offers.shape[-2], HOURS * (stations + 1)))  # in the order of ties
    prices[..., :-HOURS] = offers.swapaxes(-3, -2).reshape(*prices.shape[:-1], -1)
    prices[..., -HOURS:] = day.tariff[..., None, :]
    order = prices.argsort(kind="stable").reshape(-1, *prices.shape[-2:])
    sizes = _rows(on_sale_kw, 3)
    sold, home_kw = np.zeros(sizes.shape), np.zeros((len(sizes), fleets, HOURS))
    _buy(np.array(day.need_kwh, np.float64, ndmin=1), day.home_kw, order, sizes, sold, home_kw)
    station_kw = share_at_equal_prices(sold.reshape(on_sale_kw.shape), offers, on_sale_kw)
    return station_kw, home_kw.reshape(*days, fleets, HOURS).swapaxes(-1, -2)


def charge_at_home(day: BiddingDay) -> Floats:
    """One EV's power in each hour, if there are no stations."""
    place = day.tariff.argsort(kind="stable").argsort()
    filled = fill(np.asarray(day.need_kwh)[..., None], np.full(HOURS, day.home_kw))
    return np.take_along_axis(filled, place, axis=-1)


def fill_best_first(amount: float, margins: Floats, sizes: Floats) -> Floats:
    """Share an amount among slots of these sizes, from the highest margin down."""
    order, filled = np.argsort(-margins, kind="stable"), np.empty(len(sizes))
    filled[order] = fill(amount, sizes[order])
    return filled


def fill(amount: float | Floats, sizes: Floats) -> Floats:
    """Share an amount among slots of these sizes, from the first on."""
    return np.minimum(np.maximum(amount - (sizes.cumsum(axis=-1) - sizes), 0.0), sizes)


def share_at_equal_prices(amounts: Floats, prices: Floats, sizes: Floats) -> Floats:
    """Pool the amounts of stations with equal prices, and split them in proportion to size."""
    shared = np.empty(sizes.shape)
    _share(_rows(amounts, 2), _rows(prices, 2), _rows(sizes, 2), _rows(shared, 2))
    return shared


def _rows(values: Floats, axes: int) -> Floats:
    """The last axes after a single first one, in the one layout that the kernels are built for."""
    rows = values.reshape(-1, *values.shape[-axes:])
    return rows if rows.flags.carray else rows.copy()


@kernel()
def _buy(
    need_kwh: Floats,
    most_home_kw: float,
    order: NDArray[np.intp],
    on_sale_kw: Floats,
    station_kw: Floats,
    home_kw: Floats,
) -> None:
    """`fill` for each day and fleet, with the stations' slots and then the home's in `order`."""
    days, _, fleets, stations = on_sale_kw.shape
    at_stations = HOURS * stations
    hour_of = np.arange(at_stations) // stations
    for day in range(days):
        for fleet in range(fleets):
            passed_kwh = 0.0
            for slot in order[day, min(fleet, order.shape[1] - 1)]:
                hour = hour_of[slot] if slot < at_stations else slot - at_stations
                station = slot - hour * stations
                size = on_sale_kw[day, hour, fleet, station] if slot < at_stations else most_home_kw
                passed_kwh += size
                bought = min(max(need_kwh[day] - (passed_kwh - size), 0.0), size)
                if slot < at_stations:
                    station_kw[day, hour, fleet, station] = bought
                else:
                    home_kw[day, fleet, hour] = bought


@kernel(error_model="numpy")
def _share(amounts: Floats, prices: Floats, sizes: Floats, shared: Floats) -> None:
    hours, fleets, stations = sizes.shape
    for hour in range(hours):
        for fleet in range(fleets):
            posted = min(fleet, prices.shape[1] - 1)
            for station in range(stations):
                pooled, pooled_size = 0.0, 0.0
                for other in range(stations):
                    if prices[hour, posted, other] == prices[hour, posted, station]:
                        pooled += amounts[hour, fleet, other]
                        pooled_size += sizes[hour, fleet, other]
                whole = pooled_size if pooled_size > 0 else 1.0
                shared[hour, fleet, station] = sizes[hour, fleet, station] * pooled / whole
