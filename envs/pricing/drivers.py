"""Who arrives, and what each contract is worth to them."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import Contract, MenuContracts


class Driver(NamedTuple):
    """The station sees the first two fields. The rest is the driver's private type."""

    arrival_hours: float  # since midnight
    level_kwh: float
    desired_kwh: float
    preferred_stay_hours: float
    noise: float  # in [-1, 1]; only the additive utility uses it


class Visit(NamedTuple):
    """What became of one arrival. A driver who signs nothing has no contract."""

    driver: Driver | None
    turned_away: bool = False
    contract: Contract | None = None
    price: float = 0.0
    marginal_cost: float = 0.0
    utility: float = 0.0


def cut_normal(quantiles: Floats, mean: float, sd: float, low: float, high: float) -> Floats:
    """Quantiles of a normal distribution truncated to [low, high]."""
    if sd == 0:
        return np.full_like(quantiles, mean)
    if low > mean:  # the logarithm of the normal's CDF is precise only on its left
        return -cut_normal(1 - quantiles, -mean, sd, -high, -low)
    # scipy.stats.truncnorm does this too, but importing it adds 40 MB to every worker.
    at_low, at_high = log_ndtr([(low - mean) / sd, (high - mean) / sd])
    log_share = at_high + np.log(quantiles + (1 - quantiles) * np.exp(at_low - at_high))
    return np.clip(mean + sd * ndtri_exp(log_share), low, high)


def draw_drivers(
    scenario: PricingScenario, arrival_rates: Floats, rng: np.random.Generator
) -> tuple[Driver, ...]:
    """A day's Poisson arrivals in order, given the mean for each hour (Section VII-A)."""
    hours = np.repeat(np.arange(len(arrival_rates)), rng.poisson(arrival_rates))
    count = len(hours)
    arrival = np.sort(hours + rng.random(count))
    normal = scenario.desired_mean_kwh, scenario.desired_sd_kwh
    limits_kwh = scenario.desired_min_kwh, scenario.desired_max_kwh
    desired = cut_normal(rng.random(count), *normal, *limits_kwh)
    level = rng.uniform(scenario.ev_min_kwh, scenario.ev_max_kwh - desired)
    stay = rng.exponential(scenario.preferred_stay_mean_hours, count)
    fields = np.column_stack([arrival, level, desired, stay, rng.uniform(-1, 1, count)])
    return tuple(map(Driver._make, fields.tolist()))


def redraw_type(scenario: PricingScenario, driver: Driver, rng: np.random.Generator) -> Driver:
    """A driver whom the station cannot tell from this one.

    The level is uniform up to capacity less the desired energy d. So given the level, d fits into
    the battery, and its density is the prior's over the width of that range.
    """
    low, usable_kwh = scenario.desired_min_kwh, scenario.ev_max_kwh - scenario.ev_min_kwh
    high = max(min(scenario.desired_max_kwh, scenario.ev_max_kwh - driver.level_kwh), low)
    normal = scenario.desired_mean_kwh, scenario.desired_sd_kwh
    kept = np.empty(0)
    while not len(kept):  # rejection sampling
        desired = cut_normal(rng.random(32), *normal, low, high)
        kept = desired[rng.random(32) * (usable_kwh - desired) <= usable_kwh - high]
    return driver._replace(
        desired_kwh=float(kept[0]),
        preferred_stay_hours=rng.exponential(scenario.preferred_stay_mean_hours),
        noise=rng.uniform(-1, 1),
    )


class Utilities:
    """Drivers' utility for every contract, in money."""

    def __init__(self, scenario: PricingScenario, contracts: MenuContracts) -> None:
        self.scenario, self.contracts = scenario, contracts
        sold_kwh = np.maximum(-contracts.energy_kwh, 0.0)
        # What a contract costs every driver alike: wear (21), and replacing any energy sold.
        self.burden = (
            scenario.wear_cost_per_kwh * (contracts.extra_use_kwh + sold_kwh)
            + scenario.recharge_cost_per_kwh * sold_kwh
        )
        self._bought_kwh = np.maximum(contracts.axes.energies, 0.0)
        self._decay = np.exp(-contracts.axes.stays / scenario.patience_hours)
        self.noise_width = scenario.utility_scale * scenario.utility_noise
        # Under Assumption 1 the part that the station knows is the typical driver's utility.
        self.typical = self._of_type(scenario.desired_mean_kwh, scenario.preferred_stay_mean_hours)

    def of(self, driver: Driver) -> Floats:
        if self.scenario.utility == "additive":
            return self.typical + self.noise_width * driver.noise
        return self._of_type(driver.desired_kwh, driver.preferred_stay_hours)

    def lowest(self) -> Floats:
        """The low end of each contract's utility over all drivers (Definition 4)."""
        return self.of(Driver(0.0, 0.0, self.scenario.desired_min_kwh, 0.0, -1.0))

    def highest(self) -> Floats:
        return self.of(Driver(0.0, 0.0, self.scenario.desired_max_kwh, np.inf, 1.0))

    def energy_value(self, desired_kwh: float | Floats) -> Floats:
        """The first factor of (22): it rises to the desired energy, then stays flat."""
        useful_kwh = np.minimum(self._bought_kwh, desired_kwh)
        return self.scenario.utility_scale * useful_kwh * (2 * desired_kwh - useful_kwh)

    def _of_type(self, desired_kwh: float, preferred_stay_hours: float) -> Floats:
        """(22) and (23), less the cost of overstaying.

        The second factor of (22) is (e^((P − s)/τ) − 1)⁺ / (e^(P/τ) − 1), here safe from overflow.
        """
        stays, tau = self.contracts.axes.stays, self.scenario.patience_hours
        spare_hours = np.maximum(preferred_stay_hours - stays, 0.0)
        late_hours = np.maximum(stays - preferred_stay_hours, 0.0)
        patience = self._decay * np.expm1(-spare_hours / tau)
        patience /= np.expm1(-max(preferred_stay_hours, 1) / tau)
        values = patience[:, None] * self.energy_value(desired_kwh)
        values -= self.scenario.overstay_cost_per_hour * late_hours[:, None]
        return values.repeat(self.contracts.shape[2]) - self.burden
