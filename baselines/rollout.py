"""Plays episodes. Agents and baselines alike earn their returns here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.splits import Split, seeds


class Policy(Protocol):
    """Anything with the `predict` of Stable-Baselines3."""

    def predict(
        self,
        observation: Any,
        state: Any = ...,
        episode_start: Any = ...,
        deterministic: bool = ...,
    ) -> tuple[Any, Any]: ...


@dataclass(frozen=True)
class Played:
    returns: list[float]  # one per episode, in the order of the split's seeds
    accounts: dict[str, float]  # the environment's accounts, as means per episode

    @property
    def mean_return(self) -> float:
        return float(np.mean(self.returns))


def play(
    env: MarketEnv,
    policy: Policy,
    episodes: int,
    split: Split = "evaluation",
    after_episode: Callable[[], object] = lambda: None,
) -> Played:
    """Play the first `episodes` seeds of a split."""
    returns, accounts = [], dict.fromkeys(env.accounts, 0.0)
    for seed in seeds(split, episodes):
        observation, _ = env.reset(seed=seed, options={"split": split})
        state, starting, ended, total = None, np.array([True]), False, 0.0
        while not ended:
            action, state = policy.predict(
                observation, state=state, episode_start=starting, deterministic=True
            )
            observation, reward, ended, _, info = env.step(action)
            starting, total = np.array([False]), total + reward
            for name in accounts:
                accounts[name] += info[name]
        returns.append(float(total))
        after_episode()
    return Played(returns, {name: float(total) / episodes for name, total in accounts.items()})
