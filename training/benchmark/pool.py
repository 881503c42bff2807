"""Runs independent jobs in processes, so that one that fails or crashes costs no other."""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from evmarkets.envs.core.errors import InputError
from evmarkets.training.task import checked_count

MAX_PROCESSES = 256
DEFAULT_PROCESSES = 8  # or the cores, if fewer; each holds its own copy of torch
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result. `bad_input` says that the user can mend it."""

    error: str
    bad_input: bool = False


def process_count(jobs: int | None) -> int:
    if jobs is None:
        return min(cpu_count(), DEFAULT_PROCESSES)
    return checked_count("jobs", jobs, MAX_PROCESSES)


def attempt(function: Callable[..., Result], *arguments: Any) -> Result | Failure:
    try:
        return function(*arguments)
    except InputError as error:
        return Failure(str(error), bad_input=True)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Iterator[tuple[int, Result | Failure]]:
    """Each item's index and result, as they finish. One process means this one."""
    if processes == 1:
        yield from ((index, attempt(function, item)) for index, item in enumerate(items))
        return
    with warnings.catch_warnings():
        # Between jobs joblib replaces a worker that has grown by 300 MB, and loses nothing.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
        yield from _in_workers(function, items, processes)


def _in_workers(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Iterator[tuple[int, Result | Failure]]:
    # A process that dies breaks its whole executor, so each gets one to itself.
    waiting, idle = deque(enumerate(items)), [_executor() for _ in items[:processes]]
    running: dict[Future, tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                (index, item), executor = waiting.popleft(), idle.pop()
                running[executor.submit(attempt, function, item)] = index, executor
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, executor = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                idle.append(_executor() if died else executor)
                lost = Failure("Its process died. Was it killed, or out of memory?")
                yield index, lost if died else future.result()
    finally:
        for _, executor in running.values():
            executor.shutdown(kill_workers=True)
        for executor in idle:
            executor.shutdown()


def _executor() -> Any:
    return ProcessPoolExecutor(1, initializer=_end_with, initargs=(os.getpid(),), env=ONE_THREAD)


def _end_with(parent: int) -> None:
    """Keep a worker from outliving a command that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getppid() == parent:  # on Windows a launcher may stand between them
        threading.Thread(target=watch, daemon=True).start()
