"""The state of many copies of a market, which a native vector environment steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any, ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.core.dynamics import Batch, BatchedEnv
from evmarkets.envs.core.market import MarketEnv

EnvT = TypeVar("EnvT", bound=MarketEnv)
_DRAWS_AHEAD = 1024


class Copies(ABC, Generic[EnvT]):
    """Copies of the market of `env`. Each plays exactly what a single environment would.

    `start` and `advance` write the arrays in place, and leave the rows of other copies alone.
    """

    options: ClassVar[tuple[str, ...]] = ("split",)  # with any other, Gymnasium's loop takes over

    def __init__(self, env: EnvT, count: int) -> None:
        self.env, self.count = env, count
        self.observations: Observation = np.zeros((count, len(env.observation_names)), np.float32)
        self.accounts: Floats = np.zeros((count, len(env.accounts)))  # of the latest step
        self.ended: Flags = np.zeros(count, np.bool_)
        self._generators = np.empty(count, object)  # copies with the same seed share one

    @classmethod
    def numbers_per_copy(cls, env: EnvT) -> int:
        """About how much memory a copy takes, in numbers of 8 bytes."""
        return max(3 * len(env.observation_names), _DRAWS_AHEAD)

    def seed(self, copies: Indices, seeds: Sequence[int | None]) -> None:
        made: dict[int | None, np.random.Generator] = {}
        for copy, seed in zip(copies.tolist(), seeds, strict=True):
            if seed is None or seed not in made:
                made[seed] = gym.utils.seeding.np_random(seed)[0]
            self._generators[copy] = made[seed]

    @abstractmethod
    def start(self, copies: Indices, options: Mapping[str, Any]) -> None:
        """Begin an episode with a reset's checked options. `accounts` and `ended` are cleared."""

    @abstractmethod
    def advance(self, copies: Indices, actions: Floats) -> None:
        """Step these copies. `actions` is checked, and has a row for every copy."""

    @abstractmethod
    def restore(self, copy: int, env: EnvT) -> None:
        """Put a copy's episode, as it stands, into a single environment of the same scenario."""

    def rewards(self) -> Floats:
        return self.accounts[:, 0] - self.accounts[:, 1]

    def info(self) -> dict[str, Any]:
        """A new array for each key of the single form's latest info, with a row for each copy."""
        return dict(zip(self.env.accounts, self.accounts.T.copy(), strict=True))

    def generator_of(self, copy: int) -> np.random.Generator:
        """A new generator in the state in which a single environment's would be."""
        return deepcopy(self._generators[copy])

    def sharing_a_draw(self, copies: Indices) -> Iterator[tuple[np.random.Generator, list[int]]]:
        """Groups of these copies that are to draw the same episode, each with its generator."""
        groups: dict[np.random.Generator, list[int]] = {}
        for copy in copies.tolist():
            groups.setdefault(self._generators[copy], []).append(copy)
        for generator, members in groups.items():
            # Copies that do not start now must keep the generator as it is.
            shared = len(copies) < self.count and (self._generators == generator).sum()
            if shared > len(members):
                self._generators[members] = generator = deepcopy(generator)
            yield generator, members


class BatchedCopies(Copies[BatchedEnv]):
    """For a market with batched dynamics, whose episodes are decided by uniform numbers."""

    def __init__(self, env: BatchedEnv, count: int) -> None:
        super().__init__(env, count)
        self._dynamics = env.dynamics
        self._batch = env.dynamics.new_batch(count)
        self.state, self.observations, self.accounts, self.ended = self._batch
        # One call to each copy's generator serves many episodes, which keeps resets cheap.
        self._ahead = max(_DRAWS_AHEAD // max(env.dynamics.draws, 1), 1)
        self._uniforms = np.zeros((count, self._ahead, env.dynamics.draws))
        self._used = np.full(count, self._ahead)

    @classmethod
    def numbers_per_copy(cls, env: BatchedEnv) -> int:
        return env.dynamics.state_size + max(env.dynamics.draws, super().numbers_per_copy(env))

    def seed(self, copies: Indices, seeds: Sequence[int | None]) -> None:
        super().seed(copies, seeds)
        self._used[copies] = self._ahead

    def start(self, copies: Indices, options: Mapping[str, Any]) -> None:
        self._dynamics = self.env.dynamics_by_split[options["split"]]
        used = self._used[copies]
        if self._dynamics.draws and (spent := copies[used == self._ahead]).size:
            for generator, members in self.sharing_a_draw(spent):
                self._uniforms[members] = generator.random(self._uniforms.shape[1:])
        used %= self._ahead
        self._used[copies] = used + 1
        self._dynamics.start(self._batch, copies, self._uniforms[copies, used], options["split"])

    def advance(self, copies: Indices, actions: Floats) -> None:
        self._dynamics.advance(self._batch, copies, actions)

    def restore(self, copy: int, env: BatchedEnv) -> None:
        arrays: tuple[Any, ...] = self._batch
        env.batch = Batch._make(part[copy, None].copy() for part in arrays)
        env.dynamics = self._dynamics

    def generator_of(self, copy: int) -> np.random.Generator:
        generator: Any = super().generator_of(copy)
        generator.bit_generator.advance(-int(self._ahead - self._used[copy]) * self._dynamics.draws)
        return generator
