"""`StorageBidder-v0` with each EV as an agent."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.core.arrays import Flags, Floats, Observation
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.parallel import MarketParallelEnv
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.core.splits import Split
from evmarkets.envs.storage.bidder import dynamics, render
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics, SeasonState
from evmarkets.envs.storage.bidder.env import StorageBidderEnv, departure_action
from evmarkets.envs.storage.joint import dynamics_for_each, may_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_RECORDS = 20_000_000  # each EV keeps every EV's deadline of every day


class StorageBidderParallelEnv(MarketParallelEnv[StorageBidderEnv]):
    """Every EV reports a distribution, and then a deadline each day. The key `bidder` is unused.

    Action, observation and reward: each EV's own, as in `StorageBidderEnv`. An EV sees nothing of
    the others. Their reports set its payment, and their departures the energy that it leaves with.

    End: after the last day, or after the first step for an EV that stays out.

    Each EV has a row of `batch`, on which the single bidder's dynamics run. In that row, the
    others' deadlines are the ones that they report.

    Args:
        scenario: "paper", "unprotected" or a TOML file. By default, "paper".
        render_mode: "rgb_array", "ansi" or None.
        split: "training", "selection" or "evaluation": the days of a data file that are played.
        **overrides: Scenario keys to change.

    Raises:
        InputError: If the scenario, a key or the render mode is wrong, if `type_spread` is set,
            or if the season is too large to keep for every EV.

    Example:
        >>> env = evmarkets.parallel_env("StorageBidder", evs=2)
        >>> _ = env.reset(seed=0)
        >>> _ = env.step({agent: env.truthful_action(agent) for agent in env.agents})
        >>> env.agents
        ['ev_0', 'ev_1']
    """

    single_class = StorageBidderEnv
    role = "ev"

    def __init__(
        self,
        scenario: ScenarioSource = None,
        render_mode: str | None = None,
        *,
        split: Split = "training",
        **overrides: Any,
    ) -> None:
        keys = StorageBidderEnv.load_scenario(scenario, **overrides)
        if keys.type_spread:
            raise InputError(
                "type_spread, which the scenario any-type sets, draws the type of one bidder. "
                "With each EV as an agent it must be 0."
            )
        if keys.season_days * keys.fleet_size**2 > MAX_RECORDS:
            raise InputError(
                "With each EV as an agent, season_days times the square of the EVs must not pass "
                f"{MAX_RECORDS:,}."
            )
        super().__init__(keys, render_mode, split=split)
        self.batch = self.single.dynamics.new_batch(keys.fleet_size)
        self._dynamics: dict[int, BidderDynamics] = {}  # of the EVs that take part
        self._day = 0
        if not self.single.dynamics.answers.ev.others.sampled and may_sample(keys):
            self.single._warn(
                ["For some reports, dispatch and payments rest on sampled deadlines."]
            )

    def truthful_action(self, agent: str) -> NDArray[np.float32]:
        """The action of an EV that always tells the truth.

        Args:
            agent: The EV, such as "ev_0".

        Returns:
            One action for every step. It reports the true distribution, and then each deadline.

        Raises:
            InputError: If there is no such agent.

        Example:
            >>> env = evmarkets.parallel_env("StorageBidder", evs=2)
            >>> _ = env.reset(seed=0)
            >>> _ = env.step({agent: env.truthful_action(agent) for agent in env.agents})
            >>> np.allclose(env.seasons.report, env.scenario.distributions)
            True
        """
        return self.report_action(self.single.dynamics.fleet.distributions[self.place(agent)])

    def report_action(self, distribution: ArrayLike | None) -> NDArray[np.float32]:
        """Any EV's first action for this report.

        Args:
            distribution: The probability of each slot being the deadline. None stays out.

        Returns:
            An action. Played on a later step, it reports the true deadline.

        Raises:
            InputError: If these are not one probability for each slot, with a sum of 1.

        Example:
            >>> env = evmarkets.parallel_env("StorageBidder", evs=2)
            >>> _ = env.reset(seed=0)
            >>> out, uniform = env.report_action(None), env.report_action([0.2] * 5)
            >>> _ = env.step({"ev_0": out, "ev_1": uniform})
            >>> env.agents
            ['ev_1']
        """
        return self.single.report_action(distribution)

    def departure_action(self, agent: str, slot: int) -> NDArray[np.float32]:
        """The action that reports this slot as an EV's deadline today.

        Args:
            agent: The EV, such as "ev_0".
            slot: The slot after which it leaves, counted from 0.

        Returns:
            An action for that EV and today only, since its scale depends on the true deadline.

        Raises:
            InputError: If there is no such agent or slot.

        Example:
            >>> env = evmarkets.parallel_env("StorageBidder", evs=2)
            >>> _ = env.reset(seed=0)
            >>> _ = env.step({agent: env.truthful_action(agent) for agent in env.agents})
            >>> _ = env.step({agent: env.departure_action(agent, 1) for agent in env.agents})
            >>> env.seasons.departures[:, 0].tolist()
            [1.0, 1.0]
        """
        ev, shape = self.place(agent), self.single.dynamics.shape
        _, deadline = dynamics.day_and_deadline(self.batch.state, ev, ev, *shape)
        return departure_action(slot, deadline, self.scenario.slots)

    def reports(self, actions: Floats) -> Floats:
        """The distribution that each of these first actions reports, or zeros to stay out."""
        reports = np.zeros((len(actions), self.scenario.slots))
        for action, report in zip(actions, reports, strict=True):
            dynamics.read_report(action, report)
        return reports

    @property
    def seasons(self) -> SeasonState:
        """The state, with a copy for each EV."""
        return self.single.dynamics.state_of(self.batch)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self.check_started("render()")
        if self.render_mode == "ansi":
            seasons = self.seasons
            return "\n".join(
                f"{agent}: {render.describe_season(seasons.of_copy(ev), ev)}"
                for ev, agent in enumerate(self.possible_agents)
            )
        from evmarkets.envs.core.drawing import pixels

        return pixels(self.figure())

    def figure(self) -> "Figure":
        """Each EV's departures and utility so far."""
        return render.draw_every_season(self.seasons, self.possible_agents)

    def _count(self) -> int:
        return self.scenario.fleet_size

    def _start(self) -> None:
        self.batch.state[:] = self.single.batch.state
        self.batch.observations[:] = self.single.batch.observations
        self.batch.ended[:] = False
        seen = dynamics.seen_in(self.batch.observations)
        seen.true_probability[:] = self.seasons.truth[:] = self.single.dynamics.fleet.distributions
        self._dynamics, self._day = {}, 0

    def _advance(self, actions: Floats) -> tuple[list[dict[str, Any]], Flags]:
        evs = np.arange(self._count(), dtype=np.int32)
        if self._day:
            today = self.seasons.deadlines[:, self._day - 1]
            true = today.diagonal().astype(int)
            today[:] = [
                dynamics.read_departure(action, deadline, self.scenario.slots)
                for action, deadline in zip(actions[:, -1].tolist(), true.tolist(), strict=True)
            ]
            today[evs, evs] = true
        else:
            reports = self.reports(actions)
            self._dynamics = dynamics_for_each(self.single.dynamics.scenario, reports)
            self.single.dynamics.advance(self.batch, evs[~reports.any(axis=1)], actions)
        for ev, own in self._dynamics.items():
            own.advance(self.batch, evs[ev : ev + 1], actions)
        self._day += 1
        infos = [dict(zip(self.accounts, row, strict=True)) for row in self.batch.accounts.tolist()]
        return infos, self.batch.ended

    def _observations(self) -> Observation:
        return self.batch.observations
