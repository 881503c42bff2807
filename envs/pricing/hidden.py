"""Draws anew what the pricing agent has not seen: drivers' types, later arrivals and solar."""

from dataclasses import replace

import numpy as np

from evmarkets.envs.core.errors import SolverError
from evmarkets.envs.core.splits import Split
from evmarkets.envs.pricing.drivers import Driver, draw_drivers, redraw_type
from evmarkets.envs.pricing.sampler import EpisodeSampler
from evmarkets.envs.pricing.station import Station

PLAIN_DRAWS = 30
# Standard deviations added to each try's solar. More never hurts, since it can be curtailed.
_LIFTS = (0.0,) * PLAIN_DRAWS + tuple(0.1 * step for step in range(1, 200))


def redraw_day(
    station: Station,
    served: int,
    utility_factor: float,
    sampler: EpisodeSampler,
    split: Split,
    rng: np.random.Generator,
) -> None:
    """Move the station to a day that is the same up to the arrival of the waiting driver.

    Prices stay, because the keys or the date in the info fix them. Later solar is conditioned only
    on the station being able to keep its contracts, and not on what past costs hint of it.
    """
    day, shown = replace(station.day, utility_factor=utility_factor), station.hour + 1
    drivers = _drivers(station, served, rng)
    for lift in _LIFTS:
        drawn = sampler.other_solar_kwh(day, split, rng)
        later_kwh = drawn[0, shown:] + lift * station.scenario.solar_sd_kwh
        solar_kwh = np.concatenate([day.solar_kwh[:shown], later_kwh])
        other = replace(day, solar_kwh=solar_kwh, solar_forecasts_kwh=drawn[1:], drivers=drivers)
        if station.switch_to(other):
            return
    raise SolverError("HiGHS found no plan for contracts that it had found feasible.")


def _drivers(station: Station, served: int, rng: np.random.Generator) -> tuple[Driver, ...]:
    scenario, day = station.scenario, station.day
    if not day.drivers:  # the observation has shown that nobody comes
        return ()
    waiting = redraw_type(scenario, day.drivers[served], rng)
    # Poisson arrivals have no memory, so the rest of any day can follow this one's past.
    rates = day.arrival_rates[: day.hours] * day.arrival_factor
    rates[: station.hour] = 0.0
    drawn = draw_drivers(scenario, rates, rng)
    later = [driver for driver in drawn if driver.arrival_hours > waiting.arrival_hours]
    return (*day.drivers[:served], waiting, *later)
