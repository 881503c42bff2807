"""Wholesale bids: those that the paper's market implies, and the best ones in `two_settlement`."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.baselines.bidding.curves import Curve
from evmarkets.envs.bidding.auction import SOLD_MW
from evmarkets.envs.bidding.config import HOURS, BiddingScenario
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.core.arrays import Floats

Action = NDArray[np.float32]
MOST_BIDS_TRIED = 20
BID_SEGMENTS = 3  # in the authors' data, equal parts of a station's range


def implied_bids(scenario: BiddingScenario, station_mw: Floats) -> Floats:
    """Each station's mean bid over its segments, (hours, fleets, stations), with firm purchases.

    (2a) rises with the bid of a segment that buys, so by (2b) it bids the top of its range, and the
    highest segments fill first, each to its part of the limit (3f). Nothing fixes the bid of an
    idle segment, and we give it the middle of its range. It is NaN without a limit or the ranges.
    """
    ranges = np.array(scenario.bid_ranges_per_mwh)
    if np.isinf(scenario.sales_limit_mw) or len(ranges) != station_mw.shape[2]:
        return np.full(station_mw.shape, np.nan)
    starts_mw = scenario.sales_limit_mw * np.arange(BID_SEGMENTS) / BID_SEGMENTS
    buying = (station_mw[..., None] > starts_mw + SOLD_MW).mean(axis=3)
    return ranges.mean(axis=1) + buying * np.diff(ranges)[:, 0] / BID_SEGMENTS / 2


def with_charge(curves: list[Curve], bid: float, charge: float) -> list[Curve]:
    """The curves, with the deviation charge on each step whose price this bid does not reach."""
    return [
        curve._replace(high=curve.high + charge * (curve.high > bid + 1e-6)) for curve in curves
    ]


def with_best_bids(env: StationBiddingEnv, offers: ArrayLike, shares: ArrayLike) -> Action:
    """Try each generator's cost as the bid, and keep the cheapest for each hour.

    A low bid buys a part at a low price, and the rest at the full load's price plus the charge.
    """
    if not env.scenario.two_settlement:
        return env.action_for(offers, shares)
    low, high = np.min(env.scenario.bid_ranges_per_mwh), np.max(env.scenario.bid_ranges_per_mwh)
    costs = np.ceil(np.round(100 * env.network.segment_cost, 6)) / 100
    bids = np.unique(np.r_[low, costs.clip(low, high), high])[::-1]
    bids = bids[np.unique(np.linspace(0, len(bids) - 1, MOST_BIDS_TRIED).round().astype(int))]
    paid = [env.outcome_of(env.action_for(offers, shares, bid)).cost for bid in bids]
    by_hour = np.reshape(paid, (len(bids), HOURS, -1)).sum(axis=2).round(6)
    return env.action_for(offers, shares, bids[by_hour.argmin(axis=0)])
