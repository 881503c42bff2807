"""One job of a benchmark, and how a benchmark's folder remembers that it is finished."""

import hashlib
import json
import os
from base64 import b64decode, b64encode
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from evmarkets.baselines.rollout import Played, play
from evmarkets.training import train
from evmarkets.training.agents import policy_for
from evmarkets.training.charts import png
from evmarkets.training.files import write_json
from evmarkets.training.run import Record
from evmarkets.training.task import Task

FORMAT_VERSION = 1
RUNS, PLAYED, UNFINISHED = "runs", "played", "unfinished"


@dataclass(frozen=True)
class Outcome:
    played: Played
    picture: bytes | None = None  # the last episode of a first seed
    record: Record | None = None


@dataclass(frozen=True)
class Job:
    """Plays a baseline, or trains and plays one seed of an algorithm, in the folder `out`.

    `name` holds a digest of all that could change the result, so a finished job is safe to reuse.
    """

    task: Task
    agent: str
    episodes: int
    name: str
    out: Path
    record: Record | None = None

    @property
    def run_folder(self) -> Path:
        return self.out / RUNS / self.name

    @property
    def unfinished_folder(self) -> Path:
        """A seed that was cut short starts again, so that it ends as if left alone."""
        return self.out / RUNS / f"{self.name}.{os.getpid()}.{UNFINISHED}"

    @property
    def outcome_file(self) -> Path:
        return self.out / PLAYED / f"{self.name}-{self.episodes}.json"

    def run(self) -> Outcome:
        task, env, record = self.task, self.task.make_env(), self.record
        if record and not self.run_folder.exists():
            train.start(task, record, self.unfinished_folder, progress=False)
            self.unfinished_folder.rename(self.run_folder)
        agent = self.run_folder if record else self.agent
        played = play(env, policy_for(agent, task, env), self.episodes)
        picture = png(env.figure()) if record and record.seed == 0 else None
        return Outcome(played, picture, record and Record.read(self.run_folder))

    def remember(self, outcome: Outcome) -> None:
        picture = outcome.picture and b64encode(outcome.picture).decode()
        values = {"format_version": FORMAT_VERSION, **asdict(outcome.played), "picture": picture}
        write_json(self.outcome_file, values)

    def remembered(self) -> Outcome | None:
        """The outcome of an earlier command. One that cannot be read is made again."""
        try:
            values = json.loads(self.outcome_file.read_text("utf-8"))
            played = Played(values["returns"], values["accounts"])
            picture = values["picture"] and b64decode(values["picture"])
            return Outcome(played, picture, self.record and Record.read(self.run_folder))
        except (OSError, ValueError, KeyError, TypeError):
            return None


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]
