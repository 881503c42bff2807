"""Draws an episode: one day's prices, solar and drivers."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from evmarkets.envs.arrays import Floats
from evmarkets.envs.errors import InputError
from evmarkets.envs.pricing.config import MAX_PRICE_PER_KWH, PricingScenario
from evmarkets.envs.pricing.drivers import Driver, cut_normal, draw_drivers
from evmarkets.envs.splits import Split, split_caveats, split_days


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


class Calendar:
    """The days of prices that a scenario offers: its tariff, or the days of its file."""

    def __init__(self, scenario: PricingScenario) -> None:
        self._scenario = scenario
        self.caveats: list[str] = []
        # date -> the clock hour and the price per kWh of each of its hours
        self._days: dict[date | None, tuple[list[int], Floats]] = {}
        self._splits: dict[Split, list[date]] = {}
        if scenario.prices_file is None:
            self._days[None] = (list(range(24)), np.array(scenario.prices_per_kwh))
        else:
            self._read_file()
        self.largest_price_per_kwh = max(abs(prices).max() for _, prices in self._days.values())
        if self.largest_price_per_kwh > MAX_PRICE_PER_KWH:
            raise InputError(
                f"{scenario.prices_file} reaches {self.largest_price_per_kwh:,.0f} per kWh, and "
                f"the limit is {MAX_PRICE_PER_KWH:.0f}. Check its unit (prices_options.unit)."
            )

    def _read_file(self) -> None:
        from evmarkets.envs.data.prices import read_prices  # loads pandas

        path, pinned = self._scenario.prices_file, self._scenario.prices_day
        assert path is not None
        prices = read_prices(path, self._scenario.prices_options)
        for day in prices.days:
            self._days[day.date] = (list(day.clock_hours), np.array(day.per_mwh) / 1000)
        dates = [self.checked_date(pinned)] if pinned else [day.date for day in prices.days]
        self._splits = split_days(dates)
        self.caveats += split_caveats(self._splits)
        if prices.incomplete_days and not pinned:
            self.caveats.append(
                f"{path.name} lacks prices on {len(prices.incomplete_days)} of its days, first on "
                f"{prices.incomplete_days[0]}. Those days are not used."
            )

    def checked_date(self, wanted: date | str) -> date:
        path = self._scenario.prices_file
        if path is None:
            raise InputError(f"Choosing the day {wanted} needs a prices_file.")
        for known in self._days:
            if known and str(known) == str(wanted):
                return known
        dates = list(self._days)
        raise InputError(
            f"{path} has no complete day {str(wanted)!r}. It runs from {dates[0]} to {dates[-1]}."
        )

    def draw(self, split: Split, rng: np.random.Generator, wanted: date | None = None) -> Day:
        scenario = self._scenario
        # Separate streams, so that changing one key does not redraw the rest of the day.
        for_date, for_solar, for_drivers = map(np.random.default_rng, rng.integers(2**63, size=3))
        if wanted is None and self._splits:
            wanted = self._splits[split][for_date.integers(len(self._splits[split]))]
        clock_hours, prices = self._days[wanted]
        rates = np.array(scenario.arrivals_per_hour)[clock_hours]
        # The hours past midnight repeat this day's first ones. The next day's real prices
        # would show evaluation days to an agent in training.
        night = scenario.max_stay_hours
        quantiles = for_solar.random((1 + scenario.solar_scenarios, len(prices) + night))
        solar = cut_normal(quantiles, scenario.solar_mean_kwh, scenario.solar_sd_kwh, 0, np.inf)
        return Day(
            date=wanted,
            hours=len(prices),
            prices_per_kwh=np.resize(prices, len(prices) + night),
            arrival_rates=np.concatenate([rates, np.zeros(night)]),
            solar_kwh=solar[0],
            solar_forecasts_kwh=solar[1:],
            drivers=draw_drivers(scenario, rates, for_drivers),
        )
