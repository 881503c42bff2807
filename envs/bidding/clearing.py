"""Clears the wholesale market (2): a DC optimal power flow for each hour."""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.bidding.network import MarketNetwork
from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.solvers.dual_simplex.limits import Model
from evmarkets.envs.solvers.dual_simplex.simplex import Problems, Solutions, dispatch
from evmarkets.envs.solvers.linear import solve_program

EVERY_HOUR = np.arange(HOURS, dtype=np.int32)
# Lets a bid clear when it equals a generator's cost, and an earlier fleet's before a later one's.
BID_TIE_PER_MWH = 1e-6
HOURS_AT_ONCE = 240
COLUMNS_AT_ONCE = 2_500_000


class Cleared(NamedTuple):
    """The outcome of several hours."""

    lmp: Floats  # (hours, buses)
    cost: Floats  # (hours,) generation, with shed load and spilled energy at their penalty
    generation_mw: Floats  # (hours, segments) above each unit's minimum
    solar_mw: Floats  # (hours, plants)
    shed_mw: Floats  # (hours, buses)
    spilled_mw: Floats  # (hours, buses) injections that cannot be turned down and find no load
    unmet_bids_mw: Floats  # (hours, fleets × stations)


def clear(
    network: MarketNetwork,
    day: BiddingDay,
    fleet_mw: Floats,
    hours: Indices = EVERY_HOUR,
    *,
    priced_mw: Floats | None = None,
    bids: tuple[Floats, Floats] | None = None,
) -> Cleared:
    """Clear these hours with the fleets' firm load, (hours, fleets), on top of the day's.

    With `priced_mw`, the LMPs are those of that load instead. `bids` adds demand that clears only
    up to its price: MW and prices, each (hours, fleets, stations).
    """
    system, buses, penalty = network.system, len(network.system.buses), network.lost_load_per_mwh
    stages = [fleet_mw] if priced_mw is None else [priced_mw, fleet_mw]
    *by_hour, fleets = fleet_mw.shape
    stacked = np.stack(stages, axis=-2).reshape(-1, len(stages), fleets)
    count, load_shape = len(stacked), day.load_shape[..., hours].reshape(-1, 1, 1)
    own_mw = load_shape * system.load_mw + system.shunt_mw
    ev_mw = network.at_fleets(stacked)
    load = own_mw + ev_mw - network.must_run_mw

    every_bus = np.arange(buses, dtype=np.int32)
    # Each kind of column in `Cleared`: its buses, its costs and its upper bounds.
    kinds: list[tuple[Indices, Floats | float, Floats | float]] = [
        (network.segment_bus, network.segment_cost, network.segment_mw),
        (network.solar_bus, 0.0, day.solar_mw[..., hours].reshape(-1, 1, 1)),
        (every_bus, penalty, np.maximum(own_mw, 0.0) + network.must_draw_mw + ev_mw),
        (every_bus, penalty, np.inf),
        (every_bus[:0], 0.0, 0.0),
    ]
    if bids is not None:
        # A bid is firm load beside a supplier who, at the bid's price, takes it away again.
        bid_mw, prices = bids
        stations = bid_mw.shape[-1]
        prices = prices + BID_TIE_PER_MWH * np.arange(fleets, 0, -1)[:, None]
        load += network.at_fleets(bid_mw.sum(axis=-1)).reshape(count, 1, buses)
        flat = count, fleets * stations
        bid_bus = network.fleet_bus.repeat(stations)
        kinds[-1] = bid_bus, prices.reshape(flat), bid_mw.reshape(flat)[:, None]

    bus = np.concatenate([kind[0] for kind in kinds])
    cost, upper = np.empty((count, len(bus))), np.empty((count, len(stages), len(bus)))
    parts, start = [], 0
    for at, per_mwh, most_mw in kinds:
        parts.append(part := slice(start, start := start + len(at)))
        cost[:, part], upper[..., part] = per_mwh, most_mw
    sign = np.ones(len(bus))
    sign[parts[3]] = -1.0

    x, duals = _solve(network, bus, sign, cost, upper, load)
    # Where all of a bus's load is shed, one more MW would be shed too.
    lmp = np.minimum(duals, penalty).reshape(*by_hour, buses)
    total = (cost * x).sum(axis=1).reshape(by_hour) + network.must_run_cost
    return Cleared(lmp, total, *(x.reshape(*by_hour, -1)[..., part] for part in parts))


def clear_many(
    network: MarketNetwork, day: BiddingDay, fleet_mw: Floats, hours: Indices = EVERY_HOUR
) -> tuple[Floats, Floats]:
    """The cost of any number of loads, (loads, fleets), and the LMPs at the fleets' buses."""
    parts = (clear(network, day, fleet_mw[at], hours[at]) for at in batches(network, len(hours)))
    cost, lmp = zip(*((part.cost, part.lmp[:, network.fleet_bus]) for part in parts), strict=True)
    return np.concatenate(cost), np.concatenate(lmp)


def batches(network: MarketNetwork, hours: int) -> list[slice]:
    """Parts of so many clearings, each of which takes at most about 100 MB."""
    columns = len(network.segment_bus) + 2 * len(network.system.buses)
    size = min(HOURS_AT_ONCE, COLUMNS_AT_ONCE // columns)
    return [slice(start, start + size) for start in range(0, hours, size)]


def congested(network: MarketNetwork, day: BiddingDay, fleet_mw: Floats, cleared: Cleared) -> Flags:
    """Which branches are at a limit in a day's clearing, (hours, branches)."""
    system, limited, (factors, low, high) = network.system, network.flow.limited, network.limits
    net = network.must_run_mw + cleared.shed_mw - cleared.spilled_mw - network.at_fleets(fleet_mw)
    net -= day.load_shape[:, None] * system.load_mw + system.shunt_mw
    np.add.at(net.T, network.segment_bus, cleared.generation_mw.T)
    np.add.at(net.T, network.solar_bus, cleared.solar_mw.T)
    levels = net @ factors
    at_limit = np.minimum(levels - low, high - levels) < 1e-4
    flags, first = np.zeros((HOURS, len(limited)), np.bool_), network.flow.island.max() + 1
    flags[:, limited] = at_limit[:, first : first + limited.sum()]
    return flags


def _solve(
    network: MarketNetwork, bus: Indices, sign: Floats, cost: Floats, upper: Floats, load: Floats
) -> tuple[Floats, Floats]:
    """The dispatch of the last stage and the duals of the first. HiGHS takes the hard hours."""
    count, _, buses = load.shape
    found = Solutions(np.empty(cost.shape), np.empty((count, buses)), np.empty(count, np.bool_))
    dispatch(Model(*network.limits, bus, sign), Problems(cost, upper, load), found)
    x, duals, proved = found
    for hour in np.flatnonzero(~proved):
        for stage, (most, demand) in enumerate(zip(upper[hour], load[hour], strict=True)):
            solution = solve_program(
                network.flow.program(bus, sign, cost[hour], 0 * sign, most, demand)
            )
            if solution is None:
                raise InputError(
                    "The network's phase shifts or angle limits force a flow above a rating, "
                    "whatever is dispatched or shed."
                )
            x[hour] = solution.columns[: len(bus)]
            if stage == 0:
                duals[hour] = solution.row_duals[: len(demand)]
    return x, duals
