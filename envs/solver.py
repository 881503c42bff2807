"""The one place that talks to HiGHS, and reads its own status, bound and gap."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from evmarkets.envs.errors import SolverError

if TYPE_CHECKING:
    import pulp

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Status = Literal["optimal", "infeasible", "time-limit"]

_STATUS: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kTimeLimit: "time-limit",
}
# HiGHS by default calls a MILP optimal at a gap of 0.01%, and 0.999999 an integer.
_EXACT = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-8}
# These search for a first solution, and cost more than the whole proof of a small MILP.
_SMALL_MILP = {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_SMALL_LP = {"presolve": "off", "simplex_dual_edge_weight_strategy": 0}
_NO_FLOW = 1e-9

_kept = threading.local()


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `value` is None without a solution, and `bound` without a proof."""

    status: Status
    value: float | None
    bound: float | None


def solve_problem(problem: "pulp.LpProblem", time_limit_s: float | None = None) -> Outcome:
    """Solve a PuLP model. The variables get their values, and the model still pickles."""
    import pulp

    class Solver(pulp.HiGHS):  # type: ignore[misc]
        def callSolver(self, lp: "pulp.LpProblem") -> None:
            # PuLP's own status says "Optimal" after a time limit.
            self.status = _run(lp.solverModel)

    solver = Solver(msg=False, timeLimit=time_limit_s, threads=1, **_EXACT)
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
        _kept.highs = _new_highs(**_SMALL_LP)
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
            milp = _new_highs(**_EXACT, **_SMALL_MILP)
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
    _check(highs.passModel(*sizes, by_rows, minimise, 0.0, *program, continuous))


def _new_highs(**options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        _check(highs.setOptionValue(name, value))
    return highs


def _run(highs: Any) -> Status:
    if highs.run() == highspy.HighsStatus.kError:
        # The thread count is global. If other code has set another one, HiGHS refuses ours
        # without a word, and 0 means "whichever is in force".
        highs.setOptionValue("threads", 0)
        highs.run()
    status = highs.getModelStatus()
    if status not in _STATUS:
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'.")
    return _STATUS[status]


def _solution(highs: Any) -> Solution | None:
    if _run(highs) == "infeasible":
        return None
    found = highs.getSolution()
    lists = found.col_value, found.row_dual, found.col_dual
    return Solution(highs.getObjectiveValue(), *(np.array(part, np.float64) for part in lists))


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a model or an option.")
