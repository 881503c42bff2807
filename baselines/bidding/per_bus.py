"""A linear relaxation in which every fleet has its own plan: a bound, and a plan to try.

Stations pay at least the cost that they add: cost(home + stations) − cost(home). The first term is
convex and is built from tangents. The second is replaced by a plane that lies above it.
"""

from itertools import compress, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from evmarkets.baselines.bidding.sales import Case, cases
from evmarkets.envs.arrays import Floats
from evmarkets.envs.bidding.auction import HAIR
from evmarkets.envs.bidding.clearing import batches, clear
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import Day
from evmarkets.envs.bidding.grid import Grid
from evmarkets.envs.errors import SolverError
from evmarkets.envs.solver.warm import Cuts, solve_with_cuts, sparse_program

MAX_ROUNDS = 100  # the bound holds after any number of them
SCOUTING_ROUNDS = 5


class _Fleet(NamedTuple):
    """One EV's choices, as rows and maps over its columns.

    The columns are a weight for each marginal tariff, the sales in each hour under each of them,
    and the home charging in each hour while its tariff is the marginal one.
    """

    levels: list[Case]
    rows: Floats
    low: Floats
    high: Floats
    revenue: Floats  # (columns,)
    sold_kw: Floats  # (hours, columns)
    home_kw: Floats


def per_bus_bound(grid: Grid, day: Day) -> float:
    return _solve(grid, day, _fleet(day, _levels(day)), 1 - HAIR, _home_price(grid, day))[0]


def per_bus_plan(grid: Grid, day: Day) -> tuple[Floats, Floats]:
    """Offers and shares, (hours, fleets), that give the most revenue less generation cost."""
    # Hourly prices give a level for every hour, and the first rounds show which few are of use.
    levels, free = _levels(day), np.zeros(HOURS)
    _, columns = _solve(grid, day, _fleet(day, levels), 1.0, free, SCOUTING_ROUNDS)
    fleet = _fleet(day, list(compress(levels, columns[grid.evs > 0].max(axis=0) > 1e-9)))
    _, columns = _solve(grid, day, fleet, 1.0, free)
    chosen = [fleet.levels[level] for level in columns[:, : len(fleet.levels)].argmax(axis=1)]
    shares = [case.shares(fleet.sold_kw @ own) for case, own in zip(chosen, columns, strict=True)]
    return np.tile([case.offer for case in chosen], (HOURS, 1)), np.transpose(shares)


def _levels(day: Day) -> list[Case]:
    """The first case at each marginal tariff."""
    return list({day.tariff[case.marginal_hour]: case for case in reversed(cases(day))}.values())


def _fleet(day: Day, levels: list[Case]) -> _Fleet:
    """The convex hull of these, with home charging free among hours of equal tariff."""
    tariffs, count = day.tariff[[case.marginal_hour for case in levels]], len(levels)
    columns = np.eye(count + count * HOURS + HOURS)
    weight, home = columns[:count], columns[-HOURS:]
    sold = columns[count:-HOURS].reshape(count, HOURS, -1)
    marginal = (tariffs[:, None] == day.tariff).astype(np.float64)  # (levels, hours)
    _, full_kw, left_kwh, _, mean_offer, most_kw = map(np.array, zip(*levels, strict=True))

    energy = sold.sum(axis=1) + marginal @ home - left_kwh[:, None] * weight
    equations = np.vstack([weight.sum(axis=0), energy])
    limits = np.vstack(
        [*(sold - most_kw[..., None] * weight[:, None]), home - day.home_kw * marginal.T @ weight]
    )
    sides = np.r_[1.0, np.zeros(count)]
    return _Fleet(
        levels,
        np.vstack([equations, limits]),
        np.r_[sides, np.full(len(limits), -np.inf)],
        np.r_[sides, np.zeros(len(limits))],
        np.tensordot(mean_offer, sold),
        sold.sum(axis=0),
        home + full_kw.T @ weight,
    )


