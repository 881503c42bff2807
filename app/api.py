"""The commands as Python functions. Each returns what its command prints with `--json`.

`env_id` may omit the prefix and version. A bare name means the newest version, or that of a run
folder which is scored or resumed. `scenario` is a name or a TOML file, and further keyword
arguments override its keys, as in `gym.make`.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from evmarkets.baselines import suite_for
from evmarkets.baselines.rollout import Policy
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.registry import ENTRIES, find
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.data.readers.text import user_path
from evmarkets.training.evaluation import score as scoring
from evmarkets.training.evaluation.policies import policy_for
from evmarkets.training.task import Task, tasks_of

PathLike = str | os.PathLike[str]


def list_envs(env_id: str | None = None) -> dict[str, Any]:
    """Every environment with its scenarios and baselines. Naming one adds its scenario keys."""
    return {
        "envs": {
            entry.id: {
                "scenarios": entry.scenarios,
                "baselines": list(suite_for(entry).baselines),
                **({"keys": entry.env_class().scenario_class.keys_table()} if env_id else {}),
            }
            for entry in ([find(env_id)] if env_id else ENTRIES)
        }
    }


def solve(
    env_id: str,
    *,
    only: str | None = None,
    episodes: int | None = None,
    scenario: ScenarioSource = None,
    progress: bool = True,
    **overrides: Any,
) -> dict[str, Any]:
    """Every baseline's value, bound and decisions, or those of the one named by `only`."""
    return scoring.solve(Task.of(env_id, scenario, overrides), only, episodes, progress)


def train(
    env_id: str,
    *,
    algo: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    config: PathLike | None = None,
    scenario: ScenarioSource = None,
    progress: bool = True,
    **overrides: Any,
) -> Path:
    """Train an agent, and return its run folder, which `score` takes.

    `config` is a TOML file that overrides the shipped agent settings. With `resume`, the run in
    `out` goes on with its own settings, up to `steps` in all. Resume only runs that you trust.
    """
    from evmarkets.training.agents.train import Request, train

    request = Request(env_id, scenario, overrides, algo, steps, seed, _path(config))
    return train(request, _path(out), resume, progress)


def score(
    env_id: str,
    *agents: Any,
    episodes: int | None = None,
    scenario: ScenarioSource = None,
    progress: bool = True,
    **overrides: Any,
) -> dict[str, Any]:
    """Score agents on the evaluation episodes.

    An agent is a run folder, a baseline's name, "module:callable", a function from observation
    to action, or an object with Stable-Baselines3's `predict`. Without `scenario`, run folders
    are scored on the scenario that they were trained on.
    """
    task = scoring.task_to_score(env_id, agents, scenario, overrides)
    return scoring.score(task, agents, episodes, progress)


def benchmark(
    *env_ids: str,
    quick: bool = False,
    algos: str | Sequence[str] = (),
    seeds: int | None = None,
    steps: int | None = None,
    episodes: int | None = None,
    config: PathLike | None = None,
    jobs: int | None = None,
    ray: str | None = None,
    out: PathLike | None = None,
    scenario: ScenarioSource = None,
    progress: bool = True,
    **overrides: Any,
) -> dict[str, Any]:
    """Train, score and write a report. By default: every environment in every shipped scenario.

    `ray` is the address of a Ray cluster to run the jobs on. Jobs that fail are listed under
    "failures", and the others are reported as usual.
    """
    from evmarkets.training.benchmark.runner import Budget, benchmark

    tasks = tasks_of(env_ids, scenario, overrides)
    algos = [algos] if isinstance(algos, str) else algos
    budget = Budget(quick, algos, seeds, steps, episodes, _path(config))
    return benchmark(tasks, budget, jobs, ray, _path(out), progress)


def reproduce(
    *markets: str,
    jobs: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    **overrides: Any,
) -> dict[str, Any]:
    """Recompute the papers' claims, and write their figures and one page. By default: all five.

    Further keyword arguments change scenario keys, in each market that has them.
    """
    from evmarkets.baselines.papers.claims import Setup
    from evmarkets.training.benchmark.reproduce import reproduce

    return reproduce(markets, Setup(overrides), jobs, _path(out), progress)


def inspect(file: PathLike, kind: str, **options: Any) -> dict[str, Any]:
    """What a reader makes of a data file.

    `kind` is "prices", "charging" or "solar", which take the reader options of docs/files.md, or
    "network" for a MATPOWER case.
    """
    from evmarkets.envs.data.readers.summary import summarise

    return summarise(user_path(file), kind, options)


def make_baseline(name: str, env: gym.Env) -> Policy:
    """A baseline that plays this environment object, with Stable-Baselines3's `predict`."""
    return _task(env).suite.make(name, env)


def load_policy(run: PathLike, env: gym.Env) -> Policy:
    """The best checkpoint of a run folder, ready to play `env`. Nothing is unpickled."""
    return policy_for(user_path(run), _task(env), _market(env))


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else user_path(path)


def _market(env: gym.Env) -> MarketEnv:
    market = getattr(env, "unwrapped", env)
    if not isinstance(market, MarketEnv):
        raise InputError(f"Expected one evmarkets environment from gym.make, not {env!r:.80}.")
    return market


def _task(env: gym.Env) -> Task:
    scenario = _market(env).scenario
    return Task.of(scenario.env_id(), scenario)
