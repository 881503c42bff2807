import os

from evmarkets.envs.core.errors import InputError
from evmarkets.training.benchmark.pool import Failure, in_processes


def test_a_job_that_raises_or_whose_process_dies_costs_no_other():
    def job(number):
        if number == 1:
            os._exit(9)
        if number == 2:
            raise InputError("Two is wrong.")
        return 12 // number

    results = dict(in_processes(job, [0, 1, 2, 3, 4], 2))
    assert results.pop(0).error.startswith("ZeroDivisionError")
    assert "died" in results.pop(1).error
    assert results == {2: Failure("Two is wrong.", bad_input=True), 3: 4, 4: 3}
