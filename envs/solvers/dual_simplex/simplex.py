"""A dual simplex method for dispatch, where few of a network's many limits ever bind.

    minimise    cost @ x,  for 0 ≤ x ≤ upper
    subject to  low ≤ (injections − load) @ factors ≤ high

Column j injects sign[j] × x[j] at bus[j]. The tableau starts with no rows, and gains one whenever
its solution breaks a limit.

Each problem starts afresh, so a result never depends on what was solved before.
"""

import numpy as np
from numba import njit

from evmarkets.envs.core.arrays import Flags, Floats
from evmarkets.envs.solvers.dual_simplex.limits import (
    TOLERANCE_MW,
    Flows,
    Model,
    most_broken,
    new_flows,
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


@njit(cache=True, error_model="numpy")
def dispatch(
    model: Model, cost: Floats, upper: Floats, load: Floats, x: Floats, duals: Floats, proved: Flags
) -> None:
    """Solve a batch, and write `x`, each bus's `duals`, and whether both are proved optimal.

    `upper` and `load` are (problems, stages, ...). Each stage goes on from the basis of the one
    before. `duals` are those of the first stage, and `x` is that of the last.
    """
    columns = len(model.bus)
    table = new_tableau(columns)
    later_duals, flows = np.empty(duals.shape[1]), new_flows(model)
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


@njit(cache=True, error_model="numpy")
def _optimise(
    model: Model, table: Tableau, flows: Flows, rows: int, upper: Floats, load: Floats
) -> int:
    """Pivot until no limit is broken. Returns the number of rows, or −1 on giving up."""
    _, _, basic, nonbasic, _, least, most, value, direction, _, _ = table
    for j in range(len(nonbasic)):
        most[j] = upper[j]
    for row in range(rows):
        bound_row(model, table, row, load)
    count = set_nonbasic(table)
    set_basic(table, count, 0, rows)
    for _step in range(MAX_STEPS):
        leaving, worst, rise = -1, TOLERANCE_MW, 0.0
        for row in range(rows):
            below, above = (
                least[basic[row]] - value[basic[row]],
                value[basic[row]] - most[basic[row]],
            )
            if max(below, above) > worst:
                leaving, worst, rise = row, max(below, above), 1.0 if below > above else -1.0
        if leaving >= 0:
            entering = _ratio_test(table, leaving, rise, worst)
            if entering < 0:
                return -1
            direction[basic[leaving]] = rise
            pivot(table, rows, leaving, entering)
            count = set_nonbasic(table)
            set_basic(table, count, 0, rows)
            continue
        broken = most_broken(model, flows, value, load) if rows else 0  # a balance goes first
        if broken < 0:
            return rows
        if rows == MAX_ROWS:
            return -1
        add_row(model, table, rows, broken)
        bound_row(model, table, rows, load)
        set_basic(table, count, rows, rows + 1)
        rows += 1
    return -1


@njit(cache=True, error_model="numpy")
def _ratio_test(table: Tableau, row: int, rise: float, missing: float) -> int:
    """The column to enter. Cheaper ones that cannot mend the row alone go to their other bound."""
    body, reduced_cost, _, nonbasic, _, least, most, _, direction, ratios, movable = table
    count, cheapest, lowest, next_lowest = 0, 0, np.inf, np.inf
    for j in range(len(nonbasic)):
        variable = nonbasic[j]
        effect = rise * body[row, j] * direction[variable]
        if effect > SMALLEST_PIVOT and most[variable] > least[variable]:
            ratio = abs(reduced_cost[j]) / effect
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


@njit(cache=True, inline="always")
def _reach(table: Tableau, row: int, j: int) -> float:
    """How far a column can move a row."""
    variable = table.nonbasic[j]
    return abs(table.body[row, j]) * (table.upper[variable] - table.lower[variable])


@njit(cache=True, inline="always")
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


@njit(cache=True, error_model="numpy")
def _prove(model: Model, table: Tableau, cost: Floats, duals: Floats) -> bool:
    """Write the duals, and check complementary slackness on the model's own numbers."""
    _, reduced_cost, _, nonbasic, limits, least, most, value, _, _, _ = table
    columns, holds = len(nonbasic), True
    duals.fill(0.0)
    for j in range(columns):
        variable = nonbasic[j]
        if variable >= columns:
            for bus in range(len(duals)):
                duals[bus] += reduced_cost[j] * model.factors[bus, limits[variable - columns]]
            level = 0.0
            for k in range(columns):
                factor = model.factors[model.bus[k], limits[variable - columns]]
                level += factor * model.sign[k] * value[k]
            holds &= _rests(reduced_cost[j], level - least[variable], most[variable] - level)
    for j in range(columns):
        holds &= _rests(cost[j] - model.sign[j] * duals[model.bus[j]], value[j], most[j] - value[j])
    return holds


@njit(cache=True, error_model="numpy")
def _rests(reduced_cost: float, room_below: float, room_above: float) -> bool:
    """Whether a variable can gain nothing by moving."""
    room = room_below if reduced_cost > 0 else room_above
    return abs(reduced_cost) <= PROOF_TOLERANCE or room <= PROOF_TOLERANCE
