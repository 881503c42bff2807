"""Which day of solar goes with which day of prices."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.splits import SPLITS, Split
from evmarkets.envs.data.sampling.hourly import Hourly

_YEAR_DAYS = 365.2425


class Seasons:
    """Finds the dates that are nearest to another in the time of year."""

    def __init__(self, dates: Sequence[date]) -> None:
        self._dates, self._known = dates, set(dates)
        self._ordinals = np.array([day.toordinal() for day in dates])

    def nearest(self, day: date, count: int) -> list[date]:
        """Among equals the nearest year comes first, and then the earlier date."""
        if count == 1 and day in self._known:
            return [day]
        apart = self._ordinals - day.toordinal()
        order = np.lexsort((apart, abs(apart), _in_season(apart)))
        return [self._dates[index] for index in order[:count]]


class Pairs:
    """An episode's date is one of the prices, or of the solar file if that is the only one.

    Its solar is from the same split of the solar file: the same date, or else the nearest in the
    time of year. So each file's held-out days stay held out, whatever years the two cover.
    """

    def __init__(self, prices: Hourly | None, solar: Hourly | None) -> None:
        self.lead = prices or solar
        self._solar: dict[tuple[date, Split], date] = {}
        self._home: dict[date, Split] = {}
        if not (prices and solar):
            return
        for split in SPLITS:
            seasons = Seasons(solar.splits[split])
            for day in prices.unpinned[split]:
                (self._solar[day, split],), self._home[day] = seasons.nearest(day, 1), split
        pairs = {(day, self.solar_date(day, s)) for s in SPLITS for day in prices.splits[s]}
        if apart := [(other - day).days for day, other in pairs if other != day]:
            solar.note(
                f"On {len(apart):,} of {len(pairs):,} days of prices, solar is from another date "
                "of the same split: the nearest in the time of year, which is up to "
                f"{_in_season(np.array(apart)).max():.0f} days off."
            )

    def chosen(self, day: date | str | None) -> date | None:
        """The date that the reset option "day" names, if it is given."""
        if day is None:
            return None
        if self.lead is None:
            raise InputError(
                f"Choosing the day {day} needs a file with dates, such as a prices_file."
            )
        return self.lead.checked_date(day)

    def draw(
        self, split: Split, rng: np.random.Generator, chosen: date | None = None
    ) -> date | None:
        """A date is drawn even if one is chosen, so that a seed's later draws stay the same."""
        if self.lead is None:
            return None
        days = self.lead.splits[split]
        drawn = days[rng.integers(len(days))]
        return chosen or drawn

    def solar_date(self, day: date, split: Split) -> date:
        """A day that was chosen by hand has the same solar in every split."""
        if self.lead is None or not self._solar:
            return day
        if self.lead.pinned or (day, split) not in self._solar:
            split = self._home[day]
        return self._solar[day, split]


def _in_season(days_apart: np.ndarray) -> np.ndarray:
    return np.rint(abs(days_apart - _YEAR_DAYS * np.rint(days_apart / _YEAR_DAYS)))
