"""Baselines that look ahead: each adds to a contract's price the later sales that it forgoes."""

from collections import Counter
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.base import Baseline, Kind, Report, Solved, silently
from evmarkets.baselines.pricing.estimate import Estimate, estimate_of
from evmarkets.baselines.pricing.myopic import best_markup
from evmarkets.baselines.pricing.optimum import Optimum, optimum_of
from evmarkets.baselines.pricing.spots import SpotValues, too_large
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.splits import Split
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.drivers import Driver
from evmarkets.envs.pricing.env import StationPricingEnv

OPTIMAL_GAP = 1e-5  # as a share of the bound
_HIDDEN = "It must know the scale of utility, which utility_spread hides."


class DynamicOptimal(Baseline[StationPricingEnv]):
    """The exact optimum over a day, under Assumption 1 and where costs are independent."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self._optima: dict[Split, Optimum] = {}
        self._stays: Counter[int] = Counter()

    @classmethod
    def refusal(cls, scenario: PricingScenario) -> str | None:
        if scenario.utility != "additive":
            return 'It needs utility = "additive".'
        if name := scenario.coupling_key:
            return f"With {name}, a contract's cost depends on the parked EVs."
        if scenario.prices_file is not None:
            return "With prices_file, the agent does not see the prices of the whole day."
        return _HIDDEN if scenario.utility_spread > 1 else too_large(scenario)

    def kind(self) -> Kind:
        optimum, scenario = self._optimum("evaluation"), self.env.scenario
        if optimum.values.of_a_day < (1 - OPTIMAL_GAP) * optimum.bound:
            return "mechanism"
        # Up to two hours, `parked` and `parked_next_hour` tell how long the spots stay taken.
        counted = (
            scenario.max_stay_hours <= 2 and (scenario.spots or 0) <= 10 * self.env.scales.size
        )
        return "optimum" if scenario.observe_spots or counted or not scenario.spots else "oracle"

    def act(self) -> ArrayLike:
        env, driver = self.env, self.env.driver
        if driver is None or env.station.plan.is_full:
            return np.zeros(4)
        optimum = self._optimum(env.split)
        forgone = _forgone(env, driver, optimum.values)
        constant, rate, stay = optimum.quote(env.station.hour, driver.level_kwh, forgone)
        self._stays[stay] += 1
        return env.action_for(constant, per_stay_hour=rate)

    def decisions(self) -> dict[str, Any]:
        """Of the quotes so far, the share that offered no stay, one hour, two hours and so on."""
        stays, quotes = range(self.env.scenario.max_stay_hours + 1), self._stays.total()
        return {"stay_shares": [self._stays[stay] / quotes for stay in stays]} if quotes else {}

    def solve(self, episodes: int, report: Report = silently) -> Solved:
        optimum = self._optimum("evaluation")
        solved = Solved(optimum.values.of_a_day, optimum.bound, "optimal")
        if self.kind() != "mechanism":
            return solved
        note = "The bound needs a markup for each stay, which the four actions cannot express here."
        return replace(solved, status="exact", notes=(note,))

    def _optimum(self, split: Split) -> Optimum:
        if split not in self._optima:
            rates = tuple(self.env.sampler.rates[split].tolist())
            self._optima[split] = optimum_of(self.env.scenario, rates)
        return self._optima[split]


class DynamicHeuristic(Baseline[StationPricingEnv]):
    """The policy of `DynamicOptimal` outside its conditions, on estimated values of the spots."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self._estimates: dict[Split, Estimate] = {}

    @classmethod
    def refusal(cls, scenario: PricingScenario) -> str | None:
        if scenario.spots is None:
            return "With spots unset, a sale forgoes no other, and it would be myopic-optimal."
        if DynamicOptimal.refusal(scenario) is None:
            return 'With utility = "additive" and these costs, use dynamic-optimal.'
        return _HIDDEN if scenario.utility_spread > 1 else too_large(scenario)

    def act(self) -> ArrayLike:
        env, driver = self.env, self.env.driver
        if driver is None or env.station.plan.is_full:
            return np.zeros(4)
        if env.split not in self._estimates:
            usual = env.sampler.rates[env.split], env.sampler.usual_prices_per_kwh()
            self._estimates[env.split] = estimate_of(env.scenario, *map(tuple, usual))
        estimate = self._estimates[env.split]
        constant, rate = estimate.line(env.station.hour, _forgone(env, driver, estimate.values))
        surcharges = constant + rate * env.contracts.stay_hours
        markup = best_markup(env, driver.level_kwh, surcharges=surcharges)
        return env.action_for(constant + markup, per_stay_hour=rate)


def _forgone(env: StationPricingEnv, driver: Driver, values: SpotValues) -> Floats:
    hours_left = (ev.hours_left for ev in env.station.plan.state.parked)
    return values.forgone(driver.arrival_hours, hours_left, env.day.arrival_factor)
