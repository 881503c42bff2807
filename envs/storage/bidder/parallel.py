"""`StorageBidder-v0` with each EV as an agent."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.core.arrays import Flags, Floats, Observation
from evmarkets.envs.core.dynamics import Batch
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.parallel import MarketParallelEnv
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.storage.bidder.dynamics import (
    DEADLINES,
    BidderDynamics,
    read_departure,
    read_report,
)
from evmarkets.envs.storage.bidder.env import StorageBidderEnv
from evmarkets.envs.storage.joint import may_sample, rules_for_each

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_RECORDS = 20_000_000  # each EV keeps every EV's deadline of every day


class StorageBidderParallelEnv(MarketParallelEnv[StorageBidderEnv]):
    """Every EV reports a distribution, and then a deadline each day. The key `bidder` is unused.

    Action, observation and reward: each EV's own, as in `StorageBidderEnv`. An EV sees nothing of
    the others. Their reports set its payment, and their departures the energy that it leaves with.

    End: after the last day, or after the first step for an EV that stays out.

    Each EV has a row of `batch`, on which the single bidder's rules run. In that row, the others'
    deadlines are the ones that they report.
    """

    single_class = StorageBidderEnv
    role = "ev"

    def __init__(
        self, scenario: ScenarioSource = None, render_mode: str | None = None, **overrides: Any
    ) -> None:
        keys = StorageBidderEnv.load_scenario(scenario, **overrides)
        if keys.season_days * keys.fleet_size**2 > MAX_RECORDS:
            raise InputError(
                "With each EV as an agent, season_days times the square of the EVs must not pass "
                f"{MAX_RECORDS:,}."
            )
        super().__init__(keys, render_mode)
        self.batch = self.single.dynamics.new_batch(keys.fleet_size)
        self._dynamics: dict[int, BidderDynamics] = {}  # of the EVs that take part
        self._day = 0
        if not self.single.dynamics.answers.ev.others.sampled and may_sample(keys):
            self.single._warn(
                ["For some reports, dispatch and payments rest on sampled deadlines."]
            )

    def truthful_action(self, agent: str) -> NDArray[np.float32]:
        """Played at every step, it reports the EV's true distribution and its true deadlines."""
        return self.report_action(self.single.dynamics.fleet.distributions[self.place(agent)])

    def report_action(self, distribution: ArrayLike | None) -> NDArray[np.float32]:
        """Any EV's first action for this report. None stays out."""
        return self.single.report_action(distribution)

    def departure_action(self, agent: str, slot: int) -> NDArray[np.float32]:
        """The action that reports this slot, counted from 0, as the EV's deadline today."""
        return self._view(self.place(agent)).departure_action(slot)

    def reports(self, actions: Floats) -> Floats:
        """The distribution that each of these first actions reports, or zeros to stay out."""
        reports = np.zeros((len(actions), self.scenario.slots))
        for action, report in zip(actions, reports, strict=True):
            read_report(action, report)
        return reports

    def blocks(self, which: int) -> Floats:
        """Each EV's `StorageBidderEnv.block`, as (EVs, slots)."""
        return self.single.dynamics.seasons(self.batch).blocks[:, which]

    def records(self) -> Floats:
        """Each EV's `StorageBidderEnv.records`, as (EVs, days, entries)."""
        return self.single.dynamics.seasons(self.batch).records

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self.check_started("render()")
        if self.render_mode == "ansi":
            texts = (self._view(ev)._describe() for ev in range(self._count()))
            return "\n".join(map("{}: {}".format, self.possible_agents, texts))
        from evmarkets.envs.core.drawing import pixels

        return pixels(self.figure())

    def figure(self) -> "Figure":
        """Each EV's departures and utility so far."""
        from evmarkets.envs.storage.bidder.render import draw_every_season

        return draw_every_season(self, max(self._day - 1, 0), list(self._dynamics))

    def _view(self, ev: int) -> StorageBidderEnv:
        """The single environment, looking at this EV's row."""
        view = copy.copy(self.single)
        view.scenario = self.scenario.model_copy(update={"bidder": ev})
        view.batch = Batch._make(part[ev : ev + 1] for part in self.batch)
        view.dynamics = copy.copy(view.dynamics)
        view.dynamics.answers = copy.copy(view.dynamics.answers)
        view.dynamics.answers.truth = view.dynamics.fleet.distributions[ev]
        return view

    def _count(self) -> int:
        return self.scenario.fleet_size

    def _start(self) -> None:
        self.batch.state[:] = self.single.batch.state
        self.batch.observations[:] = self.single.batch.observations
        self.batch.ended[:] = False
        truth = self.observation_names.index("true_probability_1") + np.arange(self.scenario.slots)
        self.batch.observations[:, truth] = self.single.dynamics.fleet.distributions
        self._dynamics, self._day = {}, 0

    def _advance(self, actions: Floats) -> tuple[list[dict[str, Any]], Flags]:
        evs = np.arange(self._count(), dtype=np.int32)
        if self._day:
            today = self.records()[:, self._day - 1, DEADLINES:]
            true = today.diagonal().astype(int)
            today[:] = [
                read_departure(action, deadline, self.scenario.slots)
                for action, deadline in zip(actions[:, -1].tolist(), true.tolist(), strict=True)
            ]
            today[evs, evs] = true
        else:
            reports = self.reports(actions)
            self._dynamics = rules_for_each(self.single.dynamics.scenario, reports)
            self.single.dynamics.advance(self.batch, evs[~reports.any(axis=1)], actions)
        for ev, dynamics in self._dynamics.items():
            dynamics.advance(self.batch, evs[ev : ev + 1], actions)
        self._day += 1
        infos = [dict(zip(self.accounts, row, strict=True)) for row in self.batch.accounts.tolist()]
        return infos, self.batch.ended

    def _observations(self) -> Observation:
        return self.batch.observations
