"""A file of hourly prices or solar output, as whole days in splits."""

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.splits import split_caveats, split_days
from evmarkets.envs.data.sampling.inputs import Input, read_input
from evmarkets.envs.data.sampling.keys import PriceKeys, SolarKeys

if TYPE_CHECKING:
    from evmarkets.envs.data.readers.charging import Charging
    from evmarkets.envs.data.readers.prices import Prices
    from evmarkets.envs.data.readers.solar import Solar

HOURS = 24
ByDate = dict[date, Floats]


class DataFile:
    """A file's days in each split, and what a reader of results must be told about them.

    With a `pinned` day, every split has only that one.
    """

    def __init__(
        self, path: Input, read: "Prices | Solar | Charging", dates: list[date], pinned: date | None
    ) -> None:
        self.path, self.dates, self.timezone, self.pinned = path, dates, read.timezone, pinned
        self.unpinned = split_days(dates)
        self.splits = split_days([self.checked_date(pinned)]) if pinned else self.unpinned
        self.caveats: list[str] = []
        self.note(*read.notes, *split_caveats(self.splits))

    def note(self, *caveats: str) -> None:
        self.caveats += [f"{self.path.name}: {caveat}" for caveat in caveats]

    def checked_date(self, wanted: date | str) -> date:
        for known in self.dates:
            if str(known) == str(wanted):
                return known
        raise InputError(
            f"{self.path} has no complete day {str(wanted)!r}. "
            f"It runs from {self.dates[0]} to {self.dates[-1]}."
        )


class Hourly(DataFile):
    """`values` and `clock_hours` have 24 entries a day, or 23 or 25 when the clocks change."""

    rating_kw: float | None = None  # of a solar plant, if its file states one

    def __init__(
        self, path: Input, read: "Prices | Solar", values: ByDate, kind: str, pinned: date | None
    ) -> None:
        super().__init__(path, read, list(values), pinned)
        self.values = values
        self.clock_hours = {day.date: list(day.clock_hours) for day in read.days}
        if read.incomplete_days and not pinned:
            self.caveats.append(
                f"{path.name} lacks {kind} on {len(read.incomplete_days)} of its days, first on "
                f"{read.incomplete_days[0]}. Those days are not used."
            )

    def training_values(self) -> Floats:
        """(days, 24). Every level and scale that comes from a file comes from these alone."""
        return np.array([self.by_clock(day) for day in self.unpinned["training"]])

    def by_clock(self, day: date) -> Floats:
        """A value for each clock hour. A repeated one is averaged, and a skipped one filled in."""
        values, clock = self.values[day], self.clock_hours[day]
        if len(clock) == HOURS:
            return values
        counts = np.bincount(clock, minlength=HOURS)
        (present,) = np.nonzero(counts)
        means = np.bincount(clock, values)[present] / counts[present]
        return np.interp(np.arange(HOURS), present, means)

    def note_clock_changes(self, hours: Iterable[int] = range(HOURS)) -> None:
        """For a market that reads these hours of `by_clock`."""
        used, read = {day for days in self.splits.values() for day in days}, list(hours)
        changes = sorted(
            day
            for day in used
            if len(clock := self.clock_hours[day]) != HOURS
            and any(clock.count(hour) != 1 for hour in read)
        )
        if changes:
            self.note(
                f"The clocks change on {len(changes)} of its days, first on {changes[0]}. A "
                "repeated hour is averaged, and a skipped one is the mean of its neighbours."
            )

    def rescale(self, factor: float, offset: float = 0.0) -> None:
        self.values = {day: values * factor + offset for day, values in self.values.items()}

    @property
    def largest(self) -> float:
        return float(np.abs(np.concatenate(list(self.values.values()))).max())


def price_days(
    keys: PriceKeys,
    most_per_kwh: float,
    markup_per_kwh: float | None = 0.0,
    usual_per_kwh: float = 0.0,
    hours: Iterable[int] = range(HOURS),
) -> Hourly | None:
    """Prices per kWh. Without a markup, these hours of the training days get the usual mean."""
    if keys.prices_file is None:
        return None
    from evmarkets.envs.data.readers.prices import read_prices  # loads pandas

    read = read_input(read_prices, keys.prices_file, keys.prices_options)
    values = {day.date: np.array(day.per_mwh) / 1000 * keys.prices_scale for day in read.days}
    prices = Hourly(keys.prices_file, read, values, "prices", keys.prices_day)
    if markup_per_kwh is None:
        mean = float(prices.training_values()[:, list(hours)].mean())
        markup_per_kwh = usual_per_kwh - mean
        prices.note(
            f"Prices average {mean:.4g} per kWh on training days. All get a markup of "
            f"{markup_per_kwh:.4g}, to reach this market's {usual_per_kwh:.4g}. Set "
            "prices_markup_per_kwh to choose another, and prices_scale to convert a currency."
        )
    prices.rescale(1.0, markup_per_kwh)
    if prices.largest > most_per_kwh:
        raise InputError(
            f"{prices.path} reaches {prices.largest:,.0f} per kWh, and the limit is "
            f"{most_per_kwh:.0f}. Check its unit (prices_options.unit), or convert its currency "
            "with prices_scale."
        )
    return prices


def solar_days(keys: SolarKeys) -> Hourly | None:
    """Output in the file's own kW."""
    if keys.solar_file is None:
        return None
    from evmarkets.envs.data.readers.solar import read_solar  # loads pandas

    read = read_input(read_solar, keys.solar_file, keys.solar_options)
    values = {day.date: np.array(day.kw) for day in read.days}
    solar = Hourly(keys.solar_file, read, values, "output", None)
    solar.rating_kw = read.capacity_kw
    if not solar.training_values().any():
        raise InputError(
            f"{solar.path} has no output above zero on any training day. Check its column "
            "(solar_options.value_column)."
        )
    return solar


def caveats_of(*files: DataFile | None) -> list[str]:
    """The caveats of the files in use, which meet hour by hour on their own clocks."""
    given = [file for file in files if file]
    caveats = [caveat for file in given for caveat in file.caveats]
    stated = [file for file in given if file.timezone != "not stated"]
    if len({file.timezone for file in stated}) > 1:
        zones = ", ".join(f"{file.path.name} in {file.timezone}" for file in stated)
        caveats.append(
            f"The files are matched by clock hour, and name different clocks: {zones}. If they "
            "describe one place, give each the same reader option timezone."
        )
    return caveats
