"""What the PettingZoo environments share: their agents, and the checks on each call."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from evmarkets.envs.core.arrays import Flags, Floats, Observation
from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.core.market import MarketEnv, checked_action
from evmarkets.envs.core.registry import entry_of
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.core.splits import Split

SingleT = TypeVar("SingleT", bound=MarketEnv)
Infos = dict[str, dict[str, Any]]
Observations = dict[str, Observation]


class MarketParallelEnv(ParallelEnv, ABC, Generic[SingleT]):  # type: ignore[misc]
    """Base class. `single` is the single-agent environment, which draws each episode.

    Every agent has that environment's action and observation. An agent's reward is
    `revenue` less `cost` in its info.

    Args:
        scenario: A scenario's name or TOML file. By default, the first that is registered.
        render_mode: "rgb_array", "ansi" or None.
        **overrides: Scenario keys to change.

    Attributes:
        possible_agents: Every agent's name.
        agents: Those that are still in the episode.
        scenario: The keys in force.
        caveats: What a reader of this scenario's results must be told.

    Raises:
        InputError: If the scenario, a key or the render mode is wrong.

    Example:
        >>> evmarkets.parallel_env("StationBidding").possible_agents
        ['station_0', 'station_1', 'station_2']
    """

    single_class: type[SingleT]
    role: str  # agents are named <role>_0, <role>_1 and so on
    repeats = False  # whether the constructor takes `repeat_days` and `memory`
    repeat_days = 1
    memory = False  # whether agents observe the day before

    def __init__(
        self, scenario: ScenarioSource = None, render_mode: str | None = None, **overrides: Any
    ) -> None:
        self.single = single = self.single_class(scenario, render_mode, **overrides)
        self.scenario, self.render_mode = single.scenario, render_mode
        entry = entry_of(self.single_class)
        self.metadata = {**single.metadata, "name": entry.name if entry else self.role}
        self.action_names, self.observation_names = single.action_names, single.observation_names
        self.accounts, self.caveats = single.accounts, single.caveats
        self.possible_agents = [f"{self.role}_{place}" for place in range(self._count())]
        self.agents: list[str] = []
        self._places = {agent: place for place, agent in enumerate(self.possible_agents)}
        self._started = False
        self.split: Split = single.split  # of the latest reset

        # A space for each agent, so that seeding one leaves the others' samples alone.
        self.action_spaces = {
            agent: gym.spaces.Box(-1.0, 1.0, (len(self.action_names),)) for agent in self._places
        }
        self._declare(single._low, single._high)

    def _declare(self, low: Observation, high: Observation) -> None:
        """Build the spaces of observations with these ranges."""
        self.observation_spaces = {agent: gym.spaces.Box(low, high) for agent in self._places}
        low, high = (np.tile(end, (len(self._places), 1)) for end in (low, high))
        self.state_space = gym.spaces.Box(self._state(low), self._state(high))

    def place(self, agent: str) -> int:
        """Find an agent's position.

        Args:
            agent: One of `possible_agents`.

        Returns:
            Its index in `possible_agents`, and in the scenario's lists.

        Raises:
            InputError: If there is no such agent.

        Example:
            >>> evmarkets.parallel_env("StationBidding").place("station_2")
            2
        """
        if not isinstance(agent, str) or agent not in self._places:
            raise unknown("agent", agent, self.possible_agents)
        return self._places[agent]

    def action_space(self, agent: str) -> gym.spaces.Box:
        """Give an agent's action space.

        Args:
            agent: One of `possible_agents`.

        Returns:
            A box from -1 to 1, with an entry for each of `action_names`.

        Raises:
            InputError: If there is no such agent.

        Example:
            >>> evmarkets.parallel_env("StationBidding").action_space("station_0").shape
            (48,)
        """
        return self.action_spaces[self.possible_agents[self.place(agent)]]

    def observation_space(self, agent: str) -> gym.spaces.Box:
        """Give an agent's observation space.

        Args:
            agent: One of `possible_agents`.

        Returns:
            A box with an entry for each of `observation_names`.

        Raises:
            InputError: If there is no such agent.

        Example:
            >>> evmarkets.parallel_env("StationBidding").observation_space("station_0").shape
            (73,)
        """
        return self.observation_spaces[self.possible_agents[self.place(agent)]]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode.

        Args:
            seed: Fixes this episode and those that follow, whatever the actions.
            options: "split" and "day", as in the single environment.

        Returns:
            Each agent's first observation, and each agent's info.

        Raises:
            InputError: If an option is unknown.

        Example:
            >>> env = evmarkets.parallel_env("StationBidding")
            >>> observations, infos = env.reset(seed=0)
            >>> list(observations) == env.agents
            True
        """
        # PettingZoo's own test sends an option called "options". Other unknown ones are refused.
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        _, info = self.single.reset(seed=seed, options=options)
        self.split = self.single.split
        self._start()
        self.agents, self._started = list(self.possible_agents), True
        return self._shown(self.agents), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Apply all agents' actions at once. Entries beyond [-1, 1] are clipped.

        Args:
            actions: An action for each of `agents`, and for no other.

        Returns:
            Five dicts by agent: the observation, the reward in money, whether its episode has
            ended, False for truncation, and an info with the step's `accounts`.

        Raises:
            InputError: If an agent is missing, unknown or has left, or if an action has the wrong
                shape or holds NaN. Nothing changes then.
            gymnasium.error.ResetNeeded: If no episode is under way.

        Example:
            >>> env = evmarkets.parallel_env("StationBidding")
            >>> _ = env.reset(seed=0)
            >>> _, rewards, ended, _, _ = env.step(dict.fromkeys(env.agents, np.zeros(48)))
            >>> ended["station_0"], env.agents
            (True, [])
        """
        if self._started and not self.agents and isinstance(actions, Mapping) and not actions:
            return {}, {}, {}, {}, {}  # as in PettingZoo's own environments; SuperSuit relies on it
        if not self.agents:
            state = "has ended" if self._started else "has not started"
            raise gym.error.ResetNeeded(f"The episode {state}. Call reset() before step().")
        acting = self.agents
        self.check_agents(actions, acting, "action")
        rows = np.zeros((len(self._places), len(self.action_names)))
        for agent in acting:
            rows[self._places[agent]] = self.checked_action(agent, actions[agent])
        dated = self.single._every_step  # before a repeated game draws its next day
        every_info, ended = self._advance(rows)
        infos = {agent: every_info[self._places[agent]] | dated for agent in acting}
        terminated = {agent: bool(ended[self._places[agent]]) for agent in acting}
        rewards = {agent: info["revenue"] - info["cost"] for agent, info in infos.items()}
        self.agents = [agent for agent in acting if not terminated[agent]]
        return self._shown(acting), rewards, terminated, dict.fromkeys(acting, False), infos

    def state(self) -> Observation:
        """Give all that the agents observe, as for a centralised critic.

        Returns:
            One array in `state_space`.

        Raises:
            gymnasium.error.ResetNeeded: Before the first `reset`.

        Example:
            >>> env = evmarkets.parallel_env("StationBidding")
            >>> _ = env.reset(seed=0)
            >>> env.state_space.contains(env.state())
            True
        """
        self.check_started("state()")
        return self._state(self._observations())

    def render(self) -> Any:
        """Show the episode so far.

        Returns:
            Text for "ansi", an array of shape (height, width, 3) for "rgb_array", or else None.

        Raises:
            gymnasium.error.ResetNeeded: If there is a render mode, before the first `reset`.

        Example:
            >>> env = evmarkets.parallel_env("StationBidding", render_mode="ansi")
            >>> _ = env.reset(seed=0)
            >>> env.render().splitlines()[-1]
            'The auction is open'
        """
        return self.single.render()

    def check_started(self, call: str) -> None:
        """Raise `ResetNeeded` before the first `reset`. `call` names the caller in the message."""
        if not self._started:
            raise gym.error.ResetNeeded(f"Call reset() before {call}.")

    def check_agents(self, given: Any, needed: list[str], kind: str) -> None:
        """Refuse anything but a dict with an entry for just the agents that are needed."""
        if not isinstance(given, Mapping):
            raise InputError(f"Expected a dict with each agent's {kind}, not {given!r:.80}.")
        if given.keys() != set(needed):
            for agent in given:
                if self.possible_agents[self.place(agent)] not in needed:
                    raise InputError(f"{agent} has left the episode, and takes no {kind}.")
            missing = ", ".join(agent for agent in needed if agent not in given)
            raise InputError(f"There is no {kind} for {missing:.200}.")

    def checked_action(self, agent: str, action: ArrayLike) -> Floats:
        """A clipped copy of an action, or an `InputError` that names the agent."""
        try:
            return checked_action(action, (len(self.action_names),))
        except InputError as error:
            raise InputError(f"{agent}: {error}") from None

    def _shown(self, agents: list[str]) -> Observations:
        rows = self._observations()
        return {agent: rows[self._places[agent]].copy() for agent in agents}

    def _state(self, observations: Observation) -> Observation:
        return observations.flatten()

    @abstractmethod
    def _count(self) -> int:
        """The number of agents."""

    @abstractmethod
    def _start(self) -> None:
        """Take up the episode that `single` has just drawn."""

    @abstractmethod
    def _advance(self, actions: Floats) -> tuple[list[dict[str, Any]], Flags]:
        """Apply a checked action for each agent. Return their infos, and which of them are done."""

    @abstractmethod
    def _observations(self) -> Observation:
        """A row for each agent."""
