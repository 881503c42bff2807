"""Many copies of the EVs' game. Each EV has a batch, on which the single bidder's dynamics run."""

from collections.abc import Sequence
from copy import copy
from functools import lru_cache

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.copies import BatchedCopies
from evmarkets.envs.core.games import GameCopies
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics, read_departure, seen_in
from evmarkets.envs.storage.bidder.parallel import StorageBidderParallelEnv
from evmarkets.envs.storage.joint import dynamics_for_each
from evmarkets.envs.storage.joint_table import JointTable, JointTerms
from evmarkets.envs.storage.payments import Participant, Prospect
from evmarkets.envs.storage.program import Plan
from evmarkets.envs.storage.reports import Answers


class _Fixed(Answers):
    """One EV's terms in several copies, for the reports that it has made there."""

    def __init__(self, like: Answers, prospect: Prospect, costs_without: Floats) -> None:
        self.system, self._prospect = like.system, prospect
        self.ev: Participant = copy(like.ev)
        self.ev.plan_without = Plan._make([None, costs_without, None])

    def to(self, reports: Floats) -> Prospect:
        return self._prospect


class BidderGames(GameCopies):
    def __init__(self, env: StorageBidderParallelEnv, count: int) -> None:
        self._env, self._dynamics = env, env.single.dynamics_by_split["training"]
        self._draws, self._all = BatchedCopies(env.single, count), np.arange(count, dtype=np.int32)
        self._batches = [self._dynamics.new_batch(count) for _ in env.possible_agents]
        self._table, self._day = JointTable.of(self._dynamics.scenario), 0
        self._taking_part: list[tuple[int, BidderDynamics, Indices]] = []  # an EV in some copies

    def reset(self, seeds: Sequence[int]) -> Observation:
        self._draws.seed(self._all, seeds)
        return self._next_season()

    def step(self, actions: Floats) -> tuple[Observation, Floats, bool]:
        if self._day:
            self._tell_departures(actions)
        else:
            self._answer(actions)
        rewards = np.zeros(actions.shape[:2])
        for ev, dynamics, copies in self._taking_part:
            dynamics.advance(batch := self._batches[ev], copies, actions[ev])
            rewards[ev, copies] = batch.accounts[copies, 0] - batch.accounts[copies, 1]
        self._day += 1
        if self._day > self._dynamics.scenario.season_days:
            return self._next_season(), rewards, True
        return self._observations(), rewards, False

    def _next_season(self) -> Observation:
        self._draws.start(self._all, {"split": "training"})
        for batch, truth in zip(self._batches, self._dynamics.fleet.distributions, strict=True):
            batch.state[:], batch.observations[:] = self._draws.state, self._draws.observations
            seen_in(batch.observations).true_probability[:] = truth
        self._day = 0
        return self._observations()

    def _observations(self) -> Observation:
        return np.array([batch.observations for batch in self._batches])

    def _tell_departures(self, actions: Floats) -> None:
        """In an EV's batch, the others' deadlines are those that they report."""
        today = [self._dynamics.state_of(b).deadlines[:, self._day - 1] for b in self._batches]
        true = today[0].copy()
        reported = _departures(actions, true, self._dynamics.scenario.slots)
        for ev, deadlines in enumerate(today):
            deadlines[:], deadlines[:, ev] = reported, true[:, ev]

    def _answer(self, actions: Floats) -> None:
        scenario, reports = self._dynamics.scenario, np.array([*map(self._env.reports, actions)])
        present, self._taking_part = reports.sum(axis=2) > 0, []
        for batch, own, there in zip(self._batches, actions, present, strict=True):
            self._dynamics.advance(batch, self._all[~there], own)
        alone = np.ones(len(self._all), np.bool_)  # the copies that need a solve of their own
        if self._table:
            terms = self._table.terms(reports)
            alone = terms.tied
            for fleet in np.unique(present[:, ~alone], axis=1).T:
                self._seat(terms, fleet, self._all[(fleet == present.T).all(axis=1) & ~alone])
        for one in self._all[alone, None]:
            own_dynamics = dynamics_for_each(scenario, reports[:, one[0]].copy())
            self._taking_part += [(ev, dynamics, one) for ev, dynamics in own_dynamics.items()]

    def _seat(self, terms: JointTerms, fleet: Flags, copies: Indices) -> None:
        for ev, like in _dynamics_among(self._dynamics.scenario, tuple(fleet.tolist())).items():
            prospect = Prospect._make(part[copies] for part in terms.prospects[ev])
            dynamics = copy(like)
            dynamics.answers = _Fixed(like.answers, prospect, terms.costs_without[ev, copies])
            self._taking_part.append((ev, dynamics, copies))


@lru_cache(maxsize=256)
def _dynamics_among(
    scenario: BidderScenario, present: tuple[bool, ...]
) -> dict[int, BidderDynamics]:
    return dynamics_for_each(scenario, np.outer(present, np.ones(scenario.slots) / scenario.slots))


@kernel()
def _departures(actions: Floats, deadlines: Floats, slots: int) -> Floats:
    """`deadlines` and the result are (copies, EVs)."""
    reported = np.empty(deadlines.shape)
    for one, ev in np.ndindex(deadlines.shape):
        reported[one, ev] = read_departure(actions[ev, one, slots], int(deadlines[one, ev]), slots)
    return reported
