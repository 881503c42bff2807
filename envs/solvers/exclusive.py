"""Solves a small linear program in which some pairs of columns may not both be above zero."""

from typing import Any

import highspy
import numpy as np

from evmarkets.envs.core.arrays import Indices
from evmarkets.envs.solvers.highs import EXACT, new_highs
from evmarkets.envs.solvers.linear import LinearProgram, Solution, load, loaded, solution_of

# These search for a first solution, and cost more than the whole proof of a small MILP.
_SMALL_MILP = {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_NO_FLOW = 1e-9
_NO_GAIN = 1e-10


def solve_exclusive(
    program: LinearProgram, pairs: Indices, most_branches: int
) -> tuple[Solution | None, Solution | None]:
    """The optimum when at most one column of each pair, shape (n, 2), may be above zero.

    Those columns must run from zero to a finite bound. Also returns the optimum without that
    rule, whose duals are the only ones that hold for the program.

    Starting HiGHS's MILP solver costs as much as dozens of warm solves, so it is left for programs
    that `most_branches` of those do not settle.
    """
    highs = loaded(program)
    relaxed = solution_of(highs)
    if relaxed is None:
        return None, None
    search = _Search(highs, program, most_branches)
    settled = search.explore(relaxed, pairs)
    return search.best if settled else _with_binaries(program, relaxed, pairs), relaxed


class _Search:
    """Depth-first branch and bound. A branch holds one column of a pair at zero."""

    def __init__(self, highs: Any, program: LinearProgram, most_branches: int) -> None:
        self._highs, self._upper, self._branches_left = highs, program.upper, most_branches
        self.best: Solution | None = None

    def explore(self, node: Solution, pairs: Indices) -> bool:
        """Find the best solution under a node. False means that the branches ran out."""
        overlaps = node.columns[pairs].min(axis=1)
        if not (overlaps > _NO_FLOW).any():
            self.best = node
            return True
        widest = overlaps.argmax()
        pair, others = pairs[widest].tolist(), np.delete(pairs, widest, axis=0)
        for column in sorted(pair, key=node.columns.__getitem__):
            if not self._promising(node):
                break
            if not self._branches_left:
                return False
            self._branches_left -= 1
            self._highs.changeColBounds(column, 0.0, 0.0)
            child = solution_of(self._highs)
            if child and self._promising(child) and not self.explore(child, others):
                return False
            self._highs.changeColBounds(column, 0.0, self._upper[column])
        return True

    def _promising(self, node: Solution) -> bool:
        return self.best is None or node.cost < self.best.cost - _NO_GAIN


def _with_binaries(program: LinearProgram, relaxed: Solution, pairs: Indices) -> Solution | None:
    """A pair gets a binary only once a solution uses both its columns.

    A solution that uses no pair twice is optimal for all of them.
    """
    milp = new_highs(**EXACT, **_SMALL_MILP)
    load(milp, program)
    solution: Solution | None = relaxed
    while solution and (both := solution.columns[pairs].min(axis=1) > _NO_FLOW).any():
        for pair in pairs[both]:
            binary, (first, second) = milp.getNumCol(), program.upper[pair]
            milp.addCol(0.0, 0.0, 1.0, 0, [], [])
            milp.changeColIntegrality(binary, highspy.HighsVarType.kInteger)
            milp.addRow(-np.inf, 0.0, 2, [pair[0], binary], [1.0, -first])
            milp.addRow(-np.inf, second, 2, [pair[1], binary], [1.0, second])
        pairs = pairs[~both]
        solution = solution_of(milp)
    return solution and solution._replace(columns=solution.columns[: len(program.cost)])
