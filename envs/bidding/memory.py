"""What a station remembers in the repeated game: every station's offers of the day before."""

import numpy as np

from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.core.arrays import Floats, Observation

_UNIT_PER_MWH = 25.0  # small enough that a network can tell an undercut of a few per cent
_LIMIT = 12.0  # above any offer that the keys allow


def memory_ranges(stations: int) -> dict[str, tuple[float, float]]:
    whose = ["own", *(f"rival_{rival}" for rival in range(1, stations))]
    names = (f"{who}_offer_{hour}" for who in whose for hour in range(HOURS))
    return {"first_day": (0.0, 1.0), **dict.fromkeys(names, (-_LIMIT, _LIMIT))}


def remembered(day: BiddingDay, offers: Floats) -> Floats:
    """A day's posted offers against its cheapest tariff, as (stations, hours) for each day."""
    above = offers.mean(axis=-2).swapaxes(-1, -2) - day.tariff.min(axis=-1)[..., None, None]
    return np.arcsinh(above / _UNIT_PER_MWH)


def with_memory(today: Observation, yesterday: Floats | None, stations: int) -> Observation:
    """A first axis of stations, each with its own offers first and then the next stations'."""
    *days, size = today.shape
    seen = np.zeros((stations, *days, size + 1 + stations * HOURS), np.float32)
    seen[..., :size], seen[..., size] = today, yesterday is None
    if yesterday is not None:
        for station, own in enumerate(seen):
            own[..., size + 1 :] = np.roll(yesterday, -station, axis=-2).reshape(*days, -1)
    return seen
