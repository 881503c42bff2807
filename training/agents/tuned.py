"""A tuning file: every trial of `evmarkets tune`, and the settings that follow from them."""

import json
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PositiveFloat, PositiveInt

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.registry import Keys
from evmarkets.envs.core.settings import Settings
from evmarkets.envs.data.readers.text import user_path
from evmarkets.training.agents.config import (
    Algo,
    AlgorithmConfig,
    Episodes,
    TrainingConfig,
    field_of,
)
from evmarkets.training.agents.published import FOLDER, PUBLISHED
from evmarkets.training.files import read_json, write_text
from evmarkets.training.task import Task

FORMAT_VERSION = 1
FILE = "tuning.json"
BUDGET_SECONDS = 120.0
QUICK_SHARE = 1 / 20  # of the budget
CHECKPOINTS = 8


class Trial(Settings):
    """`settings.steps` is what these settings make in the whole budget."""

    algo: Algo
    number: PositiveInt
    settings: AlgorithmConfig
    steps: int  # in the trial itself
    mean_return: float


class TunedTask(Settings):
    env: str
    scenario: str
    overrides: dict[str, Any]
    keys: dict[str, Any]  # see `Task.defining_keys`
    selection_episodes: Episodes  # at each checkpoint of a benchmark
    trial_episodes: Episodes
    constant_return: float | None  # of best-constant, on the episodes that compare the trials
    trials: tuple[Trial, ...] = ()

    def best(self) -> dict[Algo, Trial]:
        """Each algorithm's best trial, with the best algorithm first. A tie goes to the earlier."""
        best: dict[Algo, Trial] = {}
        for trial in sorted(self.trials, key=lambda trial: (-trial.mean_return, trial.number)):
            best.setdefault(trial.algo, trial)
        return best

    def agents(self) -> dict[str, AlgorithmConfig]:
        """The fields of a `TrainingConfig` that hold the chosen settings."""
        return {field_of(algo): trial.settings for algo, trial in self.best().items()}


class Tuning(Settings):
    format_version: int = FORMAT_VERSION
    budget_seconds: PositiveFloat
    trial_seconds: PositiveFloat
    processor: str
    versions: dict[str, str]
    tasks: tuple[TunedTask, ...] = Field(())

    @classmethod
    def read(cls, path: Path) -> Self:
        values = read_json(path, "a file from evmarkets tune", "trial_seconds", FORMAT_VERSION)
        return cls.checked(values, origin=f"{path} is damaged")

    def write(self, path: Path) -> None:
        """With a line for each trial, so that the file reads as a table."""
        values = self.model_dump(mode="json", exclude_defaults=True)
        text = json.dumps({"format_version": self.format_version, **values}, allow_nan=False)
        write_text(
            path,
            text.replace('{"env": ', '\n{"env": ').replace('{"algo": ', '\n  {"algo": ') + "\n",
        )

    def of(self, env_id: str, scenario: str) -> TunedTask | None:
        return next((t for t in self.tasks if (t.env, t.scenario) == (env_id, scenario)), None)

    def needed_for(self, task: Task) -> TunedTask:
        if not ((tuned := self.of(task.entry.id, task.name)) and tuned.trials):
            raise InputError(
                f"The tuning has no trials for {task.name} in {task.entry.short_name}. Run "
                "evmarkets tune for it, and give its file as --tuning."
            )
        return tuned


def tuning_from(source: Any) -> Tuning:
    """That of a file, of its folder, or of the name "published"."""
    if source == PUBLISHED:
        return _published()
    path = user_path(source)
    return Tuning.read(path / FILE if path.is_dir() else path)


def training_config(
    task: Task, path: Keys | None = None, compete: bool = False, tuned: TunedTask | None = None
) -> TrainingConfig:
    """The registered settings, then those of a tuning, then those of a user's file.

    A task that is only in the challenge suite has the published tuning's algorithms by default.
    """
    config = TrainingConfig.load(task, compete=compete)
    if tuned:
        choosing = {"checkpoints": CHECKPOINTS, "selection_episodes": tuned.selection_episodes}
        config = config.model_copy(update={**tuned.agents(), **choosing})
    elif task.extends in task.baselines.challenge_only and not compete:
        shipped = _published().of(task.entry.id, task.extends)
        config = config.model_copy(update=shipped.agents()) if shipped else config
    return config.configured(task, path, compete) if path else config


@cache
def _published() -> Tuning:
    return Tuning.read(FOLDER / FILE)
