"""The native vector form of a market with batched dynamics."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from evmarkets.envs.core.aliases import OldAttributes
from evmarkets.envs.core.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.core.dynamics import Batch, BatchedEnv
from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.core.market import checked_action, checked_options
from evmarkets.envs.core.scenario import ScenarioSource

MAX_COPIES = 65_536
MAX_NUMBERS = 100_000_000  # held for all copies together
_DRAWS_AHEAD = 1024
_MODES = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}

Seeds = int | Sequence[int | None] | None


class MarketVectorEnv(OldAttributes, VectorEnv):
    """Many copies of a market in one process, stepped together. `gym.make_vec` returns it.

    After `reset(seed=s)`, copy i plays the same episodes as a single environment seeded s + i.
    `render` draws each copy as the single form does.

    Args:
        num_envs: The number of copies, from 1 to 65,536. Large scenarios allow fewer.
        scenario: A scenario's name or TOML file. By default, the environment's first.
        render_mode: "rgb_array", "ansi" or None.
        autoreset_mode: Gymnasium's next-step or same-step mode.
        **overrides: Scenario keys to change, and `split` as in the single form.

    Raises:
        InputError: If an argument or a key is wrong.

    Example:
        >>> envs = gym.make_vec("evmarkets/StorageOperator-v0", num_envs=3)
        >>> observations, _ = envs.reset(seed=0)
        >>> observations, rewards, ended, _, info = envs.step(np.zeros((3, 7)))
        >>> rewards.shape, info["cost"].shape
        ((3,), (3,))
    """

    single_class: ClassVar[type[BatchedEnv]]
    metadata = {**BatchedEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **overrides: Any,
    ) -> None:
        self.single_env = single = self.single_class(scenario, render_mode, **overrides)
        self.scenario, self.dynamics = single.scenario, single.dynamics
        self.render_mode, self.caveats = render_mode, single.caveats
        shown = 3 * len(single.observation_names)  # each with its bounds
        width = self.dynamics.state_size + max(self.dynamics.draws, _DRAWS_AHEAD, shown)
        most = min(MAX_COPIES, MAX_NUMBERS // width)
        if not isinstance(num_envs, int | np.integer) or not 1 <= num_envs <= most:
            raise InputError(f"num_envs must be from 1 to {most:,} here, not {num_envs!r}.")
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        if mode not in _MODES:
            raise unknown("autoreset_mode", mode, _MODES)
        self.metadata = {**self.metadata, "autoreset_mode": _MODES[mode]}
        self.num_envs, self.autoreset_mode = int(num_envs), _MODES[mode]
        self._split = single.split
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.observation_space = batch_space(single.observation_space, self.num_envs)

        self._batch = self.dynamics.new_batch(self.num_envs)
        self._everyone = np.arange(self.num_envs, dtype=np.int32)
        # One call to each copy's generator serves many episodes, which keeps resets cheap.
        episodes = max(_DRAWS_AHEAD // max(self.dynamics.draws, 1), 1)
        self._uniforms = np.zeros((self.num_envs, episodes, self.dynamics.draws))
        self._used = np.full(self.num_envs, episodes)
        self._generators: list[np.random.Generator] = []

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every copy.

        Args:
            seed: The first copy's seed, or a list with a seed or None for each copy.
            options: "split" is as in the single form, and also holds for the episodes that follow.

        Returns:
            The observations, with a row per copy, and an info in which every account is 0.

        Raises:
            InputError: If an option is unknown, or the seeds do not fit the copies.
        """
        usual = self._split if seed is None else self.single_env.first_split
        split = checked_options(options, ("split",), usual)["split"]
        if seed is not None or not self._generators:
            self._seed(seed)
        self._split, self.dynamics = split, self.single_env.dynamics_by_split[split]
        self._start(self._everyone)
        idle = np.zeros((len(self.dynamics.accounts), self.num_envs))
        return self._batch.observations.copy(), self._info(idle, np.ones(self.num_envs, np.bool_))

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        """Apply an action in every copy, and start a new episode where one has ended.

        Args:
            actions: A row for each copy.

        Returns:
            Each copy's observation, reward, termination and truncation (always False), and an
            info with an array for each account.

        Raises:
            InputError: If the actions have the wrong shape or hold NaN.
            gymnasium.error.ResetNeeded: Before the first reset.
        """
        if not self._generators:
            raise gym.error.ResetNeeded("The episodes have not started. Call reset() first.")
        batch = self._batch
        checked = checked_action(actions, (self.num_envs, len(self.dynamics.action_names)))
        playing = ~batch.ended  # in next-step mode, a copy that has ended spends this step to reset
        self.dynamics.advance(batch, self._everyone[playing], checked)
        if not playing.all():
            batch.accounts[~playing] = 0.0
            self._start(self._everyone[~playing])
        ended, accounts = batch.ended.copy(), batch.accounts.T.copy()
        everyone = np.ones_like(ended)
        info = self._info(accounts, everyone)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            # As in Gymnasium's own vector classes, a last step's info moves to `final_info`.
            info = self._info(accounts * ~ended, everyone) | {
                "final_obs": batch.observations.copy(),
                "final_info": self._info(accounts * ended, ended.copy()),
                "_final_obs": ended.copy(),
                "_final_info": ended.copy(),
            }
            self._start(self._everyone[ended])
        rewards = accounts[0] - accounts[1]
        return batch.observations.copy(), rewards, ended, np.zeros_like(ended), info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if not self._generators:
            raise gym.error.ResetNeeded("Call reset() before render().")
        self.single_env.reset(options={"split": self._split})
        frames = []
        arrays: tuple[Any, ...] = self._batch
        for copy in range(self.num_envs):
            self.single_env.batch = Batch._make(part[copy, None].copy() for part in arrays)
            frames.append(self.single_env.render())
        return tuple(frames)

    def _seed(self, seed: Any) -> None:
        """As in Gymnasium's own vector classes, a copy whose seed is None keeps its generator."""
        if isinstance(seed, int):
            seeds: list[Any] = list(range(seed, seed + self.num_envs))
        elif seed is None or isinstance(seed, list | tuple):
            seeds = [None] * self.num_envs if seed is None else list(seed)
        else:
            raise InputError(f"seed must be a Python int or a list of them, not {seed!r:.80}.")
        if len(seeds) != self.num_envs:
            raise InputError(f"There are {len(seeds)} seeds for {self.num_envs} copies.")
        kept = [each is None and bool(self._generators) for each in seeds]
        self._generators = [
            self._generators[copy] if kept[copy] else gym.utils.seeding.np_random(each)[0]
            for copy, each in enumerate(seeds)
        ]
        self._used[np.logical_not(kept)] = self._uniforms.shape[1]
        super().reset(seed=seeds[0])

    def _start(self, copies: Indices) -> None:
        if self.dynamics.draws:
            for copy in copies[self._used[copies] == self._uniforms.shape[1]].tolist():
                self._generators[copy].random(out=self._uniforms[copy])
        used = self._used[copies] % self._uniforms.shape[1]
        self._used[copies] = used + 1
        self._batch.ended[copies] = False
        self.dynamics.start(self._batch, copies, self._uniforms[copies, used], self._split)

    def _info(self, accounts: Floats, present: Flags) -> dict[str, Any]:
        info: dict[str, Any] = dict(zip(self.dynamics.accounts, accounts, strict=True))
        return info | {f"_{name}": present for name in self.dynamics.accounts}
