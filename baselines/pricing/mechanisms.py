"""The paper's mechanisms. Each adds one constant markup to the whole menu."""

from abc import abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from evmarkets.baselines.base import Baseline, Baselines
from evmarkets.baselines.pricing.myopic import best_markup
from evmarkets.baselines.pricing.welfare import profit_bound
from evmarkets.envs.pricing.drivers import Driver
from evmarkets.envs.pricing.env import StationPricingEnv


class ConstantMarkup(Baseline[StationPricingEnv]):
    _quotes, _markup_total = 0, 0.0

    @abstractmethod
    def markup(self, driver: Driver) -> float: ...

    def act(self) -> ArrayLike:
        driver = self.env.driver
        if driver is None or self.env.menu().no_free_spot:
            return self.env.action_for(0.0)
        markup = self.markup(driver)
        self._quotes, self._markup_total = self._quotes + 1, self._markup_total + markup
        return self.env.action_for(markup)

    def decisions(self) -> dict[str, Any]:
        return {"mean_markup": self._markup_total / max(self._quotes, 1)}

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


class FixedProfit(ConstantMarkup):
    """(19) and (20): the same profit on every contract."""

    def markup(self, driver: Driver) -> float:
        scenario = self.env.scenario
        if scenario.fixed_profit_is_zeta:
            return best_markup(self.env, driver.level_kwh, one_contract=True)
        safe = self._safe_markup() if scenario.fixed_profit_adds_safe_markup else 0.0
        return scenario.fixed_profit + safe


class MyopicOptimal(ConstantMarkup):
    """The constant markup with the highest expected profit from this arrival."""

    def markup(self, driver: Driver) -> float:
        return best_markup(self.env, driver.level_kwh)


class Clairvoyant(ConstantMarkup):
    """Lemma 2: knows this driver's utility and takes all the surplus. It does not look ahead."""

    knows = "clairvoyant"

    def markup(self, driver: Driver) -> float:
        return self.env.menu().best_surplus(self.env.utilities.of(driver))

    def episode_bound(self) -> float:
        return profit_bound(self.env)


BASELINES = Baselines(
    {
        "marginal-cost": MarginalCost,
        "welfare-safe": WelfareSafe,
        "fixed-profit": FixedProfit,
        "myopic-optimal": MyopicOptimal,
        "clairvoyant": Clairvoyant,
    },
    anchors=("marginal-cost", "myopic-optimal"),
)
