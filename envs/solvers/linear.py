"""Solves small linear programs that are given as arrays, for use at every step."""

import threading
from typing import Any, NamedTuple

import highspy
import numpy as np

from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.errors import SolverError
from evmarkets.envs.solvers.highs import check, new_highs, run

_SMALL_LP = {"presolve": "off", "simplex_dual_edge_weight_strategy": 0}
_LEAST_BREACH = 1e-5  # that shows a program to be infeasible, summed over its rows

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
    return solution_of(loaded(program))


def loaded(program: LinearProgram) -> Any:
    # Making a HiGHS object takes a third as long as a small solve, so each thread keeps one.
    if not hasattr(_kept, "highs"):
        _kept.highs = new_highs(**_SMALL_LP)
    load(_kept.highs, program)
    return _kept.highs


def load(highs: Any, program: LinearProgram) -> None:
    sizes = len(program.cost), len(program.row_lower), len(program.entry_values)
    by_rows, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    continuous = np.zeros(sizes[0], dtype=np.int32)
    check(highs.passModel(*sizes, by_rows, minimise, 0.0, *program, continuous))


def solution_of(highs: Any) -> Solution | None:
    try:
        if run(highs) == "infeasible":
            return None
    except SolverError:
        # HiGHS often cannot prove a badly scaled program infeasible, but can measure by how much.
        if _least_breach(highs) > _LEAST_BREACH:
            return None
        raise
    found = highs.getSolution()
    lists = found.col_value, found.row_dual, found.col_dual
    return Solution(highs.getObjectiveValue(), *(np.array(part, np.float64) for part in lists))


def _least_breach(highs: Any) -> float:
    """The least sum by which a point within the columns' bounds can break the rows."""
    model, elastic = highs.getLp(), new_highs()
    model.col_cost_ = np.zeros(model.num_col_)
    check(elastic.passModel(model))
    count = model.num_row_
    rows, ones = np.arange(count, dtype=np.int32), np.ones(count)
    for sign in (1, -1):
        check(elastic.addCols(count, ones, 0 * ones, np.inf * ones, count, rows, rows, sign * ones))
    return np.inf if run(elastic) == "infeasible" else elastic.getObjectiveValue()
