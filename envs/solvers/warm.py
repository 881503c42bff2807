"""Solves a linear program that gains rows, each time from the last basis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import SolverError
from evmarkets.envs.solvers.highs import check, new_highs
from evmarkets.envs.solvers.linear import LinearProgram, Solution, load, solution_of

# Rows `matrix @ columns >= least`, with the matrix in SciPy's compressed rows.
Cuts = tuple[Any, Floats]


def solve_with_cuts(
    program: LinearProgram, cuts_for: Callable[[Floats], Cuts | None], max_rounds: int
) -> tuple[Solution | None, bool]:
    """Add the rows that `cuts_for` finds against each solution, until it finds none.

    Returns the last solution, or None if nothing is feasible, and whether no cut was left. The
    basis lives only for this call, so the same arguments give the same result.
    """
    highs = new_highs()
    load(highs, program)
    solution = solution_of(highs)
    for _ in range(max_rounds):
        if solution is None or (cuts := cuts_for(solution.columns)) is None:
            return solution, True
        matrix, least = cuts
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        check(highs.addRows(len(least), least, np.full(len(least), np.inf), *entries))
        try:
            solution = solution_of(highs)
        except SolverError:  # the new rows are too badly scaled, and the last solution stands
            break
    return solution, False


def sparse_program(
    cost: Floats, lower: Floats, upper: Floats, matrix: Any, row_lower: Floats, row_upper: Floats
) -> LinearProgram:
    """A program whose matrix is one of SciPy's sparse arrays."""
    rows = matrix.tocsr()
    starts, columns = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
    return LinearProgram(cost, lower, upper, row_lower, row_upper, starts, columns, rows.data)
