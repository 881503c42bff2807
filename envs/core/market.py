"""What every market's environment shares: the scenario, checks on each call, and rendering."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.errors import InputError, InputWarning, unknown
from evmarkets.envs.core.scenario import Scenario, ScenarioSource
from evmarkets.envs.core.splits import SPLITS, Split

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ScenarioT = TypeVar("ScenarioT", bound=Scenario)


class MarketEnv(gym.Env[Observation, Any], ABC, Generic[ScenarioT]):
    """Base class. A market names its entries with `_declare` and fills in the abstract methods."""

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 4}  # noqa: RUF012
    scenario_class: type[ScenarioT]
    reset_options: ClassVar[tuple[str, ...]] = ("split",)
    accounts: tuple[str, ...]  # the keys of `info` that add up over an episode

    def __init__(
        self, scenario: ScenarioSource = None, render_mode: str | None = None, **overrides: Any
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.scenario = self.scenario_class.load(scenario, **overrides)
        self.caveats: list[str] = []  # what a reader of this scenario's results must be told
        self._started = False
        self._ended = False

    def _warn(self, caveats: list[str]) -> None:
        self.caveats += caveats
        for caveat in caveats:
            warnings.warn(caveat, InputWarning, stacklevel=2)

    def _declare(self, actions: list[str], observations: Mapping[str, tuple[float, float]]) -> None:
        """Build the spaces from the actions' names and the observations' names and ranges."""
        self.action_names = actions
        self.observation_names = list(observations)
        self._low, self._high = np.array(list(observations.values()), dtype=np.float32).T.copy()
        self.action_space = gym.spaces.Box(-1.0, 1.0, (len(actions),), np.float32)
        self.observation_space = gym.spaces.Box(self._low, self._high, dtype=np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        checked = checked_options(options, self.reset_options)
        super().reset(seed=seed)
        info = self._start(**checked)
        self._started, self._ended = True, False
        return self._observation(), info

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._started or self._ended:
            state = "has ended" if self._ended else "has not started"
            raise gym.error.ResetNeeded(f"The episode {state}. Call reset() before step().")
        reward, self._ended, info = self._advance(checked_action(action, (len(self.action_names),)))
        return self._observation(), reward, self._ended, False, info

    def shows(self, observation: ArrayLike) -> bool:
        """Whether this is the present observation of an episode under way."""
        running = self._started and not self._ended
        return running and np.array_equal(np.asarray(observation, np.float32), self._observation())

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before render().")
        if self.render_mode == "ansi":
            return self._describe()
        from evmarkets.envs.core.drawing import pixels

        return pixels(self.figure())

    def _bounded(self, values: ArrayLike) -> Observation:
        """The values as an observation, each cut to its range."""
        return np.minimum(np.maximum(np.asarray(values, dtype=np.float32), self._low), self._high)

    @abstractmethod
    def _start(self, split: Split) -> dict[str, Any]:
        """Draw all of the episode's chance from `np_random`, and return the reset's info."""

    @abstractmethod
    def _advance(self, action: Floats) -> tuple[float, bool, dict[str, Any]]:
        """Apply a checked action. Return the reward, whether the episode is over, and the info."""

    @abstractmethod
    def _observation(self) -> Observation:
        """A new array, in the order given to `_declare`."""

    @abstractmethod
    def _describe(self) -> str:
        """The state as text."""

    @abstractmethod
    def figure(self) -> "Figure":
        """The episode so far, as a matplotlib figure."""


def checked_options(options: Mapping[str, Any] | None, known: tuple[str, ...]) -> dict[str, Any]:
    """The options of a reset, with the split filled in."""
    checked = {"split": "training", **(options or {})}
    for name in checked:
        if name not in known:
            raise unknown("reset option", name, known)
    if checked["split"] not in SPLITS:
        raise unknown("split", checked["split"], SPLITS)
    return checked


def checked_action(action: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """A copy of the action, clipped to [-1, 1]."""
    try:
        values = np.asarray(action, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"An action must be an array of numbers, not {action!r:.80}.") from None
    if values.shape != shape:
        raise InputError(f"The action has shape {values.shape}, and it must have shape {shape}.")
    clipped = np.minimum(np.maximum(values, -1.0), 1.0)
    # Quicker than np.isnan(...).any(). On a large array vdot would start BLAS threads.
    if math.isnan(np.vdot(clipped, clipped) if clipped.size < 4096 else clipped.sum()):
        raise InputError(f"The action holds NaN: {action!r:.80}.")
    return clipped
