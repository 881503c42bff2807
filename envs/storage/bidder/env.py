"""`StorageBidder-v0`: one strategic EV leases its battery to the grid for a season."""

import math
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.dynamics import BatchedEnv
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.splits import Split
from evmarkets.envs.core.vector import MarketVectorEnv
from evmarkets.envs.storage.bidder import dynamics, render
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.bidder.dynamics import NO_WEIGHT, ON_TIME, BidderDynamics, SeasonState
from evmarkets.envs.storage.columns import by_slot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StorageBidderEnv(BatchedEnv[BidderScenario, BidderDynamics]):
    """One EV in the storage market of Satchidanandan and Dahleh. The others are truthful.

    The first step reports a distribution of deadlines, from which the operator fixes its dispatch
    and the EV's VCG payment. Each further step is a day: the EV learns its deadline, reports one,
    and leaves then. It is fined when its reported deadlines stray from its reported distribution.

    Action: a weight for each slot, read in the first step; then a departure, from -1 (the first
    slot) through 0 (the true deadline) to 1 (the last slot). Weights start at -0.5, and an EV that
    gives none stays out. `report_action` and `departure_action` give the actions.

    Observation: the day, today's deadline, the true and the reported distribution, and how far
    the reports have strayed (see `observation_names`).

    Reward: the EV's utility: payments and the value of its energy, less fines and the cost of
    missing its deadline.

    Start: before the first day. End: after the last day, or at once for an EV that stays out.

    Args:
        scenario: "paper", "unprotected", "any-type" or a TOML file. By default, "paper".
        render_mode: "rgb_array", "ansi" or None.
        **overrides: Scenario keys to change.

    Raises:
        InputError: If the scenario, a key or the render mode is wrong.

    Example:
        >>> env = gym.make("evmarkets/StorageBidder-v0", evs=2, season_days=3)
        >>> observation, _ = env.reset(seed=0)
        >>> [env.step(np.zeros(6))[2] for _ in range(4)]  # a uniform report, and three days on time
        [False, False, False, True]
    """

    scenario_class = BidderScenario
    dynamics_class = BidderDynamics
    reset_options = ("split", "day")

    @property
    def day(self) -> int:
        """The day that waits for a report, counted from 1. It is 0 before the season."""
        return dynamics.day_and_deadline(self.batch.state, 0, 0, *self.dynamics.shape)[0]

    @property
    def deadline(self) -> int:
        """Today's true deadline, as a slot counted from 0."""
        bidder, shape = self.scenario.bidder, self.dynamics.shape
        return dynamics.day_and_deadline(self.batch.state, 0, bidder, *shape)[1]

    @property
    def truth(self) -> Floats:
        """The bidder's true distribution this season, as a new array."""
        if self.scenario.type_spread and self._started:
            return self.season.truth.copy()
        return self.dynamics.answers.truth.copy()

    @property
    def season(self) -> SeasonState:
        """The state. Only a clairvoyant may read deadlines other than the bidder's so far."""
        return self.dynamics.state_of(self.batch).of_copy(0)

    def report_action(self, distribution: ArrayLike | None) -> NDArray[np.float32]:
        """The first step's action for this report.

        Args:
            distribution: The probability of each slot being the deadline. None stays out.

        Returns:
            An action. Played on a later step, it reports the true deadline.

        Raises:
            InputError: If these are not one probability for each slot, with a sum of 1.

        Example:
            >>> env = gym.make("evmarkets/StorageBidder-v0", evs=2).unwrapped
            >>> _ = env.reset(seed=0)
            >>> _ = env.step(env.report_action([0, 0, 0, 0.5, 0.5]))
            >>> env.season.report.tolist()
            [0.0, 0.0, 0.0, 0.5, 0.5]
        """
        return report_action(distribution, self.scenario.slots)

    def departure_action(self, slot: int) -> NDArray[np.float32]:
        """The action that reports this slot as today's deadline.

        Args:
            slot: The slot after which the EV leaves, counted from 0.

        Returns:
            An action for today only, since its scale depends on the true deadline.

        Raises:
            InputError: If there is no such slot.

        Example:
            >>> env = gym.make("evmarkets/StorageBidder-v0", evs=2).unwrapped
            >>> _ = env.reset(seed=0)
            >>> _ = env.step(env.report_action([0.2] * 5))
            >>> _ = env.step(env.departure_action(1))
            >>> env.season.counts.tolist()
            [0.0, 1.0, 0.0, 0.0, 0.0]
        """
        return departure_action(slot, self.deadline, self.scenario.slots)

    def observed(self) -> dict[str, float]:
        """The present observation by name. Slots count from 1, and 0 stands for no deadline yet."""
        season, day = self.season, self.day
        in_a_day, days_done = day > 0 and not self._ended, max(day - 1, 0)
        gaps = season.counts / days_done - season.report if days_done else season.counts
        return {
            "season_day": float(day),
            "window": min(float(self.dynamics.windows[days_done]), 1.0) if in_a_day else 1.0,
            "deadline_slot": self.deadline + 1.0 if in_a_day else 0.0,
            **by_slot(
                {
                    "true_probability": season.truth,
                    "reported_probability": season.report,
                    "frequency_gap": gaps,
                }
            ),
        }

    def _decided(self, action: Floats) -> dict[str, float]:
        slots = self.scenario.slots
        report, takes_part, departure = np.full(slots, np.nan), math.nan, math.nan
        if self.day == 0:
            takes_part = float(dynamics.read_report(action, report))
        elif not self._ended:
            departure = dynamics.read_departure(action[-1], self.deadline, slots) + 1.0
        return {
            "takes_part": takes_part,
            **by_slot({"reported_probability": report}),
            "departure_slot": departure,
        }

    def _start(self, split: Split, day: date | str | None = None) -> dict[str, Any]:
        if day is None:
            return super()._start(split)
        sampler = self.dynamics_by_split[split].sampler
        when, costs = sampler.chosen(day)
        self.dynamics = _dynamics_for(sampler.profile(split, costs))
        uniforms = self._uniforms_of_one()
        self.dynamics.start(self.batch, np.zeros(1, np.int32), uniforms, split)
        return {"day": str(when)}

    def _redraw(self) -> None:
        """Deadlines are independent, so those seen so far say nothing of the others."""
        today, bidder = max(self.day - 1, 0), self.scenario.bidder
        truths, deadlines = self.dynamics.fleet.distributions.copy(), self.season.deadlines
        truths[bidder], drawn = self.season.truth, np.zeros(deadlines.shape)
        dynamics.draw_deadlines(truths, self._uniforms_of_one()[0], drawn)
        if self.day:
            drawn[today, bidder] = deadlines[today, bidder]
        deadlines[today:] = drawn[today:]

    def _describe(self) -> str:
        return render.describe_season(self.season, self.scenario.bidder)

    def figure(self) -> "Figure":
        return render.draw_season(self.season, self.scenario.bidder, self.dynamics.windows)


