"""Races today's native forms and training against release 0.3.0, from this clone's history."""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
from timing import Player

COMMIT = "e589696"
ROOT = Path(__file__).resolve().parent.parent


class Published(NamedTuple):
    env: str
    scenario: str
    score: float  # PPO's in that release, as the interquartile mean of five seeds
    algo: str  # the one that races it today, chosen on selection episodes


PUBLISHED = [
    Published("StationPricing-v0", "paper", 0.975, "ppo"),
    Published("StationPricing-v0", "congested", 1.088, "ppo"),
    Published("StationBidding-v0", "paper", 0.971, "cma"),
    Published("StationBidding-v0", "two-settlement", 0.928, "cma"),
    Published("Reservation-v0", "paper", 0.956, "cma"),
    Published("Reservation-v0", "open", 1.007, "ppo"),
    Published("V2GStackelberg-v0", "paper", 1.000, "cma"),
    Published("V2GStackelberg-v0", "fleet", 0.978, "ppo"),
    Published("V2GContract-v0", "paper", 0.992, "cma"),
    Published("V2GContract-v0", "fleet", 0.972, "ppo"),
    Published("StorageOperator-v0", "paper", 1.000, "ppo"),
    Published("StorageOperator-v0", "varied", 0.900, "ppo"),
    Published("StorageBidder-v0", "paper", 1.204, "cma"),
    Published("StorageBidder-v0", "unprotected", 1.000, "cma"),
]


def variables() -> dict[str, str]:
    """Those of a process that imports the release. Its files are kept under build/."""
    package = ROOT / "build" / COMMIT / "evmarkets"
    if not package.exists():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
        if archive.returncode:
            sys.exit(f"This needs a clone whose history holds {COMMIT}.")
        package.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=package.parent) as name:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(name, filter="data")
            for part in ("baselines", "configs", "envs", "training"):
                Path(name, part).rename(Path(name, "app", part))
            Path(name, "app").rename(package)
    return {**os.environ, "PYTHONPATH": str(package.parent), "OMP_NUM_THREADS": "1"}


class ReleasePlayer:
    """A `Player` of the release's single environment, in a process that waits for its turns."""

    def __init__(self, process: Any) -> None:
        self._process = process

    def calls_in(self, seconds: float) -> int:
        return self._ask("calls_in", seconds)

    def steps_per_second(self, calls: int) -> float:
        return self._ask("steps_per_second", calls)

    def _ask(self, *question: Any) -> Any:
        print(json.dumps(question), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


@contextmanager
def release_player(env_id: str, scenario: str) -> Iterator[ReleasePlayer]:
    command, pipe = [sys.executable, __file__, env_id, scenario], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=variables()) as process:
        yield ReleasePlayer(process)


def training_seconds(case: Published, out: Path, release: bool) -> float:
    """The CPU time of a whole `evmarkets train` command with the shipped settings and seed 0."""
    command = [sys.executable, "-m", "evmarkets", "train", case.env, "--scenario", case.scenario]
    command += ["--algo", "ppo" if release else case.algo]
    how: dict[str, Any] = {"capture_output": True, "check": True}
    how["env"] = variables() if release else {**os.environ, "OMP_NUM_THREADS": "1"}
    subprocess.run([*command, "--steps", "1", "--out", f"{out}-to-compile"], **how)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*command, "--out", str(out)], **how)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _serve(env_id: str, scenario: str) -> None:
    import evmarkets

    assert evmarkets.__version__ == "0.3.0"
    player = Player(gym.make(env_id, scenario=scenario))
    for line in sys.stdin:
        method, argument = json.loads(line)
        print(json.dumps(getattr(player, method)(argument)), flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
