"""`StorageBidder-v0`: one strategic EV leases its battery to the grid for a season."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.dynamics import BatchedEnv
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.vector import MarketVectorEnv
from evmarkets.envs.storage.bidder import dynamics as layout
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.bidder.dynamics import NO_WEIGHT, ON_TIME, BidderDynamics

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
    """

    scenario_class = BidderScenario
    dynamics_class = BidderDynamics

    @property
    def day(self) -> int:
        """The day that waits for a report, counted from 1. It is 0 before the season."""
        return int(self.batch.state[0, layout.STEPS])

    @property
    def deadline(self) -> int:
        """Today's true deadline, as a slot counted from 0."""
        return layout.deadline_today(self.batch.state, self.scenario.bidder, *self.dynamics.shape)

    def block(self, which: int) -> Floats:
        """A block of `bidder_rules`, with an entry per slot."""
        return self.dynamics.seasons(self.batch).blocks[0, which]

    def records(self) -> Floats:
        """A row per day. Only a clairvoyant may read deadlines other than the bidder's so far."""
        return self.dynamics.seasons(self.batch).records[0]

    def report_action(self, distribution: ArrayLike | None) -> NDArray[np.float32]:
        """The first step's action for this report. None stays out."""
        return report_action(distribution, self.scenario.slots)

    def departure_action(self, slot: int) -> NDArray[np.float32]:
        """The action that reports this slot, counted from 0, as today's deadline."""
        return departure_action(slot, self.deadline, self.scenario.slots)

    def _describe(self) -> str:
        from evmarkets.envs.storage.bidder.render import describe_season

        return describe_season(self)

    def figure(self) -> "Figure":
        from evmarkets.envs.storage.bidder.render import draw_season

        return draw_season(self)


class StorageBidderVectorEnv(MarketVectorEnv):
    single_class = StorageBidderEnv


def report_action(distribution: ArrayLike | None, slots: int) -> NDArray[np.float32]:
    if distribution is None:
        return np.append(np.full(slots, -1), 0).astype(np.float32)
    weights = np.asarray(distribution, np.float64)
    if weights.shape != (slots,) or not (weights >= 0).all() or abs(weights.sum() - 1) > 0.01:
        raise InputError(f"A report is {slots} probabilities that sum to 1, not {weights!s:.80}.")
    return np.append(NO_WEIGHT + weights / weights.max(), 0).astype(np.float32)


def departure_action(slot: int, deadline: int, slots: int) -> NDArray[np.float32]:
    if slot not in range(slots):
        raise InputError(f"A departure is a slot from 0 to {slots - 1}, not {slot!r}.")
    action = np.zeros(slots + 1, np.float32)
    if slot != deadline:
        choices = deadline if slot < deadline else slots - 1 - deadline
        beyond = (abs(slot - deadline) - 0.5) / choices
        action[-1] = np.sign(slot - deadline) * (ON_TIME + (1 - ON_TIME) * beyond)
    return action
