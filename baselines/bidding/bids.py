"""What wholesale bids add to a plan of sales, in `two_settlement`."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.baselines.bidding.curves import Curve
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.env import StationBiddingEnv

Action = NDArray[np.float32]
MOST_BIDS_TRIED = 20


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
    costs = np.ceil(np.round(100 * env.grid.segment_cost, 6)) / 100
    bids = np.unique(np.r_[low, costs.clip(low, high), high])[::-1]
    bids = bids[np.unique(np.linspace(0, len(bids) - 1, MOST_BIDS_TRIED).round().astype(int))]
    paid = [env.outcome_of(env.action_for(offers, shares, bid)).cost for bid in bids]
    by_hour = np.reshape(paid, (len(bids), HOURS, -1)).sum(axis=2).round(6)
    return env.action_for(offers, shares, bids[by_hour.argmin(axis=0)])
