"""One day's conditions, all of which stations know before they act."""

from typing import Any, NamedTuple

import numpy as np

from evmarkets.envs.bidding.config import HOURS, BiddingScenario
from evmarkets.envs.core.arrays import Floats


class BiddingDay(NamedTuple):
    """The rules also take many days at once, with a first axis for them in all of `VARYING`.

    Postings and outcomes then have that axis too.
    """

    load_shape: Floats  # (hours,) multiples of the network's load
    solar_mw: Floats  # (hours,) at each plant
    need_kwh: Any  # a number: what one EV must buy
    home_kw: float  # the most that it can charge at home
    station_kw: Floats  # (hours,) and at any one station
    tariff: Floats  # (hours,) per MWh, as are all prices in the rules
    lowest_offer: Floats  # (hours, stations) whole numbers, for (1b)
    highest_offer: Floats


VARYING = ("load_shape", "solar_mw", "need_kwh", "tariff", "lowest_offer", "highest_offer")


def average_day(scenario: BiddingScenario) -> BiddingDay:
    return day_of(scenario, np.array(scenario.tariff_per_kwh), np.array(scenario.solar_shape))


def day_of(scenario: BiddingScenario, tariff_per_kwh: Floats, solar_shape: Floats) -> BiddingDay:
    tariff = np.round(1000 * tariff_per_kwh, 6)
    # Sorted, because a negative tariff turns a range around.
    ends = np.sort(np.round(tariff[:, None, None] * scenario.offer_ranges, 6))
    lowest = np.ceil(ends[..., 0])
    power_kw = scenario.station_power_kw / len(scenario.offer_ranges)
    return BiddingDay(
        load_shape=np.array(scenario.load_shape),
        solar_mw=scenario.pv_mw * solar_shape,
        need_kwh=scenario.need_kwh,
        home_kw=scenario.home_power_kw,
        station_kw=power_kw * np.array(scenario.connected_share),
        tariff=tariff,
        lowest_offer=lowest,
        highest_offer=np.maximum(np.floor(ends[..., 1]), lowest),
    )


def with_spreads(scenario: BiddingScenario, mean: BiddingDay, draws: Floats) -> BiddingDay:
    """`draws` ends in three numbers from −1 to 1: for the load, the solar and the driving."""
    load, solar, driving = draws.T
    solar_mw = mean.solar_mw * (1 + solar * scenario.solar_spread)[..., None]
    return mean._replace(
        load_shape=mean.load_shape * (1 + load * scenario.load_spread)[..., None],
        solar_mw=np.minimum(solar_mw, scenario.pv_mw),
        need_kwh=mean.need_kwh * (1 + driving * scenario.driving_spread),
    )


def observation_ranges() -> dict[str, tuple[float, float]]:
    hourly = {"load": (0.0, 10.0), "solar": (0.0, 1.0), "tariff": (-7.0, 7.0)}
    ranges = {f"{name}_{hour}": ends for name, ends in hourly.items() for hour in range(HOURS)}
    return {"driving": (0.0, 1.0), **ranges}


def observe(scenario: BiddingScenario, day: BiddingDay) -> Floats:
    driving = day.need_kwh * scenario.ev_efficiency / scenario.ev_battery_kwh
    solar = day.solar_mw / (scenario.pv_mw or 1.0)
    parts = np.asarray(driving)[..., None], day.load_shape, solar, np.arcsinh(day.tariff / 250)
    return np.concatenate(parts, axis=-1)


def in_natural_units(
    scenario: BiddingScenario, day: BiddingDay, network_load_mw: float, solar_plants: int
) -> dict[str, float]:
    """What `observe` shows. Load and solar are totals over the network."""
    hourly = {
        "load_mw": day.load_shape * network_load_mw,
        "solar_mw": day.solar_mw * solar_plants,
        "tariff_per_mwh": day.tariff,
    }
    named = {
        f"{name}_{hour}": value
        for name, values in hourly.items()
        for hour, value in enumerate(values.tolist())
    }
    return {"driving_kwh": day.need_kwh * scenario.ev_efficiency, **named}
