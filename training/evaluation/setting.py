"""Settles which scenario agents play and on which object, for scoring and recording alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from evmarkets.baselines.base import Baseline
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.registry import find
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.training.agents.run import Record
from evmarkets.training.evaluation.models import model_in, training_env, wrappers_of
from evmarkets.training.evaluation.policies import read_run, run_folder
from evmarkets.training.task import Task, market_of

Wrap = Callable[[gym.Env], gym.Env] | Sequence[Callable[[gym.Env], gym.Env]] | None


@dataclass(frozen=True)
class Setting:
    """Baselines and run folders play `market`. Users' own agents play it through `wrapped`."""

    task: Task
    market: MarketEnv
    wrapped: gym.Env
    scenario_named: bool  # by the user, and not just the default or an agent's


@contextmanager
def setting_for(
    env: str | gym.Env,
    agents: Sequence[Any],
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    wrap: Wrap,
) -> Iterator[Setting]:
    """A user's environment gets back its split, generator and running statistics afterwards."""
    named = source is not None or not isinstance(env, str)
    if isinstance(env, str):
        task = _task_for(env, agents, source, overrides)
        env = task.make_env()
    elif source is not None or overrides:
        raise InputError("An environment object has its scenario. Give keys to gym.make instead.")
    else:
        task = Task.of_env(env)
    for wrapper in [wrap] if callable(wrap) else wrap or ():
        env = wrapper(env)
    market = market_of(env)
    if Task.of_env(market).scenario != task.scenario:
        raise InputError("wrap must wrap the environment that it is given, and not make another.")

    learning: list[Any] = [
        w for w in wrappers_of(env) if isinstance(w, gym.wrappers.NormalizeObservation)
    ]
    if any(wrapper.obs_rms.count < 2 for wrapper in learning):
        raise InputError(
            "This NormalizeObservation has seen no data. Pass the environment that the agent was "
            "trained on, or copy its obs_rms."
        )
    learning = [wrapper for wrapper in learning if wrapper.update_running_mean]
    before = {name: getattr(market, name) for name in ("split", "_np_random", "_np_random_seed")}
    try:
        for wrapper in learning:
            wrapper.update_running_mean = False
        yield Setting(task, market, env, named)
    finally:
        for wrapper in learning:
            wrapper.update_running_mean = True
        vars(market).update(before)


def _task_for(
    env_id: str, agents: Sequence[Any], source: ScenarioSource, overrides: Mapping[str, Any]
) -> Task:
    """The scenario asked for. Without one, that on which the runs or else the models trained."""
    newest = Task.of(env_id)
    folders = [folder for agent in agents if (folder := run_folder(agent, newest))]
    attached = [env for agent in agents if (env := training_env(model_in(agent)))]
    trained = [task for task in map(Task.of_env, attached) if task.entry.name == newest.entry.name]
    made_for = [Record.read(folder).env for folder in folders] + [t.entry.id for t in trained]
    made_for += [Task.of_env(agent.env).entry.id for agent in agents if isinstance(agent, Baseline)]
    task = Task.of(find(env_id, made_for).id if made_for else env_id, source)
    tasks = [read_run(run, task).task(run) for run in folders]
    tasks = tasks or [each for each in trained if each.entry == task.entry]
    if source is not None or not tasks:
        return task.changed(overrides)
    first, *others = (each.changed(overrides) for each in tasks)
    if any(other.scenario != first.scenario for other in others):
        if folders:
            raise InputError(
                "The runs were trained on different scenarios. Name one to score them on."
            )
        return task.changed(overrides)  # each model gets a note
    return first
