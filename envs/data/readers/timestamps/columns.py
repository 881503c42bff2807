"""Finds the columns that hold the times of a series."""

import re
from dataclasses import dataclass, replace
from datetime import UTC
from typing import NoReturn

from evmarkets.envs.data.readers.tables.patterns import (
    BOOKKEEPING,
    TIME,
    label,
    phrase,
    says_end,
    says_start,
    words,
)
from evmarkets.envs.data.readers.tables.reshape import HOUR_COLUMN, holds_ends
from evmarkets.envs.data.readers.tables.table import Table, listed
from evmarkets.envs.data.readers.timestamps.stamps import split_stamps
from evmarkets.envs.data.readers.timestamps.zones import offset_minutes, zone_mentioned

_HOUR = re.compile(
    r"\b(hours?|hr|he|h|stunde|hora|ora|heure|uur|time|zeit)\b|hour(end|begin)|hour$"
)
_PERIOD = re.compile(r"period|interval|\b(sp|mtu|isp|slot|quarter)\b")
MINUTE_HEADER = re.compile(r"^min$|\bminutes?$")
_FLAG = re.compile(r"repeat|dst.?flag", re.I)
PASS_FIRST_TIME = (
    "If the rows follow each other without a gap, pass the reader options first_time and "
    'step_minutes, such as first_time="2024-01-01 00:00" and step_minutes=60'
)


@dataclass(frozen=True)
class TimeColumns:
    """A column of stamps, perhaps with their ends, or one of dates with the hour in another."""

    stamp: str
    end: str | None = None
    hour: str | None = None
    part: str | None = None
    """The minute, or the number of the interval within the hour."""
    flag: str | None = None
    """Marks the repeated hour when the clocks go back."""
    twins: tuple["TimeColumns", ...] = ()
    """Other columns that may give the same times on the local clock."""
    rivals: tuple[str, ...] = ()
    """The columns to choose from if none of the twins proves to be one."""

    @property
    def names(self) -> list[str]:
        """The columns that the times are read from."""
        return [name for name in (self.stamp, self.end, self.hour, self.part, self.flag) if name]

    @property
    def all_names(self) -> set[str]:
        """Also those of the twins."""
        return {name for columns in (self, *self.twins) for name in columns.names}


def find_time_columns(table: Table, chosen: str | None, chosen_hour: str | None) -> TimeColumns:
    """Where the times are. `chosen` may name the stamps, the dates or the hours."""
    dated = table.matching(TIME)
    hours = [table.column(chosen_hour)] if chosen_hour else _hour_columns(table)
    if not dated and table.value_column:
        raise table.error("The table has a column per hour, but no dates. Add a column of them.")
    if not dated and not chosen:
        raise table.error(
            f"No column holds times. The columns are {listed(table.names)}. Add a column of "
            f"times. {PASS_FIRST_TIME}.",
            first_time="2024-01-01",
            step_minutes=60,
        )
    timed = [name for name in dated if has_clock(table, name, past_midnight=bool(hours))]
    days = [name for name in dated if name not in timed]
    days = [name for name in days if not BOOKKEEPING.search(name)] or days
    days = [name for name in days if not says_end(name)] or days
    column = table.column(chosen) if chosen else None
    only_bookkeeping = not column and all(map(BOOKKEEPING.search, timed))
    if chosen_hour and (table.value_column or not days or column not in (None, *days, *hours)):
        raise table.error("The reader option hour_column needs a row per hour, and bare dates.")
    if days and hours and (chosen_hour or column in (*days, *hours) or only_bookkeeping):
        day = column if column in dated else table.only(days, "dates", "time_column")
        hour = column if column in hours else table.only(hours, "hours", "hour_column")
        return _split_columns(table, day, hour)

    ends = [name for name in timed if says_end(name)]
    if len(timed) == 2 and not ends and holds_ends(table, timed[1], timed[0]):
        ends = timed[1:]
        table.note(f"Without a header, {ends[0]!r} is taken for the ends of the intervals.")
    starts = [name for name in timed if name not in ends] or timed
    if len(starts) > 1 and any(map(says_start, starts)):
        starts = [name for name in starts if not BOOKKEEPING.search(name)] or starts
    in_utc = [name for name in starts if _in_utc(table, name)]
    again = [name for name in in_utc[1:] if _same_times(table, name, in_utc[0])]
    starts, in_utc = ([name for name in names if name not in again] for names in (starts, in_utc))
    if not in_utc:
        starts = _distinct(table, [name for name in starts if "local" in words(name)] or starts)
    rivals = tuple(starts) if not column and len(starts) > 1 and len(in_utc) == 1 else ()
    column = column or table.only(in_utc if rivals else starts or dated, "times", "time_column")
    if column in dated and not has_clock(table, column, past_midnight=False):
        _ask_for_hours(table, column)
    ends = [name for name in ends if zone_mentioned(name) == zone_mentioned(column)]
    twins = [TimeColumns(name) for name in starts if name != column]
    twins += [_split_columns(table, day, hour) for day in days for hour in hours]
    end = ends[0] if len(ends) == 1 and column not in ends else None
    return TimeColumns(column, end, twins=tuple(twins), rivals=rivals)


