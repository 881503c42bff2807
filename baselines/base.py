"""What a baseline is, and how an environment lists its baselines."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.baselines.rollout import play
from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.scenario import Scenario
from evmarkets.envs.core.statistics import standard_error

EnvT = TypeVar("EnvT", bound=MarketEnv)
# Takes the share of the work that is done, and a few words such as the gap so far.
Report = Callable[[float, str], object]
# What a score of 1 is.
Kind = Literal["optimum", "oracle", "mechanism"]
KINDS = {
    "optimum": "the proved optimum",
    "oracle": "an oracle that is told what the agent cannot see",
    "mechanism": "a mechanism that can be beaten",
}
BEST_CONSTANT = "best-constant"


def silently(share: float, news: str) -> None:
    """The report that goes nowhere."""


@dataclass(frozen=True)
class Solved:
    """What `Baseline.solve` returns.

    Args:
        value: The baseline's expected return.
        bound: A proven limit on the return of any policy, or None.
        status: "optimal" where the two meet, "exact" for a computed expectation that need not be
            the best, and "simulated" for a mean over evaluation episodes. A market may have
            further ones, such as "time-limit".
        decisions: A summary of what the baseline has decided, fit for JSON.
        standard_error: That of a value that is a mean over episodes.
        notes: What a reader of the value must know of the plan behind it.
    """

    value: float
    bound: float | None
    status: str
    decisions: dict[str, Any] = field(default_factory=dict)
    standard_error: float | None = None
    notes: tuple[str, ...] = ()


class Baseline(ABC, Generic[EnvT]):
    """A mechanism that plays one environment object, whose state it reads directly.

    A subclass implements `act`. It may also override `episode_bound`, `decisions`, `solve`,
    `kind` and `refusal`.

    Args:
        env: An environment from `gym.make`.

    Attributes:
        env: That environment, without its wrappers.
        knows: "public" if it reads only what the agent's role would know, or else "clairvoyant".
        playable: False for a mechanism that the actions cannot express. Only `solve` reports it.

    Example:
        >>> class TwoDollars(evmarkets.Baseline):
        ...     def act(self):
        ...         return self.env.action_for(2.0)
        >>> result = evmarkets.score("StationPricing", TwoDollars, episodes=2, progress=False)
    """

    knows: Literal["public", "clairvoyant"] = "public"
    playable: ClassVar[bool] = True

    def __init__(self, env: gym.Env) -> None:
        self.env: EnvT = env.unwrapped  # type: ignore[assignment]

    @classmethod
    def refusal(cls, scenario: Any) -> str | None:
        """Why it cannot serve a scenario, as a sentence that names the key. None if it can."""
        return None

    def kind(self) -> Kind:
        """What its score of 1 means. Only a proof for this scenario makes it an "optimum"."""
        return "oracle" if self.knows == "clairvoyant" else "mechanism"

    @abstractmethod
    def act(self) -> ArrayLike:
        """The action for the environment's present state."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        """The action and no state, as from a model of Stable-Baselines3.

        Raises:
            InputError: If the observation is not the present one of the baseline's environment.
        """
        rows = np.atleast_2d(observation)
        if len(rows) != 1:
            raise InputError(f"A baseline plays one environment, not {len(rows)} at once.")
        if not self.env.shows(rows[0]):
            raise InputError(
                "A baseline reads the environment that it was made for, and this is not that "
                "environment's present, raw observation. To score a variant of a baseline, "
                "subclass it and override act()."
            )
        action = np.array(self.act(), dtype=np.float32)
        return (action if np.ndim(observation) == 1 else action[None]), None

    def episode_bound(self) -> float | None:
        """A proven limit on what any policy could earn in the present episode."""
        return None

    def decisions(self) -> dict[str, Any]:
        """A summary of what the baseline has decided, fit for JSON."""
        return {}

    def solve(self, episodes: int, report: Report = silently) -> Solved:
        """Estimate the value by playing. A baseline that can compute it overrides this."""
        bounds: list[Any] = []

        def after_episode() -> None:
            bounds.append(self.episode_bound())
            report(len(bounds) / episodes, "")

        played = play(self.env, self, episodes, after_episode=after_episode)
        return Solved(
            value=played.mean_return,
            bound=None if None in bounds else float(np.mean(bounds)),
            status="simulated",
            decisions={**self.decisions(), "per_episode": played.accounts},
            standard_error=standard_error(played.returns),
        )


@dataclass(frozen=True)
class Challenge:
    """The baselines of a task of the challenge suite, by name.

    Args:
        ceiling: The one that scores 1.
        idle: The one that stands for doing nothing.
        public: If the ceiling is an oracle, one that sees only what the agent sees, and does not
            train.
        floor: The one that scores 0.
    """

    ceiling: str
    idle: str
    public: str | None = None
    floor: str = BEST_CONSTANT


@dataclass(frozen=True)
class Baselines:
    """An environment's baselines, for `register`.

    Args:
        by_name: Each `Baseline` subclass by the name that commands use.
        anchors: The names of the two that score 0 and 1, or a function from a scenario to them.
        caveats: A function from the environment to what a reader must know of those two.
        search_steps: The steps that a search for `best-constant` may take in the environment, or a
            function from a scenario to them.
        challenges: For each scenario of the challenge suite, its own anchors. They also hold in
            scenarios that extend it.
        constant_starts: A function from the environment, a multiple of the budget and a seed to
            good constant actions, from which that search also starts.

    Example:
        >>> class Idle(evmarkets.Baseline):
        ...     def act(self):
        ...         return [0.0]
        >>> evmarkets.Baselines({"idle": Idle, "best": Idle}, anchors=("idle", "best")).playable
        ['idle', 'best']
    """

    by_name: Mapping[str, type[Baseline]]
    anchors: tuple[str, str] | Callable[[Any], tuple[str, str]]
    caveats: Callable[[Any], list[str]] | None = None
    search_steps: int | Callable[[Any], int] = 100_000
    challenges: Mapping[str, Challenge] = field(default_factory=dict)
    constant_starts: Callable[[Any, float, int], list[Any]] | None = None

    @property
    def playable(self) -> list[str]:
        """The names of those that can play as policies."""
        return [name for name, baseline in self.by_name.items() if baseline.playable]

    @property
    def challenge_only(self) -> set[str]:
        """The tasks of no other suite. One that keeps its market's floor is in `papers` too."""
        return {name for name, task in self.challenges.items() if task.floor == BEST_CONSTANT}

    def offered(self, scenario: Scenario) -> dict[str, type[Baseline]]:
        """Those that can serve the scenario."""
        return {name: each for name, each in self.by_name.items() if not each.refusal(scenario)}

    def challenge(self, scenario: Scenario) -> Challenge | None:
        """The task that the scenario is or extends, unless a changed key rules out its ceiling."""
        task = self.challenges.get(scenario.extends or "")
        return task if task and task.ceiling in self.offered(scenario) else None

    def anchors_of(self, scenario: Scenario) -> tuple[str, str]:
        """The names of the two that score 0 and 1 in the scenario."""
        if task := self.challenge(scenario):
            return task.floor, task.ceiling
        return self.anchors(scenario) if callable(self.anchors) else self.anchors

    def make(self, name: str, env: gym.Env) -> Baseline:
        """The named baseline, for one environment object whose scenario it can serve."""
        if not (isinstance(name, str) and name in self.by_name):
            raise unknown("baseline", name, self.by_name)
        market: Any = env.unwrapped
        if reason := self.by_name[name].refusal(market.given_scenario):
            raise InputError(f"{name} cannot serve this scenario. {reason}")
        return self.by_name[name](env)
