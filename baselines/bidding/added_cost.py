"""Bounds from the generation cost that a seller adds, when fleets may charge differently.

An hour's generation cost is convex in the fleets' load. So a seller pays at least cost(all
charging) − cost(the charging that it does not sell), which is at home or at its rivals. The first
term lies above any of its tangents, and the second below a plane that is found here.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from evmarkets.baselines.bidding.sales import Case
from evmarkets.envs.bidding.auction import EPSILON, Postings, on_sale_kw
from evmarkets.envs.bidding.clearing import clear_many
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.bidding.fleets import charge, fill_best_first
from evmarkets.envs.bidding.network import MarketNetwork
from evmarkets.envs.core.arrays import Flags, Floats

FIXED_MW = 1e-9  # a load that can vary by less is fixed
COST_ROUNDING = 1e-12  # as a share of the generation cost


class Plane(NamedTuple):
    """The day's generation cost, as `constant` plus `per_mwh` times the fleets' load."""

    constant: float
    per_mwh: Floats  # (hours, fleets)

    @property
    def rounding(self) -> float:
        """A bound is a difference of such costs, which may be far larger than the profit."""
        return COST_ROUNDING * abs(self.constant)


def tangent(network: MarketNetwork, day: BiddingDay, fleet_mw: Floats) -> Plane:
    """A plane that lies below the cost of any load, and touches it at this one."""
    cost, lmp = clear_many(network, day, fleet_mw)
    return Plane(float(cost.sum() - (lmp * fleet_mw).sum()), lmp)


def ceiling(network: MarketNetwork, day: BiddingDay, own: Flags, postings: Postings) -> Plane:
    """A plane above the cost of the charging that the `own` stations leave, whatever they post.

    They leave most if they sell nothing, and least if they offer everything at their lowest price.
    """
    offers = np.where(own, day.lowest_offer[:, None], postings.offers)
    ends = []
    for share in (1.0, 0.0):
        shares = np.where(own, share, postings.shares)
        station_kw, home_kw = charge(day, offers, on_sale_kw(network, day, shares))
        ends.append((home_kw + (1 - EPSILON) * station_kw @ ~own) * network.evs / 1000)
    low_mw, high_mw = ends
    if own.all() and postings.offers.shape[1] == 1:
        # Under one action for all buses, a larger fleet charges no less at home, per EV. Such loads
        # are mixtures of the points that the plane goes through.
        return _chain_plane(network, day, 0 * low_mw, high_mw)
    plane = _chain_plane(network, day, low_mw, high_mw)
    rise = _rise_to_cover_corners(network, day, plane.per_mwh, low_mw, high_mw)[:, None]
    return Plane(plane.constant - float((rise * low_mw).sum()), plane.per_mwh + rise)


def relaxed_sales(case: Case, below: Floats, above: Floats) -> tuple[float, Floats]:
    """The most that one case can add to the bound, per 1,000 EVs, and the sales that do so.

    `below` and `above` are the slopes of a tangent and of the ceiling for this fleet.
    """
    outside = above - below
    on_block = max(outside[case.hour], outside[case.hour] / (1 - EPSILON))
    margins, sizes = np.r_[case.offers - below, on_block], np.r_[case.most_kw, case.block_kw]
    filled = fill_best_first(case.left_kwh, margins, sizes)
    if sizes.sum() < case.left_kwh - 1e-9:
        return -np.inf, filled[:HOURS]
    return float(margins @ filled + outside @ case.taken_kw / (1 - EPSILON)), filled[:HOURS]


def plane_bound(
    network: MarketNetwork, cases: list[list[Case]], below: Plane, above: Plane
) -> tuple[float, list[Floats]]:
    """A limit on the seller's profit, and how much lower it is if a fleet is held to each case."""
    bound, losses = (above.constant - below.constant) / (1 - EPSILON), []
    for fleet, own in enumerate(cases):
        slopes = below.per_mwh[:, fleet], above.per_mwh[:, fleet]
        values = np.array([relaxed_sales(case, *slopes)[0] for case in own])
        thousands = network.evs[fleet] / 1000
        bound += thousands * values.max()
        losses.append(np.where(np.isfinite(values), thousands, 1) * (values.max() - values))
    return float(bound) + above.rounding, losses


def _chain_plane(network: MarketNetwork, day: BiddingDay, low_mw: Floats, high_mw: Floats) -> Plane:
    """The plane through the loads in which fleets go from low to high, the largest first."""
    rank = np.argsort(np.argsort(-network.evs, kind="stable"))
    raised = (rank < np.arange(len(rank) + 1)[:, None])[:, None]
    cost = _costs(network, day, np.where(raised, high_mw, low_mw))
    width_mw = high_mw - low_mw
    slopes = np.diff(cost, axis=0)[rank].T / width_mw.clip(FIXED_MW)
    # Where a load is fixed any slope is true, and its LMP leaves a relaxation least to gain.
    slopes = np.where(width_mw > FIXED_MW, slopes, tangent(network, day, low_mw).per_mwh)
    return Plane(float(cost[0].sum() - (slopes * low_mw).sum()), slopes)


def _rise_to_cover_corners(
    network: MarketNetwork, day: BiddingDay, slopes: Floats, low_mw: Floats, high_mw: Floats
) -> Floats:
    """What each hour's slopes must gain, to lie above the cost of all loads from low to high.

    A convex cost lies below a plane wherever it does so at the corners. There are too many corners
    for many fleets, so Jensen's inequality splits them into groups, each with more load.
    """
    size = 10 if len(network.system.buses) <= 60 else 5 if len(network.system.buses) <= 500 else 1
    rises = np.zeros(HOURS)
    for hour, width_mw in enumerate(high_mw - low_mw):
        fleets = np.flatnonzero(width_mw > FIXED_MW)
        groups = np.array_split(fleets, -(-len(fleets) // size)) if len(fleets) else []
        for group in groups:
            corners = np.zeros((2 ** len(group), len(network.evs)))
            corners[:, group] = list(product((0, len(groups)), repeat=len(group)))
            more_mw = corners * width_mw
            cost = _costs(network, day, (low_mw[hour] + more_mw)[:, None], hour)[:, 0]
            above = (cost - cost[0] - more_mw @ slopes[hour])[1:] / more_mw[1:].sum(axis=1)
            rises[hour] = max(rises[hour], above.max())
    return rises


def _costs(network: MarketNetwork, day: BiddingDay, fleet_mw: Floats, hour: int = 0) -> Floats:
    """The generation cost of loads that are (points, hours, fleets), as (points, hours)."""
    points, count, fleets = fleet_mw.shape
    mw, hours = fleet_mw.reshape(-1, fleets), np.tile(hour + np.arange(count), points)
    return clear_many(network, day, mw, hours.astype(np.int32))[0].reshape(points, count)
