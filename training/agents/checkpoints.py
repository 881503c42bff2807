"""Scores, logs and saves a run while it trains."""

import time
from functools import cached_property
from pathlib import Path
from typing import Any

from rich.progress import Progress

from evmarkets.baselines.batches import Episodes
from evmarkets.training.agents.log import Log
from evmarkets.training.agents.run import TENSORBOARD, Checkpoint, Record
from evmarkets.training.evaluation.statistics import normalised
from evmarkets.training.task import Task


class Checkpoints:
    def __init__(
        self, task: Task, learner: Any, record: Record, folder: Path, bars: Progress
    ) -> None:
        """`learner` has the methods of `Learner`."""
        self.record, self.interrupted = record, False
        self._task, self._learner, self._folder, self._bars = task, learner, folder, bars
        self._bar = bars.add_task(record.algo, total=record.steps)
        self._clock = time.process_time()
        self.logger = Log(folder / TENSORBOARD, self._charts())

    def interrupt(self) -> None:
        """Stop training at the next step."""
        self.interrupted = True

    def save(self) -> None:
        """Play the selection episodes, keep the policy if it is the best yet, and save the rest."""
        record, policy, steps = self.record, self._learner.policy(), self._learner.steps_done
        if record.curve and steps == record.steps_done:
            return
        point = self._measured(policy, steps)
        started, self._clock = self._clock, time.process_time()
        seconds = record.seconds + self._clock - started
        self.record = record.model_copy(
            update={"curve": (*record.curve, point), "seconds": seconds}
        )
        if self.record.best is point:
            policy.save(self._folder)
        self._learner.save(self._folder)
        self.record.write(self._folder)
        self._log(point)

    @cached_property
    def _episodes(self) -> Episodes:
        return Episodes(self._task.make_env())

    def _charts(self) -> dict[str, list[str]]:
        """The scalars that TensorBoard draws together."""
        baselines = (f"baselines/{name}" for name in self.record.baseline_returns)
        return {"mean return": ["selection/mean_return", *baselines]}

    def _measured(self, policy: Any, steps: int) -> Checkpoint:
        played = self._episodes.played(policy, self.record.selection_episodes, "selection")
        anchors = (self.record.baseline_returns[name] for name in self._task.anchors)
        score = normalised(played.mean_return, *anchors)
        return Checkpoint(steps=steps, mean_return=played.mean_return, score=score)

    def _log(self, point: Checkpoint) -> None:
        logger = self.logger
        logger.record("selection/mean_return", point.mean_return)
        if point.score is not None:
            logger.record("selection/score", point.score)
            self._bars.update(self._bar, description=f"{self.record.algo}, score {point.score:.3f}")
        for name, mean_return in self.record.baseline_returns.items():
            logger.record(f"baselines/{name}", mean_return)
        logger.dump(point.steps)

    def after_update(self) -> None:
        record = self.record
        spacing = record.steps / record.checkpoints
        if not record.curve or self._learner.steps_done // spacing > record.steps_done // spacing:
            self.save()

    def go_on(self) -> bool:
        self._bars.update(self._bar, completed=min(self._learner.steps_done, self.record.steps))
        return not self.interrupted
