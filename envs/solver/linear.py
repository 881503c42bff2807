"""Solves small linear programs that are given as arrays, for use at every step."""

import threading
from typing import Any, NamedTuple

import highspy
import numpy as np

from evmarkets.envs.arrays import Floats, Indices
from evmarkets.envs.solver.highs import EXACT, check, new_highs, run

# These search for a first solution, and cost more than the whole proof of a small MILP.
_SMALL_MILP = {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_SMALL_LP = {"presolve": "off", "simplex_dual_edge_weight_strategy": 0}
_NO_FLOW = 1e-9

_kept = threading.local()


class LinearProgram(NamedTuple):
    """A minimisation as arrays, with its matrix compressed by rows."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    row_starts: Indices
    entry_columns: Indices
    entry_values: Floats


class Solution(NamedTuple):
    cost: float
    columns: Floats
    row_duals: Floats  # these two mean nothing for a MILP
    reduced_costs: Floats


def solve_program(program: LinearProgram) -> Solution | None:
    """The optimum, or None if nothing is feasible. The same arrays give the same solution."""
    # Making a HiGHS object takes a third as long as a small solve, so each thread keeps one.
    if not hasattr(_kept, "highs"):
        _kept.highs = new_highs(**_SMALL_LP)
    _load(_kept.highs, program)
    return _solution(_kept.highs)


def make_exclusive(program: LinearProgram, relaxed: Solution, pairs: Indices) -> Solution | None:
    """The optimum when at most one column of each pair, shape (n, 2), may be above zero.

    `relaxed` is the optimum without that rule. A pair gets a binary only once a solution uses
    both its columns, and a solution that uses no pair twice is optimal for all of them.
    """
    solution: Solution | None = relaxed
    milp = None
    while solution is not None:
        both = solution.columns[pairs].min(axis=1) > _NO_FLOW
        if not both.any():
            break
        if milp is None:
            milp = new_highs(**EXACT, **_SMALL_MILP)
            _load(milp, program)
        for pair in pairs[both]:
            binary, (first, second) = milp.getNumCol(), program.upper[pair]
            milp.addCol(0.0, 0.0, 1.0, 0, [], [])
            milp.changeColIntegrality(binary, highspy.HighsVarType.kInteger)
            milp.addRow(-np.inf, 0.0, 2, [pair[0], binary], [1.0, -first])
            milp.addRow(-np.inf, second, 2, [pair[1], binary], [1.0, second])
        pairs = pairs[~both]
        solution = _solution(milp)
    return solution


def _load(highs: Any, program: LinearProgram) -> None:
    sizes = len(program.cost), len(program.row_lower), len(program.entry_values)
    by_rows, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    continuous = np.zeros(sizes[0], dtype=np.int32)
    check(highs.passModel(*sizes, by_rows, minimise, 0.0, *program, continuous))


def _solution(highs: Any) -> Solution | None:
    if run(highs) == "infeasible":
        return None
    found = highs.getSolution()
    lists = found.col_value, found.row_dual, found.col_dual
    return Solution(highs.getObjectiveValue(), *(np.array(part, np.float64) for part in lists))
