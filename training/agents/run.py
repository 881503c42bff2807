"""A run folder, and the record of the run in its `run.json`."""

import json
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.registry import find, loaded
from evmarkets.envs.core.scenario import check_format, merge
from evmarkets.envs.core.settings import Settings
from evmarkets.envs.core.sources import dataset_name
from evmarkets.envs.core.splits import SEEDS_PER_SPLIT
from evmarkets.envs.data.readers.text import read_text
from evmarkets.training.agents.config import Algo, AlgorithmConfig, Episodes
from evmarkets.training.agents.frames import kept_frames
from evmarkets.training.files import write_json
from evmarkets.training.task import Task

FORMAT_VERSION = 1
COMPETING_FORMAT_VERSION = 2  # so that releases that know only single agents refuse such a run

RECORD = "run.json"
POLICY = "policy.npz"  # the best checkpoint's weights and observation statistics
MODEL = "model.zip"  # these three hold the latest checkpoint, for resuming
NORMALISATION = "normalisation.json"
REPLAY_BUFFER = "replay_buffer.pkl"
STRATEGY = "strategy.pkl"  # in their place, for cma
TENSORBOARD = "tensorboard"

_PACKAGES = ("gymnasium", "highspy", "numpy", "stable-baselines3", "torch")


class Checkpoint(Settings):
    """The policy's result on the selection episodes after so many steps."""

    steps: int
    mean_return: float
    score: float | None


class Record(Settings):
    competing: ClassVar[bool] = False

    format_version: int
    env: str
    scenario_name: str
    settings_from: str | None = None  # the registered scenario whose agent settings it took
    overrides: dict[str, Any]
    scenario: dict[str, Any]
    data_sha256: dict[str, str]
    algo: Algo
    agent: AlgorithmConfig
    seed: NonNegativeInt
    steps: PositiveInt
    checkpoints: PositiveInt
    selection_episodes: Episodes
    first_seeds: dict[str, int]
    versions: dict[str, str]
    baseline_returns: dict[str, float]
    curve: tuple[Checkpoint, ...]
    seconds: float

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / RECORD
        if not folder.is_dir():
            raise InputError(f"There is no run folder at {folder}.")
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder, or is damaged: it has no {RECORD}.")
        try:
            values = json.loads(read_text(path))
            found = values["format_version"]
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise damaged(path, error) from None
        if "competition" in values and not cls.competing:
            raise InputError(
                f"{folder} holds a run of competing agents. Give train or score --compete "
                "(compete=True in Python), or load_policy an environment from parallel_env."
            )
        if cls.competing and str(found) == str(FORMAT_VERSION):
            raise InputError(
                f"{folder} holds a run of a single agent. Leave out --compete (compete=True in "
                "Python), or train with it."
            )
        check_format(path, found, COMPETING_FORMAT_VERSION if cls.competing else FORMAT_VERSION)
        return cls.checked(values, origin=f"{path} is damaged")

    def write(self, folder: Path) -> None:
        write_json(folder / RECORD, self.model_dump(mode="json"))

    def task(self, folder: Path) -> Task:
        """The task that the run was trained on."""
        entry = find(self.env)
        origin = f"{folder / RECORD} is damaged"
        keys = self.scenario | kept_frames(self.scenario, self.data_sha256, folder)
        scenario = entry.env_class().scenario_class.checked(keys, origin)

        def distance(name: str) -> tuple[int, bool]:
            pairs = zip(entry.env_class().load_scenario(name), scenario, strict=True)
            return sum(theirs != ours for theirs, ours in pairs), name != self.scenario_name

        # Release 0.3.0 took the settings of the scenario that shared the most keys.
        newer = loaded(entry.baselines).challenge_only
        then = (name for name in entry.scenarios if name not in newer)
        extends = self.settings_from or min(then, key=distance)
        return Task(entry, self.scenario_name, scenario.extending(extends), self.overrides)

    def differences(self, task: Task) -> list[str]:
        """The keys in which a task is not the one trained on. Data files count by content."""
        values, hashes = task.scenario.model_dump(mode="json"), task.data_hashes()
        # A key that is newer than the run had its default then.
        stored = merge(type(task.scenario)().model_dump(mode="json"), self.scenario)
        now, then = values | hashes, stored | self.data_sha256
        return [
            name
            for name in values
            # A dataset brings reader options that its bare file lacks.
            if now[name] != then[name] or dataset_name(values[name]) != dataset_name(stored[name])
        ]

    @property
    def steps_done(self) -> int:
        return self.curve[-1].steps if self.curve else 0

    @property
    def best(self) -> Checkpoint:
        return max(reversed(self.curve), key=lambda point: point.mean_return)


def summary(folder: Path, kind: type[Record] = Record) -> dict[str, Any]:
    """A run's record, with its folder and its best checkpoint."""
    record = kind.read(folder)
    derived = {"steps_done": record.steps_done, "best": record.best.model_dump()}
    return {"run": str(folder), **derived, **record.model_dump(mode="json")}


def damaged(path: Path, cause: object) -> InputError:
    reason = str(cause).strip().partition("\n")[0] or type(cause).__name__
    if isinstance(cause, KeyError):
        reason = f"it lacks {reason}"
    return InputError(f"{path} is {f'damaged: {reason:.200}' if path.exists() else 'missing'}.")


def versions() -> dict[str, str]:
    # The metadata of an editable install keeps the version of the day that it was installed.
    own = {"python": platform.python_version(), "evmarkets": sys.modules["evmarkets"].__version__}
    return own | {name: version(name) for name in _PACKAGES}


def processor() -> str:
    info = Path("/proc/cpuinfo")  # `platform` gives only the architecture on Linux
    found = re.search(r"model name\s*: (.+)", info.read_text("utf-8")) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def episode_seed(seed: int, steps_done: int, copies: int) -> int:
    """The first environment's seed. Copy i adds i, so neighbouring runs must start far apart."""
    return int(np.random.default_rng([seed, steps_done]).integers(SEEDS_PER_SPLIT - copies))
