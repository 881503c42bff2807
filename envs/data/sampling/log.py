"""A charging log, as the sessions that arrive on each split's days."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.splits import SPLITS, Split, by_calendar
from evmarkets.envs.data.sampling.hourly import HOURS, DataFile
from evmarkets.envs.data.sampling.inputs import read_input
from evmarkets.envs.data.sampling.keys import ChargingKeys

FEW_SESSIONS = 30


class Sessions(NamedTuple):
    arrival_hours: Floats  # on the clock
    stay_hours: Floats
    energy_kwh: Floats

    def per_clock_hour(self) -> Floats:
        return np.bincount(self.arrival_hours.astype(int), minlength=HOURS).astype(float)

    def only(self, kept: Flags) -> "Sessions":
        return Sessions._make(column[kept] for column in self)


class Log(DataFile):
    """`every` holds each session in use once, and `sessions` those of each split."""

    def __init__(self, keys: ChargingKeys) -> None:
        from evmarkets.envs.data.readers.charging import read_charging  # loads pandas

        assert keys.charging_file is not None
        path, pinned = keys.charging_file, keys.charging_day
        read = read_input(read_charging, path, keys.charging_options)
        days = read.arrival.astype("datetime64[D]")
        dates = np.unique(days).tolist()
        if pinned and pinned not in dates:
            raise InputError(
                f"{path} has no arrival on {pinned}. It runs from {dates[0]} to {dates[-1]}."
            )
        super().__init__(path, read, dates, pinned)
        clock = (read.arrival - days) / np.timedelta64(1, "h")
        every = Sessions(clock, read.stay_hours, read.energy_kwh)
        self.sessions: dict[Split, Sessions] = {
            split: every.only(np.isin(days, np.array(self.splits[split], days.dtype)))
            for split in SPLITS
        }
        self.every = self.sessions["training"] if pinned else every

    def quiet_days(self) -> list[date]:
        """The days from the first arrival to the last on which nobody arrives."""
        first, length = self.dates[0], 0 if self.pinned else (self.dates[-1] - self.dates[0]).days
        return sorted({first + timedelta(offset) for offset in range(length)} - set(self.dates))

    def day_counts(self) -> dict[Split, int]:
        """The days in each split, the quiet ones too."""
        quiet = [by_calendar(day) for day in self.quiet_days()]
        return {split: len(self.splits[split]) + quiet.count(split) for split in SPLITS}

    def keep(self, wanted: Callable[[Sessions], Flags], which: str) -> None:
        """Drop the other sessions. `which` describes the rest, as in "arrive in the morning"."""
        before, self.every = len(self.every.stay_hours), self.every.only(wanted(self.every))
        if (after := len(self.every.stay_hours)) < before:
            self.note(f"Only the {after:,} of {before:,} sessions that {which} are used.")
        for split in SPLITS:
            self.sessions[split] = self.sessions[split].only(wanted(self.sessions[split]))
            if len(self.sessions[split].stay_hours):
                continue
            if split == "training":
                raise InputError(f"{self.path} has no sessions on training days that {which}.")
            self.sessions[split] = self.sessions["training"]
            self.note(f"None of those is on {split} days, so {split} uses the training sessions.")

    def note_share(self, affected: Flags, fate: str) -> None:
        """`affected` has an entry for each of `every`."""
        if affected.any():
            self.note(f"{affected.sum():,} of {len(affected):,} sessions {fate}.")

    def note_if_few(self) -> None:
        counts = {split: len(sessions.stay_hours) for split, sessions in self.sessions.items()}
        if few := [f"{n} for {split}" for split, n in counts.items() if n < FEW_SESSIONS]:
            self.note(f"Few sessions stand for a whole split: {', '.join(few)}.")
