"""The mechanisms that add one constant markup to the whole menu, and the list of all baselines."""

from abc import abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.base import Baseline, Baselines, Challenge, Kind
from evmarkets.baselines.pricing.constant import computed_constants
from evmarkets.baselines.pricing.dynamic import DynamicHeuristic, DynamicOptimal
from evmarkets.baselines.pricing.myopic import best_markup
from evmarkets.baselines.pricing.welfare import profit_bound
from evmarkets.envs.pricing.belief import Belief
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.drivers import Driver, Visit
from evmarkets.envs.pricing.env import StationPricingEnv

_MARKUPS_TRIED = np.linspace(0, 1, 97)[:, None]  # across the range in which demand falls


class ConstantMarkup(Baseline[StationPricingEnv]):
    _quotes, _markup_total = 0, 0.0

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        if self.env.scenario.utility_spread > 1 and self._reads_utilities():
            self.knows = "clairvoyant"  # they hold the day's hidden factor

    def kind(self) -> Kind:
        return "mechanism"

    @abstractmethod
    def markup(self, driver: Driver) -> float: ...

    def act(self) -> ArrayLike:
        driver = self.env.driver
        if driver is None or self.env.station.plan.is_full:
            return self.env.action_for(0.0)
        markup = self.markup(driver)
        self._quotes, self._markup_total = self._quotes + 1, self._markup_total + markup
        return self.env.action_for(markup)

    def decisions(self) -> dict[str, Any]:
        return {"mean_markup": self._markup_total / max(self._quotes, 1)}

    def _reads_utilities(self) -> bool:
        return False

    def _sales_are_independent(self) -> bool:
        """Whether no sale changes a later one, so that the best for each is the best for a day."""
        return self.env.scenario.spots is None and not self.env.scenario.coupling_key

    def _safe_markup(self) -> float:
        """(17): the most that every possible driver would still pay."""
        return self.env.menu().best_surplus(self.env.utilities.lowest())


class MarginalCost(ConstantMarkup):
    """Theorem 3: prices at marginal cost maximise each arrival's welfare, and earn nothing."""

    def markup(self, driver: Driver) -> float:
        return 0.0


class WelfareSafe(ConstantMarkup):
    """Theorem 4: the highest markup that loses no driver."""

    def markup(self, driver: Driver) -> float:
        return self._safe_markup()

    def _reads_utilities(self) -> bool:
        return True


class FixedProfit(ConstantMarkup):
    """(19) and (20): the same profit on every contract."""

    def markup(self, driver: Driver) -> float:
        scenario = self.env.scenario
        if scenario.fixed_profit_is_zeta:
            return best_markup(self.env, driver.level_kwh, one_contract=True)
        safe = self._safe_markup() if scenario.fixed_profit_adds_safe_markup else 0.0
        return scenario.fixed_profit + safe

    def _reads_utilities(self) -> bool:
        scenario = self.env.scenario
        return scenario.fixed_profit_is_zeta or scenario.fixed_profit_adds_safe_markup


class MyopicOptimal(ConstantMarkup):
    """The constant markup with the highest expected profit from this arrival."""

    def markup(self, driver: Driver) -> float:
        return best_markup(self.env, driver.level_kwh)

    def kind(self) -> Kind:
        """By Theorem 6, no menu earns more from an arrival under Assumption 1."""
        if self.env.scenario.utility != "additive" or not self._sales_are_independent():
            return "mechanism"
        return "oracle" if self.knows == "clairvoyant" else "optimum"

    def _reads_utilities(self) -> bool:
        return True


class Clairvoyant(ConstantMarkup):
    """Lemma 2: knows this driver's utility and takes all the surplus. It does not look ahead."""

    knows = "clairvoyant"

    def markup(self, driver: Driver) -> float:
        return self.env.menu().best_surplus(self.env.utilities.of(driver))

    def episode_bound(self) -> float:
        return profit_bound(self.env)

    def kind(self) -> Kind:
        return "oracle" if self._sales_are_independent() else "mechanism"


class BayesianGreedy(ConstantMarkup):
    """`MyopicOptimal` under the posterior of the day's factor. It never quotes just to learn."""

    _belief: Belief
    _visits: list[Visit] | None = None  # of the episode that the belief is about

    @classmethod
    def refusal(cls, scenario: PricingScenario) -> str | None:
        known = "With utility_spread = 1 there is nothing to learn, and it would be myopic-optimal."
        return None if scenario.utility_spread > 1 else known

    def markup(self, driver: Driver) -> float:
        env, prices = self.env, self.env.day.prices_per_kwh
        if self._visits is not env.visits:
            self._belief = Belief(env.scenario, env.contracts, env.markup_scale)
            self._visits = env.visits
        self._belief.learn(env.visits, prices)
        least, most = self._belief.markups_borne(prices, driver.arrival_hours, driver.level_kwh)
        if (high := most.max()) <= 0:
            return 0.0
        low = max(least.min(), 0.0)
        markups = low + (high - low) * _MARKUPS_TRIED
        chances = np.clip((most - markups) / (most - least), 0, 1) @ self._belief.weights
        return float(markups[np.argmax(markups[:, 0] * chances), 0])


def _search_steps(scenario: PricingScenario) -> int:
    """The native vector form is far quicker where neither a step nor a day needs a solver."""
    planned = scenario.coupling_key or scenario.solar_sd_kwh or scenario.data_files()
    solved = planned or scenario.solar_scenarios or min(scenario.prices_per_kwh) < 0
    return 25_000 if solved or not scenario.only_charges else 400_000


BASELINES = Baselines(
    {
        "marginal-cost": MarginalCost,
        "welfare-safe": WelfareSafe,
        "fixed-profit": FixedProfit,
        "myopic-optimal": MyopicOptimal,
        "clairvoyant": Clairvoyant,
        "dynamic-optimal": DynamicOptimal,
        "dynamic-heuristic": DynamicHeuristic,
        "bayesian-greedy": BayesianGreedy,
    },
    anchors=("marginal-cost", "myopic-optimal"),
    search_steps=_search_steps,
    challenges={
        "look-ahead": Challenge("dynamic-optimal", "marginal-cost"),
        "unknown-demand": Challenge("myopic-optimal", "marginal-cost", "bayesian-greedy"),
    },
    constant_starts=computed_constants,
)
