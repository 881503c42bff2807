"""Scores profiles of strategies by how much their agents could gain by deviating alone."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from evmarkets.baselines.competition import STATUSES, Game
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.registry import find
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.core.splits import Split
from evmarkets.training.agents.config import TrainingConfig
from evmarkets.training.agents.run import versions
from evmarkets.training.competition import report
from evmarkets.training.competition.games import game_of
from evmarkets.training.competition.profiles import (
    controls_of,
    imported,
    run_folders,
    strategies_of,
)
from evmarkets.training.competition.run import CompetingRecord
from evmarkets.training.evaluation.policies import name_of, read_run, run_folder
from evmarkets.training.evaluation.score import episode_count
from evmarkets.training.files import claimed
from evmarkets.training.progress import progress_bars
from evmarkets.training.task import Task

FORMAT_VERSION = 1


def score(
    env_id: Any,
    profiles: Sequence[Any],
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    *,
    repeat_days: int | None,
    episodes: int | None,
    split: Split,
    allow_pickle: bool,
    out: Path | None,
    progress: bool,
) -> dict[str, Any]:
    if not isinstance(env_id, str):
        raise InputError("With compete, give the environment's id and keys, and not an object.")
    if not profiles:
        raise InputError("Name at least one profile to score.")
    named = _named(profiles, Task.of(env_id), allow_pickle)
    task, game = _setting(env_id, list(named.values()), source, overrides, repeat_days)
    episodes = episode_count(TrainingConfig.load(task, compete=True), episodes)
    game.env.reset(seed=0, options={"split": split})  # a control may depend on the split's data
    strategies = {name: strategies_of(profile, task, game) for name, profile in named.items()}
    rows, notes = {}, game.notes()
    with claimed(out) if out else nullcontext(), progress_bars(progress) as bars:
        if out:
            report.check_files(out)
        for name, profile in named.items():
            bar = bars.add_task(name, total=episodes)
            try:
                advance = partial(bars.advance, bar)
                found = game.assess(strategies[name], episodes, split, after_episode=advance)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            bars.update(bar, completed=episodes)
            rows[name] = found.summary() | {"curve": _curve(profile, task)}
            for folder in run_folders(profile, task):
                if changed := _differences(folder, task, game):
                    notes.append(f"{folder} was trained with another {', '.join(changed)}.")
        used = {row["status"] for row in rows.values()}
        notes += [f"{status}: {text}." for status, text in STATUSES.items() if status in used]
        if split != "evaluation":
            notes.append(f"These are {split} episodes. Report figures on the evaluation split.")
        result = {
            "format_version": FORMAT_VERSION,
            **task.header(),
            "repeat_days": game.env.repeat_days,
            "memory": game.env.memory,
            "episodes": episodes,
            "split": split,
            "labels": dict(game.figures),
            "profiles": rows,
            "notes": list(dict.fromkeys(notes)),
            "versions": versions() if out else {},
            "report": str(out / report.PAGE) if out else None,
        }
        if out:
            report.write(out, result)
    return result


def _named(profiles: Sequence[Any], task: Task, allow_pickle: bool) -> dict[str, Any]:
    """Controls keep their names, so a user's function cannot stand in for one."""
    named: dict[str, Any] = {}
    for profile in profiles:
        name = "strategies" if isinstance(profile, Mapping) else name_of(profile)
        while not isinstance(profile, str) and (name in named or name in controls_of(task)):
            name += "'"
        named[name] = imported(profile, task, allow_pickle)
    return named


def _setting(
    env_id: str,
    profiles: list[Any],
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    repeat_days: int | None,
) -> tuple[Task, Game]:
    """The game that was asked for. What was left open is as the runs were trained."""
    folders = [folder for each in profiles for folder in run_folders(each, Task.of(env_id))]
    records = [CompetingRecord.read(folder) for folder in folders]
    task = Task.of(find(env_id, [r.env for r in records]).id if records else env_id, source)
    trained = [read_run(folder, task, CompetingRecord).task(folder) for folder in folders]
    task, *others = (each.changed(overrides) for each in (source is None and trained) or [task])
    if any(other.scenario != task.scenario for other in others):
        raise InputError("The runs were trained on different scenarios. Name one to score them on.")
    if repeat_days is None and records:
        repeat_days, *more = {record.competition.repeat_days for record in records}
        if more:
            raise InputError("The runs were trained with different repeat_days. Score them apart.")
    memory, *others_memory = {record.competition.memory for record in records} or {True}
    if others_memory:
        raise InputError("Only some of the runs observe the day before. Score them apart.")
    return task, game_of(task, repeat_days, memory)


def _differences(folder: Path, task: Task, game: Game) -> list[str]:
    record = CompetingRecord.read(folder)
    other_days = record.competition.repeat_days != game.env.repeat_days
    return record.differences(task) + ["repeat_days"] * other_days


def _curve(profile: Any, task: Task) -> list[dict[str, Any]]:
    """The checkpoints of a profile that is one run."""
    folder = run_folder(profile, task)
    curve = CompetingRecord.read(folder).curve if folder else ()
    return [point.model_dump(exclude={"score", "agents"}) for point in curve]
