"""Makes a market's game, which the registry names."""

import warnings
from typing import Any

from evmarkets.baselines.competition import Game
from evmarkets.envs.core.errors import InputError, InputWarning
from evmarkets.envs.core.parallel import MarketParallelEnv
from evmarkets.envs.core.registry import Entry, loaded, newest
from evmarkets.training.task import Task, checked_count

MAX_REPEAT_DAYS = 100


def make_parallel_env(
    entry: Entry, repeat_days: int | None, memory: bool, *arguments: Any, **overrides: Any
) -> MarketParallelEnv:
    if entry.parallel_env is None:
        others = ", ".join(other.name for other in newest() if other.parallel_env)
        raise InputError(f"{entry.name} has only one agent. These have several: {others}.")
    form = loaded(entry.parallel_env)
    if repeat_days is not None and checked_count("repeat_days", repeat_days, MAX_REPEAT_DAYS) > 1:
        if not form.repeats:
            raise InputError(f"{entry.name} has no repeated game, so it takes no repeat_days.")
        overrides |= {"repeat_days": int(repeat_days), "memory": memory}
    return form(*arguments, **overrides)


def game_of(task: Task, repeat_days: int | None, memory: bool) -> Game:
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # results carry notes
        env = make_parallel_env(task.entry, repeat_days, memory, task.scenario)
    if task.entry.game is None:
        raise InputError(f"{task.entry.name} was registered without a game.")
    return loaded(task.entry.game)(env)
