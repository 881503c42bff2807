"""Many copies of the stations' game, whose days are cleared together."""

from collections.abc import Sequence

import numpy as np

from evmarkets.envs.bidding.copies import BiddingCopies
from evmarkets.envs.bidding.memory import remembered, with_memory
from evmarkets.envs.bidding.parallel import StationBiddingParallelEnv
from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.games import GameCopies


class StationGames(GameCopies):
    def __init__(self, env: StationBiddingParallelEnv, count: int) -> None:
        self._copies, self._all = BiddingCopies(env.single, count), np.arange(count, dtype=np.int32)
        self._stations, self._days, self._days_done = env.max_num_agents, env.repeat_days, 0
        self._memory = env.memory

    def reset(self, seeds: Sequence[int]) -> Observation:
        self._copies.seed(self._all, seeds)
        self._days_done = 0
        return self._next_day(None)

    def step(self, actions: Floats) -> tuple[Observation, Floats, bool]:
        profits, offers = [], []
        for _, days, outcome in self._copies.auctions(self._all, actions.swapaxes(0, 1)):
            profits.append((outcome.revenue - outcome.cost).sum(axis=(1, 2)))
            offers.append(remembered(days, outcome.postings.offers))
        self._days_done = (self._days_done + 1) % self._days
        seen = self._next_day(np.concatenate(offers) if self._days_done else None)
        return seen, np.concatenate(profits).T, not self._days_done

    def _next_day(self, yesterday: Floats | None) -> Observation:
        self._copies.start(self._all, {"split": "training"})
        if not self._memory:
            return np.tile(self._copies.observations, (self._stations, 1, 1))
        return with_memory(self._copies.observations, yesterday, self._stations)
