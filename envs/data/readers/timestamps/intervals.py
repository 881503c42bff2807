"""From clock readings to intervals on one timeline, through zones and clock changes."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timezone, tzinfo

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.options import ReaderOptions
from evmarkets.envs.data.readers.tables.limits import MAX_INTERVALS, PASS_WHERE
from evmarkets.envs.data.readers.tables.patterns import TYPICAL_YEAR, TYPICAL_YEAR_NOTE
from evmarkets.envs.data.readers.tables.table import Table, listed
from evmarkets.envs.data.readers.text import check_size
from evmarkets.envs.data.readers.timestamps.changes import (
    HOUR,
    MINUTE,
    REGIONS,
    on_clock,
    place,
    zone_by_changes,
    zone_by_twin,
)
from evmarkets.envs.data.readers.timestamps.columns import TimeColumns
from evmarkets.envs.data.readers.timestamps.hours import add_hours
from evmarkets.envs.data.readers.timestamps.readings import implied_minutes, read_rows
from evmarkets.envs.data.readers.timestamps.stamps import read_stamps
from evmarkets.envs.data.readers.timestamps.zones import (
    PASS_TIMEZONE,
    chosen_zone,
    offsets_name,
    stated_zone,
)


@dataclass(frozen=True)
class Clock:
    """The clock that defines the days: a zone, or else the offsets written in the file."""

    name: str
    zone: tzinfo | None
    offsets: pd.Series | None = None
    """Without a zone: the offset in force from each UTC time of the sorted index."""

    def local(self, utc: pd.Series) -> pd.Series:
        """What the clock shows at these UTC times."""
        if self.offsets is None:
            return on_clock(utc, self.zone or UTC)
        latest = np.searchsorted(self.offsets.index, utc, side="right") - 1
        return utc + self.offsets.to_numpy()[latest.clip(0)]


def read_intervals(
    table: Table, columns: TimeColumns, options: ReaderOptions, needed: pd.Series, is_market: bool
) -> tuple[pd.DataFrame, Clock]:
    """Each row's `start` in UTC and its length in `minutes`, and the clock of the days.

    A row in the hour that a clock change skips is dropped, or refused if it is `needed`. A
    market's file has whole days of intervals, where others may hold samples from any time.
    """
    check_size(f"{table.origin.path}: The series", len(needed), "rows", MAX_INTERVALS, PASS_WHERE)
    column, chosen = columns.stamp, chosen_zone(table, options.timezone)
    rows, at_end = read_rows(table, columns, options, chosen, is_market)
    rows = rows.assign(needed=needed)
    written_zone, day_zone = _find_zones(table, columns, chosen, rows["offset"])
    written = Clock(str(written_zone), written_zone)
    if not written_zone and rows["offset"].isna().all():
        written = _clock_by_changes(table, rows[needed] if columns.hour else rows, at_end)

    rows["utc"] = rows["wall"] - rows["offset"]
    if rows["offset"].isna().any():
        unplaced = rows[rows["offset"].isna()]
        rows["utc"] = rows["utc"].fillna(_to_utc(table, columns, unplaced, written, at_end))
    rows = rows.dropna(subset="utc")
    if not written.zone and rows["offset"].notna().any():
        offsets = rows.set_index("utc")["offset"].sort_index()
        written = Clock(offsets_name(offsets), None, offsets)
    clock = Clock(str(day_zone), day_zone) if day_zone else written

    utc = rows["utc"]
    if rows["wall_end"].notna().any():
        minutes = _stated_minutes(table, columns.end or columns.hour or column, rows, written)
    elif rows["numbered"].any():
        minutes = rows["step"]
    else:
        local = clock.local(utc)
        minutes = implied_minutes(local, at_end)
        if not is_market and (local.dt.minute != rows["wall"].dt.minute).any():
            minutes = minutes.clip(lower=rows["step"])  # Hours in UTC begin at half past in India.
    start = utc - minutes * MINUTE if at_end else utc
    if not chosen:
        if columns.rivals or (clock.name == "UTC" and start.min() != start.min().normalize()):
            clock = _clock_of_twin(table, columns, options, utc, start) or clock
        _check_unknown_days(table, column, start, clock, is_market)
    return pd.DataFrame({"start": start, "minutes": minutes}), clock


def _find_zones(
    table: Table, columns: TimeColumns, chosen: tzinfo | None, offsets: pd.Series
) -> tuple[tzinfo | None, tzinfo | None]:
    """The zone of the stamps that state no offset, and the zone of the days."""
    column = columns.stamp
    if offsets.notna().all():
        if not chosen and offsets.max() - offsets.min() > HOUR:
            raise table.error(
                f"{column!r} mixes the offsets of several zones. {PASS_TIMEZONE}.", timezone="UTC"
            )
        return None, chosen
    stated = stated_zone(table, [column, columns.hour or column])
    if not (stated or chosen) and offsets.notna().any():
        table.refuse(
            offsets.isna(),
            column,
            f"has no offset, unlike other rows. {PASS_TIMEZONE}.",
            timezone="UTC",
        )
    if chosen and not stated and TYPICAL_YEAR_NOTE in table.notes:
        table.note("A typical year is taken to keep standard time throughout.")
        offset = min(
            chosen.utcoffset(datetime(TYPICAL_YEAR, month, 1)) or 0 * HOUR for month in (1, 7)
        )
        return timezone(offset), chosen
    around = " ".join([*columns.names, table.title]).replace("_", " ")
    if chosen and not stated and (name := re.search(r"\b(A?E|[CMP])[SDP]T\b", around, re.I)):
        table.note(
            f"{name[0]} may or may not include summer time, so the times are taken as those of "
            f'{chosen}. For another clock, state it in the header, as in "Time (UTC-5)".'
        )
    return stated or chosen, chosen or stated


def _clock_by_changes(table: Table, rows: pd.DataFrame, at_end: bool) -> Clock:
    if not (found := zone_by_changes(rows, at_end)):
        return Clock("not stated", None)
    zone, day = found
    region = REGIONS[str(zone)]
    table.note(
        f"The file names no time zone. An hour is missing or doubled on {day:%Y-%m-%d}, when the "
        f"clocks change in {region}, so that is taken for a clock change. Pass the reader option "
        'timezone to name the zone, or "UTC" if the clock never changes.'
    )
    return Clock(f"local, with the clock changes of {region}", zone)


def _clock_of_twin(
    table: Table, columns: TimeColumns, options: ReaderOptions, utc: pd.Series, start: pd.Series
) -> Clock | None:
    """The clock of a second set of columns that gives the same times locally."""
    for twin in columns.twins:
        rows = read_stamps(table, twin.stamp, None, options.day_first, None)
        if twin.hour:
            rows, at_end = add_hours(table.without_notes(), twin, rows, None)
            at_end = bool(at_end)
            step = rows["step"] if "step" in rows else implied_minutes(rows["wall"], at_end)
            zone = zone_by_twin(
                start, rows["wall"] - step * MINUTE * int(at_end), rows["day"][utc.index]
            )
        else:
            zone = zone_by_twin(utc, rows["wall"].dt.round("min"), None)
        if zone:
            table.note(f"Days follow the clock of {listed(twin.names)}, which matches {zone}.")
            table.ledger.consulted.update(twin.names)
            return Clock(str(zone), zone)
    if columns.rivals:
        table.only(list(columns.rivals), "times", "time_column")
    return None


def _to_utc(
    table: Table, columns: TimeColumns, rows: pd.DataFrame, clock: Clock, at_end: bool
) -> pd.Series:
    column, wall = columns.hour or columns.stamp, rows["wall"]
    if clock.zone is None:
        utc = wall
    else:
        placed = place(rows, clock.zone, at_end)
        utc = placed["utc"]
        table.refuse(
            utc.isna() & rows["needed"],
            column,
            f"does not exist in {clock.zone}, where the clocks change on that day. If the file "
            'ignores summer time, state its offset in the header, as in "Time (UTC+1)", or if the '
            'header names no zone, pass the reader option timezone with it, as in "UTC-5".',
        )
        _refuse_unsure_order(table, column, wall, placed)
    local = clock.local(utc - MINUTE * int(at_end))
    outside = utc.notna() & (local.dt.normalize() != rows["day"]) & rows["numbered"]
    problem = f"lies outside its day. Do the clocks go back then? {PASS_TIMEZONE}."
    table.refuse(outside & rows["needed"], column, problem)
    return utc.mask(outside)


def _refuse_unsure_order(table: Table, column: str, wall: pd.Series, placed: pd.DataFrame) -> None:
    """Only the order of the rows tells two hours apart, so it has to be the order of time."""
    repeated = wall[placed["unsure"]]
    for _, labels in repeated.groupby(repeated.dt.normalize()):
        near = (wall - labels.iloc[0]).abs() <= 3 * HOUR
        if not (placed["utc"][near].is_monotonic_increasing or wall[near].is_monotonic_increasing):
            table.refuse(
                labels.notna(),
                column,
                "comes twice as the clocks go back, and the rows are not in time order, so the "
                "two hours cannot be told apart. Use the file in its original order or in UTC, "
                "or delete this row to leave the day out.",
            )


def _stated_minutes(table: Table, column: str, stamps: pd.DataFrame, written: Clock) -> pd.Series:
    minutes = (stamps["wall_end"].dt.round("min") - stamps["wall"]) / MINUTE
    minutes += minutes.isin([14, 29, 59])  # "13:00 to 13:59" names the last minute.
    # Publishers label an end at a clock change in either clock, so whole hours mean nothing there.
    shown = written.local(stamps["utc"] + HOUR) - written.local(stamps["utc"])
    minutes = minutes.where(shown == HOUR, (minutes - 1) % 60 + 1)
    unknown = written.zone is None and written.offsets is None
    table.refuse(
        ~((minutes > 0) & (60 % minutes == 0)),
        column,
        "does not end an interval of an hour or an even part of one."
        + (f" Do the clocks change then? {PASS_TIMEZONE}." if unknown else ""),
    )
    return minutes.astype(int)


def _check_unknown_days(
    table: Table, column: str, start: pd.Series, clock: Clock, is_market: bool
) -> None:
    """Ask for the zone where the file shows that its days follow a clock it does not name."""
    start = start.sort_values()
    if clock.name == "UTC":
        table.note("The times and days are in UTC. Pass the reader option timezone for local days.")
    if clock.name == "UTC" or clock.offsets is not None:
        first = clock.local(start.head(1))
        table.refuse(
            (first != first.dt.normalize()) & is_market,
            column,
            f"comes first and is not midnight in {clock.name}, so the market's days may follow "
            f'another clock. {PASS_TIMEZONE}, or "UTC".',
            timezone="UTC",
        )
    elif clock.zone is None:
        hours = start.dt.floor("h").drop_duplicates()
        spring_sunday = (hours.dt.day_of_week == 6) & hours.dt.month.isin([3, 4, 9, 10])
        table.refuse(
            spring_sunday & (hours.dt.hour <= 4) & (hours.diff() == 2 * HOUR),
            column,
            f'follows a skipped hour that looks like a clock change. {PASS_TIMEZONE}, or "UTC" '
            "if the clock never changes.",
            timezone="UTC",
        )
