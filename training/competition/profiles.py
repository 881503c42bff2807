"""Turns whatever a user gives as a profile into a strategy for each agent."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evmarkets.baselines.competition import Game, Uniform
from evmarkets.baselines.deviation import KnownPolicy, Strategies, Strategy
from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.core.parallel import MarketParallelEnv
from evmarkets.envs.core.registry import loaded
from evmarkets.training.competition.run import CompetingRecord
from evmarkets.training.evaluation.policies import UsersPolicy, read_run, resolved, run_folder
from evmarkets.training.task import Task

RANDOM = "random"


class _Memoryless(UsersPolicy):
    """Its author promises that it takes rows of observations, and has no memory and no chance."""

    memoryless = True


def controls_of(task: Task) -> tuple[str, ...]:
    return (*loaded(task.entry.game).controls, RANDOM) if task.entry.game else ()


def imported(profile: Any, task: Task, allow_pickle: bool) -> Any:
    """With objects in place of "module:name" and of models' files, also within a dictionary."""
    profile = resolved(profile, task, allow_pickle)
    if isinstance(profile, Mapping):
        return {agent: resolved(own, task, allow_pickle) for agent, own in profile.items()}
    return profile


def run_folders(profile: Any, task: Task) -> list[Path]:
    parts = profile.values() if isinstance(profile, Mapping) else [profile]
    return list(dict.fromkeys(filter(None, (run_folder(part, task) for part in parts))))


def strategies_of(profile: Any, task: Task, game: Game) -> Strategies:
    """A dictionary gives each agent its own. Anything else serves them all."""
    env = game.env
    given = profile if isinstance(profile, Mapping) else dict.fromkeys(env.possible_agents, profile)
    env.check_agents(given, env.possible_agents, "strategy")
    runs = {
        folder: CompetingRecord.read(folder).strategies(folder, env)
        for folder in run_folders(profile, task)
    }

    def strategy(agent: str, own: Any) -> Strategy:
        if folder := run_folder(own, task):
            return runs[folder][agent]
        if not isinstance(own, str | os.PathLike):
            return users_strategy(env, agent, own)
        if own not in controls_of(task):
            hint = unknown("profile", own, controls_of(task))
            raise InputError(f"{hint} A profile can also be a run folder, or module:name.")
        return Uniform(env, agent) if own == RANDOM else game.control(str(own), agent)

    return {agent: strategy(agent, given[agent]) for agent in env.possible_agents}


def trained_policies(folder: Path, env: Any) -> dict[str, Any]:
    if not isinstance(env, MarketParallelEnv):
        raise InputError(f"Expected an environment from evmarkets.parallel_env, not {env!r:.80}.")
    read_run(folder, Task.of_env(env.single), CompetingRecord)
    return dict(CompetingRecord.read(folder).strategies(folder, env))


def users_strategy(env: MarketParallelEnv, agent: str, given: Any) -> Strategy:
    """From an action, a function, an object with `predict`, or a class that makes such objects."""
    if isinstance(given, KnownPolicy):
        return given
    if inspect.isclass(given):
        try:
            inspect.signature(given).bind()
        except TypeError as error:
            raise InputError(f"{agent}: {given.__name__} cannot be made: {error}.") from None
        given = given()
    if callable(given) or hasattr(given, "predict"):
        return _Memoryless(given) if getattr(given, "memoryless", False) else UsersPolicy(given)
    return env.checked_action(agent, given)
