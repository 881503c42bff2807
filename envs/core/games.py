"""Many copies of a market in which several agents compete, stepped at once for training."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from evmarkets.envs.core.arrays import Floats, Observation


class GameCopies(ABC):
    """Each copy plays the training episodes that a PettingZoo form would with its seed.

    Arrays are (agents, copies, ...). All copies' episodes end together, and the next ones start in
    the same step. An agent that has left an episode earns nothing until then.
    """

    @abstractmethod
    def reset(self, seeds: Sequence[int]) -> Observation:
        """Start every copy from its seed."""

    @abstractmethod
    def step(self, actions: Floats) -> tuple[Observation, Floats, bool]:
        """Apply actions within [-1, 1]. Return observations, rewards, and if the episodes ended."""
