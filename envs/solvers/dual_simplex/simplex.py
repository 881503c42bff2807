"""A dual simplex method for dispatch, where few of a network's many limits ever bind.

    minimise    cost @ x,  for 0 ≤ x ≤ upper
    subject to  low ≤ (injections − load) @ factors ≤ high

Column j injects sign[j] × x[j] at bus[j]. The tableau starts with no rows, and gains one whenever
its solution breaks a limit.

Each problem starts afresh, so a result never depends on what was solved before.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.solvers.dual_simplex.limits import (
    TOLERANCE_MW,
    Flows,
    Model,
    inner_kernel,
    most_broken,
)
from evmarkets.envs.solvers.dual_simplex.tableau import (
    MAX_ROWS,
    Places,
    Tableau,
    add_row,
    bound_row,
    new_tableau,
    pivot,
    set_basic,
    set_nonbasic,
)

MAX_STEPS = 1500
SMALLEST_PIVOT = 1e-9
PROOF_TOLERANCE = 1e-7


class Problems(NamedTuple):
    """A batch. Each stage of a problem goes on from the basis of the one before."""

    cost: Floats  # (problems, columns)
    upper: Floats  # (problems, stages, columns)
    load: Floats  # (problems, stages, buses)


class Solutions(NamedTuple):
    x: Floats  # (problems, columns) of the last stage
    duals: Floats  # (problems, buses) of the first stage
    proved: Flags  # (problems,) whether both are optimal


@kernel(error_model="numpy")
def dispatch(model: Model, problems: Problems, solutions: Solutions) -> None:
    """Solve a batch, and write its `solutions`."""
    (cost, upper, load), (x, duals, proved) = problems, solutions
    (buses, limits), columns = model.factors.shape, len(model.bus)
    table, later_duals = new_tableau(columns), np.empty(buses)
    flows = Flows(np.zeros(buses), np.zeros(limits), np.empty(buses))
    for problem in range(len(cost)):
        rows = np.int64(0)
        flows.net_mw[:], flows.levels[:] = 0.0, 0.0
        for j in range(columns):
            table.nonbasic[j], table.reduced_cost[j] = j, cost[problem, j]
            table.direction[j] = 1.0 if cost[problem, j] >= 0 else -1.0
        for stage in range(load.shape[1]):
            rows = _optimise(model, table, flows, rows, upper[problem, stage], load[problem, stage])
            found = later_duals if stage else duals[problem]
            proved[problem] = rows >= 0 and _prove(model, table, cost[problem], found)
            if not proved[problem]:
                break
        for j in range(columns):
            x[problem, j] = table.value[j]


@inner_kernel
def _optimise(
    model: Model, table: Tableau, flows: Flows, rows: int, upper: Floats, load: Floats
) -> int:
    """Pivot until no limit is broken. Returns the number of rows, or −1 on giving up."""
    for j in range(len(upper)):
        table.upper[j] = upper[j]
    for row in range(rows):
        bound_row(model, table, row, load)
    count = set_nonbasic(table)
    set_basic(table, count, 0, rows)
    for _step in range(MAX_STEPS):
        leaving, worst, rise = -1, TOLERANCE_MW, 0.0
        for row in range(rows):
            basic = table.basic[row]
            value = table.value[basic]
            below, above = table.lower[basic] - value, value - table.upper[basic]
            if max(below, above) > worst:
                leaving, worst, rise = row, max(below, above), 1.0 if below > above else -1.0
        if leaving >= 0:
            entering = _ratio_test(table, leaving, rise, worst)
            if entering < 0:
                return -1
            table.direction[table.basic[leaving]] = rise
            pivot(table, rows, leaving, entering)
            count = set_nonbasic(table)
            set_basic(table, count, 0, rows)
            continue
        broken = most_broken(model, flows, table.value, load) if rows else 0  # a balance first
        if broken < 0:
            return rows
        if rows == MAX_ROWS:
            return -1
        add_row(model, table, rows, broken)
        bound_row(model, table, rows, load)
        set_basic(table, count, rows, rows + 1)
        rows += 1
    return -1


@inner_kernel
def _ratio_test(table: Tableau, row: int, rise: float, missing: float) -> int:
    """The column to enter. Cheaper ones that cannot mend the row alone go to their other bound."""
    nonbasic, direction = table.nonbasic, table.direction
    ratios, movable = table.numbers, table.listed
    count, cheapest, lowest, next_lowest = 0, 0, np.inf, np.inf
    for j in range(len(nonbasic)):
        variable = nonbasic[j]
        effect = rise * table.body[row, j] * direction[variable]
        if effect > SMALLEST_PIVOT and table.upper[variable] > table.lower[variable]:
            ratio = abs(table.reduced_cost[j]) / effect
            ratios[count], movable[count] = ratio, j
            count += 1
            if ratio < lowest:
                cheapest, lowest, next_lowest = j, ratio, lowest
            elif ratio < next_lowest:
                next_lowest = ratio
    if lowest < next_lowest and missing - _reach(table, row, cheapest) <= TOLERANCE_MW:
        return cheapest
    # A heap, because the first pivot passes over every segment that runs, and there may be 100,000.
    for parent in range(count // 2 - 1, -1, -1):
        _sink(ratios, movable, count, parent, parent)
    while count:
        j = movable[0]
        missing -= _reach(table, row, j)
        if missing <= TOLERANCE_MW:
            return int(j)
        direction[nonbasic[j]] *= -1
        count -= 1
        _sink(ratios, movable, count, count, 0)
    return -1


@kernel(inline="always")
def _reach(table: Tableau, row: int, j: int) -> float:
    """How far a column can move a row."""
    variable = table.nonbasic[j]
    return abs(table.body[row, j]) * (table.upper[variable] - table.lower[variable])


@kernel(inline="always")
def _sink(ratios: Floats, movable: Places, count: int, source: int, place: int) -> None:
    """Move an entry to `place` in a heap of `count` ratios, and down past any that are lower."""
    ratio, column = ratios[source], movable[source]
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and ratios[child + 1] < ratios[child]:
            child += 1
        if ratios[child] >= ratio:
            break
        ratios[place], movable[place] = ratios[child], movable[child]
        place = child
    ratios[place], movable[place] = ratio, column


@inner_kernel
def _prove(model: Model, table: Tableau, cost: Floats, duals: Floats) -> bool:
    """Write the duals, and check complementary slackness on the model's own numbers."""
    columns, value, holds = len(table.nonbasic), table.value, True
    duals.fill(0.0)
    for j in range(columns):
        variable, dual = table.nonbasic[j], table.reduced_cost[j]
        if variable >= columns:
            limit, level = table.limit[variable - columns], 0.0
            for bus in range(len(duals)):
                duals[bus] += dual * model.factors[bus, limit]
            for k in range(columns):
                level += model.factors[model.bus[k], limit] * model.sign[k] * value[k]
            holds &= _rests(dual, level - table.lower[variable], table.upper[variable] - level)
    for j in range(columns):
        reduced_cost = cost[j] - model.sign[j] * duals[model.bus[j]]
        holds &= _rests(reduced_cost, value[j], table.upper[j] - value[j])
    return holds


@inner_kernel
def _rests(reduced_cost: float, room_below: float, room_above: float) -> bool:
    """Whether a variable can gain nothing by moving."""
    room = room_below if reduced_cost > 0 else room_above
    return abs(reduced_cost) <= PROOF_TOLERANCE or room <= PROOF_TOLERANCE
