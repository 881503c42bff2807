"""Who arrives, and what each contract is worth to them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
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
    action: tuple[float, ...] = (0.0,) * 4  # which set the quote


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
    return tuple(map(Driver._make, draw_tables(scenario, [(arrival_rates, rng)])[0].tolist()))


def draw_tables(
    scenario: PricingScenario, days: Sequence[tuple[Floats, np.random.Generator]]
) -> tuple[Floats, list[int]]:
    """The drivers of several days, a row each with the fields of `Driver`, and each day's count."""
    hourly, counts, uniforms, stays, noises = [], [], [], [], []
    for rates, rng in days:
        hourly.append(rng.poisson(rates))
        counts.append(count := sum(hourly[-1].tolist()))
        uniforms.append(rng.random((3, count)))
        stays.append(rng.standard_exponential(count))
        noises.append(rng.random(count))
    within_hour, quantiles, fullness = np.concatenate(uniforms, axis=1)
    normal = scenario.desired_mean_kwh, scenario.desired_sd_kwh
    desired = cut_normal(quantiles, *normal, scenario.desired_min_kwh, scenario.desired_max_kwh)
    fields = (
        _in_order(np.concatenate(hourly), np.array([len(day) for day in hourly]), within_hour),
        scenario.ev_min_kwh + (scenario.ev_max_kwh - desired - scenario.ev_min_kwh) * fullness,
        desired,
        scenario.preferred_stay_mean_hours * np.concatenate(stays),
        2 * np.concatenate(noises) - 1,
    )
    return np.column_stack(fields), counts


@kernel()
def _in_order(arrivals: np.ndarray, day_hours: np.ndarray, within_hour: Floats) -> Floats:
    """Each day's times of arrival, from the counts of the days' hours, one day after another."""
    times, first, place = np.empty(len(within_hour)), 0, 0
    for hours in day_hours:
        for hour in range(hours):
            count = arrivals[place]
            shares = within_hour[first : first + count]
            if count > 32:
                shares = np.sort(shares)
            for drawn in range(count):  # an insertion sort, since most hours have few
                time, at = hour + shares[drawn], first + drawn
                while at > first and times[at - 1] > time:
                    times[at], at = times[at - 1], at - 1
                times[at] = time
            first, place = first + count, place + 1
    return times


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


class Tastes(NamedTuple):
    """The keys of the utility that all drivers share, as compiled code takes them."""

    additive: bool
    desired_mean_kwh: float
    stay_mean_hours: float
    patience_hours: float
    overstay_cost_per_hour: float
    noise: float
    wear_cost_per_kwh: float
    recharge_cost_per_kwh: float

    @classmethod
    def of(cls, keys: PricingScenario) -> "Tastes":
        means = keys.desired_mean_kwh, keys.preferred_stay_mean_hours
        time = keys.patience_hours, keys.overstay_cost_per_hour
        battery = keys.wear_cost_per_kwh, keys.recharge_cost_per_kwh
        return cls(keys.utility == "additive", *means, *time, keys.utility_noise, *battery)


class Utilities:
    """Drivers' utility for every contract, in money, on a day with this factor on its scale."""

    def __init__(
        self, scenario: PricingScenario, contracts: MenuContracts, factor: float = 1.0
    ) -> None:
        self.scenario, self.contracts, self.tastes = scenario, contracts, Tastes.of(scenario)
        self.scale = scenario.utility_scale * factor
        self.burden = burden_of.py_func(self.tastes, contracts.energy_kwh, contracts.extra_use_kwh)
        self.noise_width = self.scale * scenario.utility_noise
        # Under Assumption 1 the part that the station knows is the typical driver's utility.
        self.typical = self._of_type(scenario.desired_mean_kwh, scenario.preferred_stay_mean_hours)

    def of(self, driver: Driver) -> Floats:
        if self.tastes.additive:
            return self.typical + self.noise_width * driver.noise
        return self._of_type(driver.desired_kwh, driver.preferred_stay_hours)

    def lowest(self) -> Floats:
        """The low end of each contract's utility over all drivers (Definition 4)."""
        return self.of(Driver(0.0, 0.0, self.scenario.desired_min_kwh, 0.0, -1.0))

    def highest(self) -> Floats:
        return self.of(Driver(0.0, 0.0, self.scenario.desired_max_kwh, np.inf, 1.0))

    def energy_value(self, desired_kwh: float | Floats) -> Floats:
        """The first factor of (22), for each energy on the menu."""
        return energy_value.py_func(self.scale, desired_kwh, self.contracts.axes.energies)

    def _of_type(self, desired_kwh: float, preferred_stay_hours: float) -> Floats:
        wishes = float(desired_kwh), float(preferred_stay_hours)
        stays, energies, _ = self.contracts.axes
        values = _values(tuple(self.tastes), self.scale, *wishes, stays, energies)
        return values.repeat(self.contracts.shape[2]) - self.burden


@kernel(forceinline=True, _nrt=False)
def burden_of(tastes: Tastes, energy_kwh: float, extra_use_kwh: float) -> float:
    """What a contract costs every driver alike: wear (21), and replacing any energy sold."""
    sold_kwh = np.maximum(-energy_kwh, 0.0)
    wear = tastes.wear_cost_per_kwh * (extra_use_kwh + sold_kwh)
    return wear + tastes.recharge_cost_per_kwh * sold_kwh


@kernel(forceinline=True, _nrt=False)
def energy_value(scale: float, desired_kwh: float, energy_kwh: float) -> float:
    """The first factor of (22): it rises to the desired energy, then stays flat."""
    useful_kwh = np.minimum(np.maximum(energy_kwh, 0.0), desired_kwh)
    return scale * useful_kwh * (2 * desired_kwh - useful_kwh)


@kernel(forceinline=True, _nrt=False, error_model="numpy")
def stay_terms(tastes: Tastes, preferred_hours: float, stay_hours: float) -> tuple[float, float]:
    """The second factor of (22), and the cost of overstaying.

    The factor is (e^((P − s)/τ) − 1)⁺ / (e^(P/τ) − 1), here safe from overflow.
    """
    if stay_hours >= preferred_hours:
        return 0.0, tastes.overstay_cost_per_hour * (stay_hours - preferred_hours)
    tau = tastes.patience_hours
    patience = np.exp(-stay_hours / tau) * np.expm1(-(preferred_hours - stay_hours) / tau)
    return patience / np.expm1(-preferred_hours / tau), 0.0


@kernel()
def _values(
    tastes: tuple, scale: float, desired_kwh: float, hours: float, stays: Floats, energies: Floats
) -> Floats:
    """(22) less the cost of overstaying, by stay and energy. Plain tuples are quicker to pass."""
    values = np.empty((len(stays), len(energies)))
    for stay in range(len(stays)):
        patience, overstay = stay_terms(Tastes(*tastes), hours, stays[stay])
        for row in range(len(energies)):
            worth = energy_value(scale, desired_kwh, energies[row])
            values[stay, row] = patience * worth - overstay
    return values.ravel()
