"""Makes and runs HiGHS objects."""

from typing import Any, Literal

import highspy

from evmarkets.envs.core.errors import SolverError

Status = Literal["optimal", "infeasible", "time-limit"]

_STATUS: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kTimeLimit: "time-limit",
}
# HiGHS by default calls a MILP optimal at a gap of 0.01%, and 0.999999 an integer.
EXACT = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-8}


def new_highs(**options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        check(highs.setOptionValue(name, value))
    return highs


def run(highs: Any) -> Status:
    if highs.run() == highspy.HighsStatus.kError:
        # The thread count is global. If other code has set another one, HiGHS refuses ours
        # without a word, and 0 means "whichever is in force".
        highs.setOptionValue("threads", 0)
        highs.run()
    status = highs.getModelStatus()
    if status not in _STATUS:
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'.")
    return _STATUS[status]


def check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a model or an option.")
