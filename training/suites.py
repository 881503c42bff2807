"""The suites: which tasks a benchmark runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.core.registry import Entry, loaded
from evmarkets.envs.core.scenario import ScenarioSource, read_toml
from evmarkets.envs.core.sources import dataset_name
from evmarkets.training.agents.config import Algo
from evmarkets.training.task import Task, entries_of

SUITES = ("papers", "challenge", "real")


def scenarios_in(suite: str, entry: Entry) -> list[str]:
    """The names of an environment's tasks in a suite. No data file is read for this."""
    if suite not in SUITES:
        raise unknown("suite", suite, SUITES)
    if suite == "real":
        return [_name(table["trained"]) for table in _real(entry)]
    baselines = loaded(entry.baselines)
    if suite == "challenge":
        return [name for name in entry.scenarios if name in baselines.challenges]
    return [name for name in entry.scenarios if name not in baselines.challenge_only]


def algorithms_in(suite: str | None, task: Task) -> list[Algo]:
    """The algorithms that the protocol tunes. `papers` then trains only the best of them."""
    if suite == "real":
        return ["ppo"]
    if task.extends not in scenarios_in("challenge", task.entry):
        return ["ppo", "cma"]
    hidden = task.baselines.make(task.anchors[1], task.make_env()).kind() == "oracle"
    return ["ppo", "sac", "cma", "recurrent-ppo"] if hidden else ["ppo", "sac", "cma"]


def members(suite: str, entries: Sequence[Entry], named: bool) -> list[Entry]:
    """The environments that have a task in the suite. Each that the user has named must."""
    found = [entry for entry in entries if scenarios_in(suite, entry)]
    if named and (others := [entry.short_name for entry in entries if entry not in found]):
        raise InputError(f"The suite {suite} has no task in {', '.join(others)}.")
    return found


def tasks_of(
    env_ids: Sequence[str],
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    suite: str | None = None,
) -> list[Task]:
    """These environments or else all, in this scenario or suite, or else in all their scenarios."""
    entries = entries_of(env_ids, source)
    if suite is not None and source is not None:
        raise InputError("Name a suite or a scenario, and not both.")
    entries = entries if suite is None else members(suite, entries, bool(env_ids))
    _check_keys(entries, overrides)
    tasks: list[Task] = []
    for entry in entries:
        names = list(entry.scenarios) if suite is None else scenarios_in(suite, entry)
        try:
            if suite == "real":
                tasks += _real_tasks(entry, overrides)
            else:
                sources = names if source is None else [source]
                tasks += [Task.of(entry.id, each, overrides) for each in sources]
        except InputError as error:
            raise InputError(f"{entry.short_name}: {error}") from None
    return tasks


def _check_keys(entries: Sequence[Entry], overrides: Mapping[str, Any]) -> None:
    known = {entry.short_name: entry.env_class().scenario_class.model_fields for entry in entries}
    for key in overrides:
        takers = [name for name, keys in known.items() if key in keys]
        if not takers:
            raise unknown("key", key, sorted(set().union(*known.values())))
        if others := [name for name in known if name not in takers]:
            raise InputError(
                f"There is no key {key!r} in {', '.join(others)}. "
                f"Name only environments that have it: {' '.join(takers)}."
            )


def _real(entry: Entry) -> list[dict[str, Any]]:
    tables = read_toml(Path(str(files("evmarkets.configs") / "real.toml")))
    return [tables[entry.short_name]] if entry.short_name in tables else []


def _real_tasks(entry: Entry, overrides: Mapping[str, Any]) -> Iterator[Task]:
    for table in _real(entry):
        if fixed := sorted(overrides.keys() & table["trained"].keys()):
            raise InputError(f"The suite real sets {fixed[0]}. Name a scenario instead of it.")
        trained, other = (
            replace(Task.of(entry.id, table["extends"], {**keys, **overrides}), name=_name(keys))
            for keys in (table["trained"], table["other"])
        )
        yield replace(trained, also_scored_on=other)


def _name(keys: Mapping[str, str]) -> str:
    return "_".join(str(dataset_name(value)) for value in keys.values())
