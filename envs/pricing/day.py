"""One episode's prices, solar and drivers."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.pricing.drivers import Driver


class Units(NamedTuple):
    """What observations are measured against."""

    peak_rate: float  # of arrivals in this split
    usual_peak_rate: float  # in training
    usual_solar_kwh: float


@dataclass(frozen=True)
class PricingDay:
    """An episode's random draws. The horizon is the day's hours plus the longest stay."""

    date: date | None
    hours: int  # 24, or 23 or 25 when the clocks change
    prices_per_kwh: Floats  # (horizon,)
    arrival_rates: Floats  # (horizon,) zero past midnight
    solar_kwh: Floats  # (horizon,)
    solar_forecasts_kwh: Floats  # (solar_scenarios, horizon)
    drivers: tuple[Driver, ...]
    units: Units