def _ask_for_hours(table: Table, dates: str) -> NoReturn:
    problem = f"{dates!r} holds dates without a time of day, and no column holds the hour"
    if not table.cells[dates].duplicated().any():
        raise table.error(f"{problem}. Daily values are not read.")
    if fitting := _labelled(table, re.compile("")):
        raise table.error(
            f"{problem} by its header. If one holds hours or numbered periods, pass the reader "
            f"option hour_column with one of: {listed(fitting)}. {PASS_FIRST_TIME}.",
            hour_column=fitting[0],
        )
    raise table.error(f"{problem}. {PASS_FIRST_TIME}.")


def _same_times(table: Table, one: str, other: str) -> bool:
    ours, theirs = (split_stamps(table.cells[name]).drop(columns="zone") for name in (one, other))
    return ours.equals(theirs)


def has_clock(table: Table, column: str, past_midnight: bool) -> bool:
    """Whether a column of dates has times of day too, if asked others than midnight."""
    for found in filter(None, map(TIME.match, table.samples[column])):
        if found["hour"] and not past_midnight:
            return True
        hour = int(found["hour"] or 0) % (12 if (found["half"] or "").lower() == "am" else 99)
        if hour or int(found["minute"] or 0) or found["end_hour"]:
            return True
    return False


def _distinct(table: Table, names: list[str]) -> list[str]:
    """Only one of these columns if they all hold the same, and one that says so if they start."""
    same = all(table.cells[name].equals(table.cells[names[0]]) for name in names[1:])
    return [max(names, key=says_start)] if names and same else names


def _in_utc(table: Table, column: str) -> bool:
    zones = {found["zone"] for found in map(TIME.match, table.samples[column]) if found}
    stated = zone_mentioned(column) or zone_mentioned(table.legend(column))
    return stated == UTC or all(zone and offset_minutes(zone) == 0 for zone in zones)


def _labelled(table: Table, header: re.Pattern[str]) -> list[str]:
    """The columns under such a header that mostly hold parts of a day."""
    return [
        name
        for name, cells in table.samples.items()
        if header.search(phrase(name))
        and 2 * sum(label(cell) is not None for cell in cells) > len(cells) > 1
    ]


def _hour_columns(table: Table) -> list[str]:
    if table.value_column:
        return [HOUR_COLUMN]
    times_of_day = [
        name
        for name in _labelled(table, re.compile(""))
        if re.search(r"\d ?[-:–] ?\d", table.samples[name][0])
    ]
    found = times_of_day or _labelled(table, _HOUR) or _labelled(table, _PERIOD)
    found = [name for name in found if not says_end(name)] or found
    return [name for name in found if len(words(name)) == 1 and name.isalpha()] or found


def _split_columns(table: Table, day: str, hour: str) -> TimeColumns:
    columns = TimeColumns(day, hour=hour, flag=next(filter(_FLAG.search, table.names), None))
    # A running count of the day's periods is no part of an hour.
    parts = _labelled(table, MINUTE_HEADER) or [
        name
        for name in _labelled(table, _PERIOD)
        if name != hour and len(table.samples[name]) <= 12
    ]
    return replace(columns, part=parts[0]) if parts and not table.value_column else columns
