"""Solves models that are written in PuLP."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pulp

from evmarkets.envs.solvers.highs import EXACT, Status, run


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `value` is None without a solution, and `bound` without a proof."""

    status: Status
    value: float | None
    bound: float | None


def solve_problem(
    problem: pulp.LpProblem,
    time_limit_s: float | None = None,
    *,
    relax: bool = False,
    **options: Any,
) -> Outcome:
    """Solve a PuLP model. The variables get their values, and the model still pickles.

    `relax` treats integer variables as continuous. `options` go to HiGHS.
    """

    class Solver(pulp.HiGHS):  # type: ignore[misc]
        def callSolver(self, lp: pulp.LpProblem) -> None:
            # PuLP's own status says "Optimal" after a time limit.
            self.status = run(lp.solverModel)

    solver = Solver(mip=not relax, msg=False, timeLimit=time_limit_s, threads=1, **EXACT | options)
    try:
        solver.actualSolve(problem)
        info = problem.solverModel.getInfo()
    finally:
        problem.solverModel = None

    def objective(minimised: float) -> float:
        # PuLP hands HiGHS a minimisation without the constant term.
        return problem.sense * minimised + problem.objective.constant

    solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
    value = objective(info.objective_function_value) if solved else None
    integer = problem.isMIP() and not relax
    if integer and solver.status != "infeasible" and np.isfinite(info.mip_dual_bound):
        return Outcome(solver.status, value, objective(info.mip_dual_bound))
    return Outcome(solver.status, value, value if solver.status == "optimal" else None)


def solve_beyond(
    problem: pulp.LpProblem, cutoff: float, time_limit_s: float | None = None, **options: Any
) -> Outcome:
    """Solve a model, skipping whatever is worse than `cutoff`. The bound holds for all solutions.

    If all are worse, the status is "infeasible" and the bound is the cut-off.
    """
    # HiGHS ignores its `objective_bound` option in a MILP, so the cut-off is a row.
    cut = problem.copy()
    cut += problem.sense * (problem.objective - cutoff) <= 0
    found = solve_problem(cut, time_limit_s, **options)
    bound = cutoff if found.status == "infeasible" else found.bound
    if bound is not None:
        bound = problem.sense * min(problem.sense * bound, problem.sense * cutoff)
    return Outcome(found.status, found.value, bound)
