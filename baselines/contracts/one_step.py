"""What the baselines of both markets share, since an episode is a single step."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.base import Baseline, Report, Solved, silently
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.dynamics import Batch, BatchedEnv, Dynamics

EnvT = TypeVar("EnvT", bound=BatchedEnv)

# How far below its bound a value is still optimal, as a share of 1 + |revenue| + |cost|.
# It covers the rounding of an action to float32.
OPTIMAL_GAP = 1e-6


def simulate(
    dynamics: Dynamics, state: Floats, action: ArrayLike
) -> tuple[Batch, dict[str, float]]:
    """Where an action would lead from a state, and its accounts."""
    batch = dynamics.new_batch(1)
    batch.state[0] = state
    dynamics.advance(batch, np.zeros(1, np.int32), np.array([action], np.float64))
    return batch, dict(zip(dynamics.accounts, batch.accounts[0].tolist(), strict=True))


class OneStep(Baseline[EnvT]):
    def solve(self, episodes: int, report: Report = silently) -> Solved:
        """If episodes are all alike, one step through the environment gives the exact value."""
        if self.env.dynamics.draws:
            solved = super().solve(episodes, report)
            return replace(solved, decisions={"shown_for": "the last episode", **solved.decisions})
        self.env.reset(seed=0)
        _, value, _, _, info = self.env.step(self.act())
        bound, status = self.episode_bound(), "exact"
        if bound is not None:
            turnover = 1 + abs(info["revenue"]) + abs(info["cost"])
            status = "optimal" if bound - value <= OPTIMAL_GAP * turnover else "within-gap"
        return Solved(value, bound, status, {**self.decisions(), "per_episode": info})
