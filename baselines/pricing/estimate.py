"""A rough value of spots, for scenarios in which the dynamic program is not exact."""

from functools import lru_cache

import numpy as np

from evmarkets.baselines.pricing.spots import SpotValues
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.pricing.bounds import costs_alone
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import MenuContracts
from evmarkets.envs.pricing.drivers import Utilities, draw_drivers

SAMPLED_DRIVERS, CURVE_POINTS = 2000, 48


class Estimate:
    """The dynamic program of a simpler station.

    That station buys any energy at the usual prices, and offers each arrival only one stay. Its
    drivers are a fixed sample from their distribution, and have half-full batteries.
    """

    def __init__(self, scenario: PricingScenario, rates: Floats, prices_per_kwh: Floats) -> None:
        contracts = MenuContracts(scenario)
        utilities, stays = Utilities(scenario, contracts), contracts.shape[0]
        drivers = draw_drivers(scenario, np.array([SAMPLED_DRIVERS]), np.random.default_rng(0))
        # Extra use burdens all drivers alike, so the best amount is found once for all of them.
        uses, level_kwh = contracts.shape[2], (scenario.ev_min_kwh + scenario.ev_max_kwh) / 2
        worth = np.array([(utilities.of(d) + utilities.burden)[::uses].copy() for d in drivers])
        signing = np.arange(len(drivers), 0, -1) / len(drivers)
        self._curves = []  # for each hour and stay: amounts forgone, and the best gain at each
        for hour in range(len(rates)):
            coming = np.roll(prices_per_kwh, -hour)[:stays]
            costs = costs_alone(coming, scenario.ev_battery, contracts.axes, level_kwh)
            outlays = (costs + utilities.burden).reshape(-1, uses).min(axis=1)
            surplus = (worth - outlays).reshape(len(drivers), stays, -1).max(axis=2)
            curves = []
            for markups in np.sort(np.maximum(surplus, 0.0).T):
                forgone = np.linspace(0, markups[-1], CURVE_POINTS)
                curves.append((forgone, ((markups - forgone[:, None]) * signing).max(axis=1)))
            self._curves.append(curves)
        self.values = SpotValues(scenario, rates, lambda *case: self._gains(*case).max(axis=0))

    def line(self, hour: int, forgone: Floats) -> tuple[float, float]:
        """A constant and a rate per hour that match `forgone` around the stay that gains most."""
        best = int(self._gains(min(hour, len(self._curves) - 1), forgone[None]).argmax())
        rate = float(np.gradient(forgone)[best]) if len(forgone) > 1 else 0.0
        return float(forgone[best]) - rate * (best + 1), rate

    def _gains(self, hour: int, forgone: Floats) -> Floats:
        """Shape (stays, cases)."""
        pairs = zip(forgone.T, self._curves[hour], strict=True)
        return np.array([np.interp(amounts, *curve) for amounts, curve in pairs])


@lru_cache(maxsize=4)
def estimate_of(
    scenario: PricingScenario, rates: tuple[float, ...], prices_per_kwh: tuple[float, ...]
) -> Estimate:
    return Estimate(scenario, np.array(rates), np.array(prices_per_kwh))
