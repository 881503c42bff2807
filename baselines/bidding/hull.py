"""The fleets' choices as rows of a linear program: the convex hull of each fleet's cases."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evmarkets.baselines.bidding.sales import Case
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.core.arrays import Floats


class Hull(NamedTuple):
    """One EV's choices, as rows and maps over its columns.

    The columns are a weight for each case, the sales in each hour under each of them, the home
    charging in each hour while it is the marginal one, and the power in each hour that sets LMPs.
    """

    cases: list[Case]
    rows: Any  # sparse
    low: Floats
    high: Floats
    revenue: Floats  # (columns,)
    sold_kw: Floats  # (cases, hours, columns)
    home_kw: Floats  # (hours, columns)


class Extension(NamedTuple):
    """More rows, over the hulls' columns and over new ones that are at least 0."""

    on_hulls: Any  # sparse, as is the next
    on_new: Any
    low: Floats
    high: Floats
    cost: Floats  # of the new columns


def hull(
    day: BiddingDay, cases: list[Case], priced_share: float = 1.0, pooled: bool = False
) -> Hull:
    """If `pooled`, a case stands for all at its tariff, and home charging is free among them."""
    every: Any = Case._make(map(np.array, zip(*cases, strict=True)))  # each field by case
    count = len(cases)
    columns = np.eye(count + count * HOURS + 2 * HOURS)
    weight, home, power = columns[:count], columns[-2 * HOURS : -HOURS], columns[-HOURS:]
    sold = columns[count : -2 * HOURS].reshape(count, HOURS, -1)
    marks = day.tariff if pooled else np.arange(HOURS)
    marginal = (marks[every.hour, None] == marks).astype(np.float64)  # (cases, hours)
    home_kw = home + every.taken_kw.T @ weight

    energy = sold.sum(axis=1) + marginal @ home - every.left_kwh[:, None] * weight
    at_stations = sold - every.most_kw[..., None] * weight[:, None]
    limits = np.vstack([*at_stations, home - day.home_kw * marginal.T @ weight])
    priced = home_kw + priced_share * sold.sum(axis=0) - power
    rows = sparse.csr_array(np.vstack([weight.sum(axis=0), energy, limits, priced]))
    high = np.r_[1.0, np.zeros(rows.shape[0] - 1)]
    low = np.r_[high[: 1 + count], np.full(len(limits), -np.inf), np.zeros(HOURS)]
    return Hull(cases, rows, low, high, np.tensordot(every.offers, sold), sold, home_kw)


def one_offer(
    days: list[BiddingDay], hulls: list[Hull], thousands: Floats, prices: Floats
) -> Extension:
    """What follows from all buses getting the same offer in an hour.

    The rising `prices` end at the cases' highest offer, and cut the offers into intervals. The new
    columns are a discount for each fleet and hour, and each hour's weight for each interval. For
    each price p there are two rows. A fleet that pays at most p buys only from stations that can
    ask so little. One that would pay more does so only as far as they ask more.
    """
    low, high = days[0].lowest_offer[:, None], days[0].highest_offer[:, None]
    least = np.r_[-np.inf, prices + 1][:, None].clip(low, high)  # (hours, intervals, stations)
    most = np.r_[prices, np.inf][:, None].clip(low, high).clip(max=prices[-1])
    price = prices[:, None, None, None]
    selling = (least <= price).sum(axis=3)  # (prices, hours, intervals)
    asking_more = ((most - price).clip(0) * (least <= prices[-1])).sum(axis=3)
    by_interval = sparse.vstack([sparse.block_diag(x[:, None]) for x in (*selling, *asking_more)])

    on_hulls, on_weights = [], []
    for day, own in zip(days, hulls, strict=True):
        offer = np.array([case.top_offer for case in own.cases])
        premium = (np.array([case.offers for case in own.cases]) - price[..., 0]).clip(0)
        paying_less = np.tensordot(offer <= prices[:, None], own.sold_kw, 1)
        paying_more = np.einsum("pch,chx->phx", premium, own.sold_kw)
        on_hulls.append(sparse.csr_array(np.vstack([*paying_less, *paying_more])))
        power_kw = sparse.diags_array(np.tile(day.station_kw, 2 * len(prices)))
        on_weights.append(-power_kw @ by_interval)

    hourly = sparse.eye_array(HOURS)
    discount = sparse.kron(np.repeat([[0.0], [-1.0]], len(prices), axis=0), hourly)
    on_new = sparse.block_array(
        [
            [sparse.block_diag([discount] * len(hulls)), sparse.vstack(on_weights)],
            [None, sparse.kron(hourly, np.ones((1, len(prices) + 1)))],
        ]
    )
    matrix = sparse.block_diag(on_hulls, "csr")
    count = matrix.shape[0]
    matrix.resize(count + HOURS, matrix.shape[1])
    low, high = (np.r_[np.full(count, side), np.ones(HOURS)] for side in (-np.inf, 0.0))
    cost = np.r_[thousands.repeat(HOURS), np.zeros(HOURS * (len(prices) + 1))]
    return Extension(matrix, on_new, low, high, cost)
