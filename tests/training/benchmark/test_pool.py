import os
import time
import warnings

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


def test_a_worker_that_has_grown_is_replaced_without_a_warning():
    def job(number):
        os.kept = b"x" * 350_000_000 * (number >= 2)  # joblib allows 300 MB of growth
        time.sleep(1.1 * (number >= 2))  # and checks once a second
        return os.getpid()

    with warnings.catch_warnings(record=True, action="always") as caught:
        workers = {pid for _, pid in in_processes(job, range(6), 2)}
    assert all(isinstance(pid, int) for pid in workers)
    assert len(workers) > 2
    assert not caught