class StorageBidderVectorEnv(MarketVectorEnv):
    """Many copies of `StorageBidderEnv`. `MarketVectorEnv` has the arguments and the errors.

    Example:
        >>> envs = gym.make_vec("evmarkets/StorageBidder-v0", num_envs=4)
        >>> _ = envs.reset(seed=0)
        >>> envs.step(np.zeros((4, 6)))[1].shape
        (4,)
    """

    single_class = StorageBidderEnv


@lru_cache(maxsize=8)
def _dynamics_for(profile: BidderScenario) -> BidderDynamics:
    """Baselines keep their plans by the dynamics, so a day that comes again gets the same ones."""
    return BidderDynamics(profile)


def report_action(distribution: ArrayLike | None, slots: int) -> NDArray[np.float32]:
    """`StorageBidderEnv.report_action`, for a day of so many slots."""
    if distribution is None:
        return np.append(np.full(slots, -1), 0).astype(np.float32)
    weights = np.asarray(distribution, np.float64)
    if weights.shape != (slots,) or not (weights >= 0).all() or abs(weights.sum() - 1) > 0.01:
        raise InputError(f"A report is {slots} probabilities that sum to 1, not {weights!s:.80}.")
    return np.append(NO_WEIGHT + weights / weights.max(), 0).astype(np.float32)


def departure_action(slot: int, deadline: int, slots: int) -> NDArray[np.float32]:
    """`StorageBidderEnv.departure_action`, for this true deadline."""
    if slot not in range(slots):
        raise InputError(f"A departure is a slot from 0 to {slots - 1}, not {slot!r}.")
    action = np.zeros(slots + 1, np.float32)
    if slot != deadline:
        choices = deadline if slot < deadline else slots - 1 - deadline
        beyond = (abs(slot - deadline) - 0.5) / choices
        action[-1] = np.sign(slot - deadline) * (ON_TIME + (1 - ON_TIME) * beyond)
    return action
