"""Random instances for the theorems: a driver who waits at a station in the middle of a day."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.papers.claims import Setup
from evmarkets.baselines.pricing.mechanisms import ConstantMarkup, FixedProfit
from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.drivers import Driver, draw_drivers
from evmarkets.envs.pricing.env import StationPricingEnv
from evmarkets.envs.pricing.plan import Plan

ARRIVALS_PER_STATION = 4
DRIVER_TYPES = 200
# Small enough to solve (14) afresh for every contract.
MENU = {"max_energy_kwh": 8, "max_stay_hours": 5, "max_extra_use_kwh": 4}


@dataclass
class Arrival:
    env: StationPricingEnv
    driver: Driver
    rng: np.random.Generator

    @cached_property
    def costs(self) -> Floats:
        """Each contract's marginal cost, without the menu's bounds, which assume Lemma 1."""
        env, now, level_kwh = self.env, self.env.station.plan, self.driver.level_kwh
        vehicles = (env.contracts[index].vehicle(level_kwh) for index in range(len(env.contracts)))
        states = (replace(now.state, parked=(*now.state.parked, ev)) for ev in vehicles)
        plans = (Plan.cheapest(env.scenario, state) for state in states)
        return np.array([plan.cost - now.cost if plan else np.inf for plan in plans])

    @property
    def best_welfare(self) -> float:
        """The formula of Theorem 2."""
        return float((self.env.utilities.of(self.driver) - self.costs).max(initial=0.0))

    def step(self, action: ArrayLike) -> dict[str, Any]:
        """What the environment makes of an action. The arrival stays as it is."""
        _, profit, _, _, info = deepcopy(self.env).step(action)
        return {**info, "profit": profit}

    def under(self, mechanism: type[ConstantMarkup]) -> dict[str, Any]:
        return self.step(mechanism(self.env).act())

    def markup(self, mechanism: type[ConstantMarkup]) -> float:
        return mechanism(self.env).markup(self.driver)

    @cached_property
    def values(self) -> Floats:
        """Utility less the markup of (19), (types, contracts), for drivers who might be waiting.

        The sample stands for the distribution of utilities, so probabilities over it are exact.
        """
        drivers = draw_drivers(self.env.scenario, np.array([DRIVER_TYPES]), self.rng)
        return np.array(list(map(self.env.utilities.of, drivers))) - self.markup(FixedProfit)

    @cached_property
    def choices(self) -> Indices:
        return self.choose(self.values)

    def choose(self, values: Floats) -> Indices:
        """The contract that the environment's menu gives each row of values, or −1 for none."""
        chosen = map(self.env.menu().choose, values)
        return np.array([-1 if index is None else index for index in chosen], np.int32)


def random_arrivals(setup: Setup) -> list[Arrival]:
    stations = range(4 if setup.small else 60)
    return [arrival for seed in stations for arrival in _of_station(setup, seed)]


def _of_station(setup: Setup, seed: int) -> Iterator[Arrival]:
    rng = np.random.default_rng(seed)
    scale = float(10 ** rng.uniform(-1.5, 0))
    drawn = {
        "prices_per_kwh": rng.uniform(0.05, 0.45, 24).tolist(),
        "sell_discount_per_kwh": rng.uniform(0.001, 0.04),
        "battery_kwh": rng.uniform(5, 20),
        "utility_scale": scale,
        "fixed_profit": scale * rng.uniform(0.5, 10),
    }
    utility = ("multiplicative", "additive")[seed % 2]
    # The theorems take the solar forecast to be perfect.
    scenario = setup.scenario(PricingScenario, MENU | drawn, utility=utility, solar_scenarios=0)
    env = StationPricingEnv(scenario)
    env.reset(seed=seed)
    station, count = FixedProfit(env), len(env.day.drivers)
    for stop in sorted(rng.permutation(count)[: 2 if setup.small else ARRIVALS_PER_STATION]):
        while len(env.visits) < stop:
            env.step(station.act())
        if env.driver and not env.menu().no_free_spot:
            yield Arrival(deepcopy(env), env.driver, rng.spawn(1)[0])
