"""Solves models that are written in PuLP."""

from dataclasses import dataclass

import highspy
import numpy as np
import pulp

from evmarkets.envs.solver.highs import EXACT, Status, run


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `value` is None without a solution, and `bound` without a proof."""

    status: Status
    value: float | None
    bound: float | None


def solve_problem(problem: pulp.LpProblem, time_limit_s: float | None = None) -> Outcome:
    """Solve a PuLP model. The variables get their values, and the model still pickles."""

    class Solver(pulp.HiGHS):  # type: ignore[misc]
        def callSolver(self, lp: pulp.LpProblem) -> None:
            # PuLP's own status says "Optimal" after a time limit.
            self.status = run(lp.solverModel)

    solver = Solver(msg=False, timeLimit=time_limit_s, threads=1, **EXACT)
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
    if problem.isMIP() and solver.status != "infeasible" and np.isfinite(info.mip_dual_bound):
        return Outcome(solver.status, value, objective(info.mip_dual_bound))
    return Outcome(solver.status, value, value if solver.status == "optimal" else None)
