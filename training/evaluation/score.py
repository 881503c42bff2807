"""The evaluator: every agent and baseline plays the same episodes, and is scored the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from evmarkets.baselines.base import Baseline
from evmarkets.baselines.rollout import Played, play
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.registry import find
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.training.agents.config import TrainingConfig
from evmarkets.training.agents.run import Record
from evmarkets.training.evaluation.policies import name_of, policy_for, read_run, run_folder
from evmarkets.training.evaluation.statistics import summarise, unscaled
from evmarkets.training.progress import percent_bar, progress_bars
from evmarkets.training.task import MAX_EPISODES, Task, checked_count

FORMAT_VERSION = 1


def solve(task: Task, only: str | None, episodes: int | None, progress: bool) -> dict[str, Any]:
    env, episodes = task.make_env(), episode_count(TrainingConfig.load(task), episodes)
    names = [only] if only else task.baselines.by_name
    baselines = {name: task.baselines.make(name, env) for name in names}
    results, notes = {}, list(env.caveats)
    with progress_bars(progress) as bars:
        for name, baseline in baselines.items():
            report = percent_bar(bars, name)
            results[name] = {**asdict(baseline.solve(episodes, report)), "knows": baseline.knows}
            notes += [f"{name}: {note}" for note in results[name].pop("notes")]
            report(1.0, "")
    return {**_header(task, episodes), "baselines": results, "notes": notes}


def task_to_score(
    env_id: str, agents: Sequence[Any], source: ScenarioSource, overrides: Mapping[str, Any]
) -> Task:
    """The scenario asked for. Without one, that of the run folders among the agents."""
    newest = Task.of(env_id)
    folders = [folder for agent in agents if (folder := run_folder(agent, newest))]
    made_for = [Record.read(folder).env for folder in folders]
    made_for += [Task.of_env(agent.env).entry.id for agent in agents if isinstance(agent, Baseline)]
    task = Task.of(find(env_id, made_for).id if made_for else env_id, source)
    if source is not None or not folders:
        return task.changed(overrides)
    first, *others = (read_run(run, task).task(run).changed(overrides) for run in folders)
    if any(other.scenario != first.scenario for other in others):
        raise InputError("The runs were trained on different scenarios. Name one to score them on.")
    return first


def score(
    task: Task, agents: Sequence[Any], episodes: int | None, progress: bool
) -> dict[str, Any]:
    if not agents:
        raise InputError("Name at least one agent to score.")
    env, episodes = task.make_env(), episode_count(TrainingConfig.load(task), episodes)
    notes = task.caveats(env)
    # Baselines keep their names, so a user's function cannot stand in for the reference.
    policies = {name: policy_for(name, task, env) for name in task.anchors}
    names = []
    for agent in agents:
        name = name_of(agent)
        if not (isinstance(agent, str) and agent in task.baselines.by_name):
            while name in policies or name in task.baselines.by_name:
                name += "'"
        names.append(name)
        policies[name] = policy_for(agent, task, env)
        folder = run_folder(agent, task)
        if folder and (changed := read_run(folder, task).differences(task)):
            notes.append(f"{name} was trained with another {', '.join(changed)}.")

    played: dict[str, Played] = {}
    with progress_bars(progress) as bars:
        bar = bars.add_task("episodes", total=len(policies) * episodes)
        for name in reversed(policies):  # a user's agent that fails does so at once
            try:
                played[name] = play(
                    env, policies[name], episodes, after_episode=lambda: bars.advance(bar)
                )
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
    results = {name: scored(task, [played[name]], played) for name in names}
    floor, reference = task.anchors
    return {
        **_header(task, episodes),
        "floor": floor,
        "reference": reference,
        "agents": results,
        "notes": notes + scale_notes(task, results[names[0]]),
    }


def scored(task: Task, seeds: Sequence[Played], baselines: Mapping[str, Played]) -> dict[str, Any]:
    returns = [played.returns for played in seeds]
    if not baselines.keys() >= set(task.anchors):  # a benchmark's job for one of them failed
        return unscaled(returns)
    return summarise(returns, *(baselines[name].returns for name in task.anchors))


def scale_notes(task: Task, result: Mapping[str, Any]) -> list[str]:
    floor, reference = task.anchors
    if result["score"] is None:
        return [f"{reference} earns no more than {floor} here, so there is regret but no score."]
    if result["interval"] is None:
        return [f"These episodes are too few to tell {reference} from {floor}: no interval."]
    return []


def episode_count(config: TrainingConfig, episodes: int | None) -> int:
    if episodes is None:
        return config.evaluation_episodes
    return checked_count("episodes", episodes, MAX_EPISODES)


def _header(task: Task, episodes: int) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **task.header(), "episodes": episodes}
