"""Draws an episode: one day's prices, solar and drivers."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from evmarkets.envs.arrays import Floats
from evmarkets.envs.errors import InputError
from evmarkets.envs.feeds.hourly import HOURS, caveats_of, price_days, solar_days
from evmarkets.envs.feeds.log import Log
from evmarkets.envs.feeds.pairs import Pairs, Seasons
from evmarkets.envs.pricing.config import MAX_PRICE_PER_KWH, PricingScenario
from evmarkets.envs.pricing.data import arrival_rates, fit_solar, with_fitted_drivers
from evmarkets.envs.pricing.drivers import Driver, cut_normal, draw_drivers
from evmarkets.envs.splits import SPLITS, Split

FORECAST_DAYS = 15  # the training days, nearest in the time of year, that forecasts are drawn from


class Units(NamedTuple):
    """What observations are measured against."""

    peak_rate: float  # of arrivals in this split
    usual_peak_rate: float  # in training
    usual_solar_kwh: float


@dataclass(frozen=True)
class Day:
    """All of an episode's chance. The horizon is the day's hours plus the longest stay."""

    date: date | None
    hours: int  # 24, or 23 or 25 when the clocks change
    prices_per_kwh: Floats  # (horizon,)
    arrival_rates: Floats  # (horizon,) zero past midnight
    solar_kwh: Floats  # (horizon,)
    solar_forecasts_kwh: Floats  # (solar_scenarios, horizon)
    drivers: tuple[Driver, ...]
    units: Units


class Calendar:
    """The days that a scenario offers: from its keys, or from the user's files.

    Its `scenario` has the drivers' keys as a charging log gives them.
    """

    def __init__(self, scenario: PricingScenario) -> None:
        prices = price_days(scenario, MAX_PRICE_PER_KWH, scenario.prices_markup_per_kwh)
        solar, log = solar_days(scenario), Log(scenario) if scenario.charging_file else None
        self._prices, self._solar, self._pairs = prices, solar, Pairs(prices, solar)
        self._rates = dict.fromkeys(SPLITS, np.array(scenario.arrivals_per_hour))
        if log:
            self._rates = arrival_rates(scenario, log)
            scenario = with_fitted_drivers(scenario, log)
        usual_solar_kwh = scenario.solar_mean_kwh + scenario.solar_sd_kwh
        if solar:
            fit_solar(scenario, solar)
            known_kwh = solar.training_values()
            usual_solar_kwh = float(known_kwh.mean() + known_kwh.std())
            self._past = Seasons(solar.splits["training"])
        self.scenario, self.caveats = scenario, caveats_of(prices, solar, log)
        if not solar and scenario.solar_mean_kwh > scenario.battery_power_kw:
            self.caveats.append(
                "Solar passes through the battery, so battery_power_kw curtails it."
            )
        self.largest_price_per_kwh = (
            prices.largest if prices else max(map(abs, scenario.prices_per_kwh))
        )
        self._units = {
            split: Units(float(rates.max()), float(self._rates["training"].max()), usual_solar_kwh)
            for split, rates in self._rates.items()
        }

    def checked_date(self, wanted: date | str) -> date:
        if self._pairs.lead is None:
            raise InputError(f"Choosing the day {wanted} needs a prices_file or a solar_file.")
        return self._pairs.lead.checked_date(wanted)

    def draw(self, split: Split, rng: np.random.Generator, wanted: date | None = None) -> Day:
        scenario = self.scenario
        # Separate streams, so that changing one key does not redraw the rest of the day.
        for_date, for_solar, for_drivers = map(np.random.default_rng, rng.integers(2**63, size=3))
        wanted = wanted or self._pairs.draw(split, for_date)
        clock_hours, prices = list(range(HOURS)), np.array(scenario.prices_per_kwh)
        if self._prices and wanted:
            clock_hours, prices = self._prices.clock_hours[wanted], self._prices.values[wanted]
        rates = self._rates[split][clock_hours]
        # The hours past midnight repeat this day's first ones. The next day's real prices
        # would show evaluation days to an agent in training.
        night = scenario.max_stay_hours
        horizon = np.resize(clock_hours, len(prices) + night)
        solar = self._solar_kwh(wanted, split, horizon, for_solar)
        return Day(
            date=wanted,
            hours=len(prices),
            prices_per_kwh=np.resize(prices, len(horizon)),
            arrival_rates=np.concatenate([rates, np.zeros(night)]),
            solar_kwh=solar[0],
            solar_forecasts_kwh=solar[1:],
            drivers=draw_drivers(scenario, rates, for_drivers),
            units=self._units[split],
        )

    def _solar_kwh(
        self, day: date | None, split: Split, clock_hours: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        """A row for the real solar, and one for each forecast."""
        keys = self.scenario
        if not (self._solar and day):
            quantiles = rng.random((1 + keys.solar_scenarios, len(clock_hours)))
            return cut_normal(quantiles, keys.solar_mean_kwh, keys.solar_sd_kwh, 0, np.inf)
        dates = [self._pairs.solar_date(day, split)]
        if keys.solar_scenarios:
            near = self._past.nearest(dates[0], FORECAST_DAYS + 1)
            others = [other for other in near if other != dates[0]][:FORECAST_DAYS] or near
            dates += [others[i] for i in rng.integers(len(others), size=keys.solar_scenarios)]
        return np.array([self._solar.by_clock(each)[clock_hours] for each in dates])