def _solve(
    grid: Grid,
    day: Day,
    fleet: _Fleet,
    priced_share: float,
    home_price: Floats,
    rounds: int = MAX_ROUNDS,
) -> tuple[float, Floats]:
    """The relaxation's profit, and each fleet's columns.

    A fleet gains a column for its power in each hour, so that a tangent has one entry a fleet.
    Each hour's cost is a last column.
    """
    thousands = grid.evs / 1000
    power_kw = fleet.home_kw + priced_share * fleet.sold_kw
    zeros, hourly = np.zeros(HOURS), sparse.eye_array(HOURS)
    gain = fleet.revenue + home_price @ fleet.home_kw / priced_share
    gain = np.kron(thousands, np.r_[gain, zeros])
    idle = clear(grid, day, np.zeros((HOURS, len(thousands))))
    cheapest = idle.cost + day.need_kwh * idle.lmp[:, grid.fleet_bus].clip(max=0) @ thousands
    own_rows = sparse.block_array([[fleet.rows, None], [power_kw, -hourly]])
    power_columns = np.arange(len(gain)).reshape(len(thousands), -1)[:, -HOURS:].T
    cut_columns = np.column_stack([power_columns, len(gain) + np.arange(HOURS)])
    program = sparse_program(
        np.r_[-gain, np.full(HOURS, 1 / priced_share)],
        np.r_[np.zeros(len(gain)), cheapest],
        np.full(len(gain) + HOURS, np.inf),
        sparse.kron(sparse.eye_array(len(thousands)), own_rows, "csr"),
        np.tile(np.r_[fleet.low, zeros], len(thousands)),
        np.tile(np.r_[fleet.high, zeros], len(thousands)),
    )

    def tangents(columns: Floats) -> Cuts | None:
        mw = columns[power_columns].clip(0) * thousands
        cleared = clear(grid, day, mw)
        short = cleared.cost - columns[-HOURS:] > 1e-6 + 1e-10 * abs(cleared.cost)
        if not short.any():
            return None
        lmp = cleared.lmp[:, grid.fleet_bus]
        entries = np.column_stack([-lmp * thousands, np.ones(HOURS)]).ravel()
        hours = np.arange(HOURS).repeat(len(thousands) + 1)
        cuts = sparse.csr_array((entries, (hours, cut_columns.ravel())))
        return cuts[short], (cleared.cost - (lmp * mw).sum(axis=1))[short]

    solution, _ = solve_with_cuts(program, tangents, rounds)
    if solution is None:
        raise SolverError("HiGHS found no way for the fleets to charge.")
    profit = float(idle.cost.sum()) / priced_share - solution.cost
    return profit, solution.columns[:-HOURS].reshape(len(thousands), -1)[:, :-HOURS]


def _home_price(grid: Grid, day: Day) -> Floats:
    """For each hour, a price per MWh that covers the cost which any home charging adds.

    A convex cost lies below a plane wherever it does so at the corners. There are too many corners
    for many fleets, so Jensen's inequality splits them into groups, each with more load.
    """
    fleets = np.flatnonzero(grid.evs)
    size = 10 if len(grid.network.buses) <= 60 else 5 if len(grid.network.buses) <= 500 else 1
    groups = np.array_split(fleets, -(-len(fleets) // size))
    prices = np.full(HOURS, -np.inf)
    for group in groups:
        corners = np.zeros((2 ** len(group), len(grid.evs)))
        corners[:, group] = list(product((0, len(groups)), repeat=len(group)))
        mw = corners * grid.evs * day.home_kw / 1000
        for hour in range(HOURS):
            hours = np.full(len(mw), hour, np.int32)
            parts = batches(grid, len(mw))
            cost = np.concatenate([clear(grid, day, mw[part], hours[part]).cost for part in parts])
            prices[hour] = max(prices[hour], ((cost[1:] - cost[0]) / mw[1:].sum(axis=1)).max())
    return prices
