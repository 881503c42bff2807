"""Finds the best single action by CMA-ES with restarts, on training episodes."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evmarkets.baselines.batches import Episodes
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.splits import SEEDS_PER_SPLIT

RESTARTS = 4
_GENERATIONS = 60  # that a restart aims for. A larger budget then buys more episodes for each.
_CHOOSING_SHARE = 0.2  # of the budget, to compare the restarts' results on common episodes
_MOST_FOR_FULL_COVARIANCE = 100  # actions
_CLEAR_LEAD = 3  # standard errors
_MOST_EPISODES = 20_000


@dataclass(frozen=True)
class Constant:
    action: tuple[float, ...]
    steps: int  # the budget of the search
    seed: int


def evolution_strategy(start: Floats, sd: float, rng: np.random.Generator, **options: Any) -> Any:
    """A silent CMA-ES that draws from `rng` alone."""
    with warnings.catch_warnings(action="ignore"):
        import cma  # a slow import

    quiet = {"verbose": -9, "seed": np.nan, "randn": _Normal(rng)}
    diagonal = {"CMA_diagonal": len(start) > _MOST_FOR_FULL_COVARIANCE}
    return cma.CMAEvolutionStrategy(start, sd, quiet | diagonal | options)


@dataclass(frozen=True)
class _Normal:
    rng: np.random.Generator

    def __call__(self, *shape: int) -> Floats:
        return self.rng.standard_normal(shape)


def search(
    env: MarketEnv, starts: Sequence[Floats], steps: int, seed: int = 0, favour_first: bool = False
) -> Constant:
    """The best action found in about `steps` steps of the environment.

    Each of `starts` is a candidate, and begins a narrow restart. The other restarts are wide, and
    begin anywhere. The candidates of a generation play the same episodes, which are new each time.
    With `favour_first`, the first start is computed, and only a clear lead replaces it.
    """
    episodes, rng, size = Episodes(env), np.random.default_rng(seed), len(env.action_names)

    def returns(actions: Floats, count: int) -> Floats:
        """A row per episode, so that a batch shares its draws, and a column per action."""
        count = max(min(count, _MOST_EPISODES), 1) if env.scenario.days_vary else 1
        seeds = np.repeat(rng.integers(SEEDS_PER_SPLIT, size=count), len(actions)).tolist()
        rows = np.tile(np.arange(len(actions)), count)
        played = episodes.returns(lambda _, part: actions[rows[part]], seeds, "training")
        return played.reshape(count, len(actions))

    returns(np.zeros((1, size)), 3)
    affordable = steps * (3 if env.scenario.days_vary else 1) / episodes.steps  # episodes
    wide = [np.zeros(size), *rng.uniform(-0.8, 0.8, (RESTARTS, size))]
    begins = [*((start, 0.1) for start in starts), *((start, 0.5) for start in wide)][:RESTARTS]
    allowance = affordable * (1 - _CHOOSING_SHARE) / RESTARTS
    found = [*starts]
    for start, sd in begins:
        found += _climb(returns, start, sd, allowance, env.scenario.days_vary, rng)
    candidates = np.round(found, 7)
    count = int(affordable * _CHOOSING_SHARE / len(candidates))
    played = returns(candidates, count)
    gains = played - played[:, :1]
    clear = gains.mean(axis=0) > _CLEAR_LEAD * gains.std(axis=0) / np.sqrt(len(gains))
    best = candidates[np.argmax(gains.mean(axis=0) * (clear if favour_first else 1))]
    return Constant(tuple(best.tolist()), steps, seed)


def _climb(
    returns: Callable[[Floats, int], Floats],
    start: Floats,
    sd: float,
    allowance: float,
    noisy: bool,
    rng: np.random.Generator,
) -> list[Floats]:
    """One run within an allowance of episodes. Gives its final mean and its best candidate."""
    size = len(start)
    population = 2 * (4 + int(3 * np.log(size)))  # twice the usual, against plateaus and noise
    wanted = _GENERATIONS + 2 * size
    count = max(int(allowance / population / wanted), 1) if noisy else 1
    # The library needs two dimensions. Actions are clipped, so a wider box makes corners reachable.
    strategy = evolution_strategy(
        np.resize(start, max(size, 2)), sd, rng, popsize=population, bounds=[-1.1, 1.1]
    )
    best, best_return, means = start, -np.inf, [start]
    for _ in range(max(int(allowance / population / count), 1)):
        with warnings.catch_warnings(action="ignore"):
            actions = np.clip(np.array(asked := strategy.ask())[:, :size], -1, 1)
            earned = returns(actions, count).mean(axis=0)
            strategy.tell(asked, (-earned).tolist())
            means.append(np.clip(strategy.result.xfavorite[:size], -1, 1))
            if noisy or earned.max() > best_return:  # with noise, only one generation compares
                best, best_return = actions[earned.argmax()], earned.max()
            if not noisy and strategy.stop():
                break
    return [np.mean(means[-1 - noisy * len(means) // 4 :], axis=0), best]
