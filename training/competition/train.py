"""What differs from a single agent's run when agents train against each other."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.progress import Progress

from evmarkets.baselines.competition import Game
from evmarkets.envs.core.errors import InputError
from evmarkets.training.agents.checkpoints import Checkpoints
from evmarkets.training.agents.config import TrainingConfig
from evmarkets.training.agents.run import COMPETING_FORMAT_VERSION
from evmarkets.training.agents.train import Request, Trainer, new_record, run_name
from evmarkets.training.competition.games import game_of
from evmarkets.training.competition.learners import Policies, Rivals
from evmarkets.training.competition.run import (
    SHARED,
    CompetingCheckpoint,
    CompetingRecord,
    Competition,
)
from evmarkets.training.task import Task


@dataclass(frozen=True)
class CompetingTrainer(Trainer):
    """When a run is resumed, an argument at its default means the run's own value."""

    shared: bool
    repeat_days: int | None
    memory: bool

    record_class = CompetingRecord
    flags = " --compete"

    def run_name(self, task: Task, config: TrainingConfig, request: Request) -> str:
        days = f"-{self.repeat_days}days" * (self.repeat_days not in (None, 1))
        days += "-no-memory" * (bool(days) and not self.memory)
        return run_name(task, f"compete{'-shared' * self.shared}{days}", request.seed or 0)

    def new_record(self, task: Task, config: TrainingConfig, request: Request) -> CompetingRecord:
        env = game_of(task, self.repeat_days, self.memory).env
        if (algo := config.pick(request.algo)[0]) != "ppo":
            raise InputError(f"Competing agents train with ppo, and not with {algo}.")
        record = new_record(task, config, algo, request.steps, request.seed)
        agents = tuple(env.possible_agents)
        own = Competition(
            agents=agents, shared=self.shared, repeat_days=env.repeat_days, memory=env.memory
        )
        return CompetingRecord.checked(
            dict(record) | {"format_version": COMPETING_FORMAT_VERSION, "competition": own}
        )

    def differences(self, record: CompetingRecord) -> list[str]:
        own = record.competition
        changed = ["value of shared"] * (self.shared and not own.shared)
        changed += ["value of memory"] * (own.memory and not self.memory)
        return changed + ["repeat_days"] * (self.repeat_days not in (None, own.repeat_days))

    def check_policy(self, task: Task, record: CompetingRecord, folder: Path) -> None:
        record.strategies(folder, _game(task, record).env)

    def learner(
        self, task: Task, record: CompetingRecord, resume_from: Path | None = None
    ) -> Rivals:
        return Rivals(task, _game(task, record), record, resume_from)

    def checkpoints(
        self, task: Task, learner: Rivals, record: CompetingRecord, folder: Path, bars: Progress
    ) -> Checkpoints:
        for note in learner.game.notes():
            bars.console.print(f"Note: {note}")
        return _Checkpoints(task, learner, record, folder, bars)


def _game(task: Task, record: CompetingRecord) -> Game:
    return game_of(task, record.competition.repeat_days, record.competition.memory)


class _Checkpoints(Checkpoints):
    def _charts(self) -> dict[str, list[str]]:
        agents = self._learner.game.env.possible_agents
        return {
            "NashConv": ["selection/nash_conv$", "selection/nash_conv_bound"],
            "return": [f"return/{agent}$" for agent in agents],
            "gain": [f"gain/{agent}$" for agent in agents],
        }

    def _measured(self, policy: Policies, steps: int) -> CompetingCheckpoint:
        game, named = self._learner.game, policy.by_name
        strategies = {
            agent: named.get(SHARED) or named[agent] for agent in game.env.possible_agents
        }
        found = game.assess(strategies, self.record.selection_episodes, "selection", briefly=True)
        together = sum(one.mean_return for one in found.agents.values())
        return CompetingCheckpoint(steps=steps, mean_return=together, score=None, **found.summary())

    def _log(self, point: Any) -> None:
        whole = point.model_dump(include={"nash_conv", "nash_conv_bound", "welfare"})
        for name, value in (whole | point.figures).items():
            if value is not None:
                self.logger.record(f"selection/{name}", value)
        for agent, own in point.agents.items():
            self.logger.record(f"return/{agent}", own["mean_return"])
            self.logger.record(f"gain/{agent}", own["gain"])
        self.logger.dump(point.steps)
        news = f"NashConv {point.nash_conv:z,.3f} ({point.status})"
        self._bars.update(self._bar, description=f"{self.record.algo}, {news}")
