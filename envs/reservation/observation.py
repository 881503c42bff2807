"""What the station sees. Arrays may have a leading axis, with a row for each copy of the market."""

from functools import lru_cache

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.supply import Supply


def observation_ranges(scenario: ReservationScenario) -> dict[str, tuple[float, float]]:
    per_slot = dict.fromkeys(("booked", "load"), (0.0, 1.0))
    per_slot |= dict.fromkeys(("discount", "day_ahead", "real_time"), (-10.0, 10.0))
    slots = range(scenario.slots)
    ranges = {f"{name}_{slot}": limits for name, limits in per_slot.items() for slot in slots}
    return {"time": (0.0, 1.0)} | ranges


def added_discounts(
    scenario: ReservationScenario, tariff_per_kwh: float | Floats, hour: int, until: int
) -> Floats:
    """Walk-ins on their way are hidden, and past tariffs are all that hints at their number."""
    window = scenario.booking_window_hours
    discount = scenario.rival_tariff_per_kwh - tariff_per_kwh
    discount /= scenario.tariff_range_per_kwh or 1.0
    return 10 * discount * _bookable_hours(scenario.slots, window, hour, until) / window


@lru_cache(256)
def _bookable_hours(slots: int, window_hours: int, hour: int, until: int) -> Floats:
    """For each slot's middle, the part of its booking window from `hour` to `until`."""
    middles = np.arange(slots) + 0.5
    return np.maximum(np.minimum(middles, until) - np.maximum(middles - window_hours, hour), 0)


def relative_prices(scenario: ReservationScenario, supply: Supply) -> Floats:
    prices = np.concatenate([supply.day_ahead_per_kwh, supply.real_time_per_kwh])
    return np.arcsinh(prices / (scenario.rival_tariff_per_kwh or 1.0) - 1)


def observe(
    scenario: ReservationScenario, hour: int, loads_kwh: Floats, discounts: Floats, prices: Floats
) -> Floats:
    """`loads_kwh` is what the committed EVs could draw in each slot, then what they do draw."""
    time = (hour + scenario.booking_window_hours) / (scenario.slots + scenario.booking_window_hours)
    shares = loads_kwh / (max(scenario.sockets, 1) * scenario.socket_kw)
    times = np.full((*shares.shape[:-1], 1), time)
    return np.concatenate([times, shares, discounts, prices], axis=-1)
