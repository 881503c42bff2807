"""Tunes one tariff and one list of fees for mean profit over sampled days."""

from functools import lru_cache

import numpy as np

from evmarkets.baselines.reservation.search import profits
from evmarkets.envs.arrays import Floats
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.prices import Prices

# Rounds of the cross-entropy method, and the days in each for a day of the thesis's size.
_DAYS = (16,) * 4 + (64,) * 4 + (192,) * 3 + (512,) * 2 + (1024,)
_CANDIDATES, _ELITE = 40, 8


@lru_cache(64)
def tuned_prices(scenario: ReservationScenario) -> Prices:
    """The cross-entropy method over actions. Days grow in number as the candidates draw closer."""
    env = ReservationEnv(scenario)
    grid = env.grid
    # A spawned stream is none of those that an episode's seed or `day_seed` can start.
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,)))
    # A large day averages over its own drivers, and so needs fewer others.
    share = min(1.0, 60 * 6 / max(scenario.drivers * scenario.slots, 1)) ** 1.5
    days = [env.sample_day(rng) for _ in range(max(round(_DAYS[-1] * share), 2))]

    def ranked(actions: Floats, count: int) -> Floats:
        tariffs, fees = map(np.array, zip(*map(grid.prices, actions), strict=True))
        earned = sum(profits(day, tariffs, fees) for day in days[: max(round(count * share), 2)])
        return actions[np.argsort(-np.asarray(earned), kind="stable")]

    # Profit has local optima, so start from the best of many lists with every fee alike.
    tariffs, fees = np.linspace(-1, 1, min(len(grid.tariffs), 41)), (-0.4, -0.2, 0, 0.2, 0.4, 1)
    plain = ranked(np.array([[t] + [fee] * grid.slots for t in tariffs for fee in fees]), 32)
    mean = plain[plain[:, 1] < 1][0]  # among closed slots there is no slope to follow
    spread = np.array([0.1] + [0.3] * grid.slots)
    for count in _DAYS:
        drawn = np.clip(rng.normal(mean, spread, (_CANDIDATES, len(mean))), -1, 1)
        elite = ranked(drawn, count)[:_ELITE]
        mean, spread = elite.mean(axis=0), (spread + elite.std(axis=0)) / 2
    return grid.prices(ranked(np.vstack([mean, elite, plain[:4]]), _DAYS[-1])[0])
