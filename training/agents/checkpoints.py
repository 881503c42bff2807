"""Scores, logs and saves a run while it trains."""

import time
from pathlib import Path

from rich.progress import Progress
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from evmarkets.baselines.batches import Episodes
from evmarkets.training.agents.evolution import Evolution
from evmarkets.training.agents.learner import Learner
from evmarkets.training.agents.run import TENSORBOARD, Checkpoint, Record
from evmarkets.training.evaluation.statistics import normalised
from evmarkets.training.task import Task


class Checkpoints:
    def __init__(
        self, task: Task, learner: Learner | Evolution, record: Record, folder: Path, bars: Progress
    ) -> None:
        self.record, self.interrupted = record, False
        self._task, self._learner, self._folder, self._bars = task, learner, folder, bars
        self._bar = bars.add_task(record.algo, total=record.steps)
        self._episodes = Episodes(task.make_env())
        self._clock = time.process_time()
        events = TensorBoardOutputFormat(str(folder / TENSORBOARD))
        lines = [
            "selection/mean_return",
            *(f"baselines/{name}" for name in record.baseline_returns),
        ]
        events.writer.add_custom_scalars({"evmarkets": {"mean return": ["Multiline", lines]}})
        self.logger = Logger(None, [events])

    def interrupt(self) -> None:
        """Stop training at the next step."""
        self.interrupted = True

    def save(self) -> None:
        """Play the selection episodes, keep the policy if it is the best yet, and save the rest."""
        record, policy, steps = self.record, self._learner.policy(), self._learner.steps_done
        if record.curve and steps == record.steps_done:
            return
        mean_return = self._episodes.played(
            policy, record.selection_episodes, "selection"
        ).mean_return
        anchors = (record.baseline_returns[name] for name in self._task.anchors)
        point = Checkpoint(
            steps=steps, mean_return=mean_return, score=normalised(mean_return, *anchors)
        )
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
        if point.score is not None:
            self._bars.update(self._bar, description=f"{record.algo}, score {point.score:.3f}")

    def _log(self, point: Checkpoint) -> None:
        logger = self.logger
        logger.record("selection/mean_return", point.mean_return)
        if point.score is not None:
            logger.record("selection/score", point.score)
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
