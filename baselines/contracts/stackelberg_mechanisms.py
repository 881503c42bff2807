"""The baselines of the Stackelberg game."""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.contracts.one_step import OneStep, tried
from evmarkets.baselines.contracts.price_search import BestPrices, best_prices
from evmarkets.envs.arrays import Floats
from evmarkets.envs.contracts.stackelberg_env import V2GStackelbergEnv
from evmarkets.envs.contracts.stackelberg_rules import PRICE, Fleet, Terms, settle

MAX_ITERATIONS = 10_000
SETTLED = 1e-12  # the change in price at which Algorithm 1 stops


class PostedPrices(OneStep[V2GStackelbergEnv]):
    @abstractmethod
    def prices(self) -> Floats: ...

    def act(self) -> ArrayLike:
        return self.env.action_for(self.prices())

    def decisions(self) -> dict[str, Any]:
        batch, accounts = tried(self.env.rules, self.env.batch.state[0], self.act())
        fleet = Fleet.of(batch)
        sales = fleet.prices * fleet.discharge_kwh
        other_costs = self._terms()[1] * accounts["energy_kwh"]
        return {
            "demand_kwh": self.env.demand_kwh,
            "prices": self.prices().tolist(),
            "discharge_kwh": fleet.discharge_kwh.tolist(),
            "payments": (2 * sales - fleet.prices * fleet.discharge_kwh.mean()).tolist(),
            "c5_slack": accounts["revenue"] - float(sales.sum()) - other_costs,  # of (12)
        }

    def _terms(self) -> Terms:
        return self.env.rules.terms(self.env.batch)


class InitialPrices(PostedPrices):
    """The prices of Table 1."""

    def prices(self) -> Floats:
        scenario = self.env.scenario
        return np.minimum(np.resize(scenario.initial_prices, scenario.evs), scenario.price_cap)


class PaperIteration(InitialPrices):
    """Algorithm 1, with (14) as printed. It gives all EVs one price, and ignores the demand."""

    def path(self) -> list[Floats]:
        """The prices of every round, from the initial ones on."""
        scenario, fleet = self.env.scenario, np.array(self.env.fleet)
        path = [super().prices()]
        while len(path) <= MAX_ITERATIONS:
            energy_kwh = settle(fleet, path[-1], self._terms())[3]
            price = scenario.revenue_weight * math.log1p(2 * energy_kwh) / (2 * scenario.evs + 1)
            path.append(np.full(scenario.evs, min(price, scenario.price_cap)))
            if np.abs(path[-1] - path[-2]).max() <= SETTLED:
                break
        return path

    def prices(self) -> Floats:
        return self.path()[-1]

    def decisions(self) -> dict[str, Any]:
        return {**super().decisions(), "iterations": len(self.path()) - 1}


class Stackelberg(PostedPrices):
    """The global maximum of (11) over all prices up to the cap."""

    def prices(self) -> Floats:
        return self._best().prices.copy()

    def episode_bound(self) -> float:
        return self._best().bound

    def _best(self) -> BestPrices:
        evs = np.array(self.env.fleet[:PRICE]).tobytes()
        return _cached_prices(evs, self.env.scenario.price_cap, self._terms())


@lru_cache(maxsize=1024)
def _cached_prices(evs: bytes, price_cap: float, terms: Terms) -> BestPrices:
    return best_prices(np.frombuffer(evs).reshape(PRICE, -1).copy(), price_cap, terms)
