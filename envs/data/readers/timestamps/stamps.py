"""From written dates and times to clock readings. Each distinct format is parsed once."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.tables.patterns import (
    TIME,
    TYPICAL_YEAR,
    TYPICAL_YEAR_NOTE,
    shapes,
)
from evmarkets.envs.data.readers.tables.table import Table
from evmarkets.envs.data.readers.timestamps.zones import offset_minutes

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def split_stamps(cells: pd.Series) -> pd.DataFrame:
    """The parts of stamps or of "start - end" ranges, by row.

    `date`, `zone` and `end_date` are text, empty where absent or unreadable. `seconds` and
    `end_seconds` count from midnight, which spreadsheets write as a bare date.
    """
    texts = cells.to_numpy()
    parts = {name: np.full(len(texts), "", object) for name in ("date", "zone", "end_date")}
    parts |= {name: np.zeros(len(texts)) for name in ("seconds", "end_seconds")}
    codes, forms = shapes(texts)
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    for form, rows in zip(forms, groups, strict=False):
        if found := TIME.match(form):
            alike = _Alike(texts[rows], found)
            for name, column in parts.items():
                is_text = column.dtype == object
                column[rows] = alike.text(name) if is_text else alike.seconds(name[:-7])
    series = {name: pd.Series(part, cells.index, part.dtype) for name, part in parts.items()}
    return pd.DataFrame(series, copy=False)


class _Alike:
    """Stamps of one shape, so that each field has the same place in all of them."""

    def __init__(self, texts: np.ndarray, found: re.Match[str]) -> None:
        self._texts, self._found = texts, found
        characters = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
        self._characters = characters.reshape(len(texts), -1)

    def number(self, group: str) -> np.ndarray:
        number = np.zeros(len(self._texts))
        for at in range(*self._found.span(group)):
            if self._found.string[at] == "1":
                number = 10 * number + (self._characters[:, at] - ord("0"))
        return number

    def text(self, group: str) -> np.ndarray | str:
        if "1" not in (self._found[group] or ""):
            return self._found[group] or ""
        codes, distinct = pd.factorize(self.number(group))
        examples = np.empty(len(distinct), object)
        examples[codes] = self._texts
        return np.array([text[slice(*self._found.span(group))] for text in examples], object)[codes]

    def seconds(self, prefix: str) -> np.ndarray | float:
        if not self._found[prefix + "hour"]:
            return 0
        hour, minute, second, part = (
            self.number(prefix + name) for name in ("hour", "minute", "second", "part")
        )
        valid = (minute < 60) & (second < 60)
        if half := self._found[prefix + "half"]:
            valid &= hour <= 12
            hour = hour % 12 + 12 * (half.lower() == "pm")
        digits = min(len(self._found[prefix + "part"] or ""), 99)
        seconds = 3600 * hour + 60 * minute + second + part / 10.0**digits
        return np.where(valid & (seconds <= 86_400), seconds, np.nan)


def read_stamps(
    table: Table, column: str, end_column: str | None, day_first: bool | None, zone: tzinfo | None
) -> pd.DataFrame:
    """Parse a column of stamps or of ranges, and refuse any that is not one.

    By row: `wall` (the clock reading), `offset` (NaT unless the stamp states it) and `wall_end`
    (NaT unless the row states it). `zone` is the user's, which may explain an abbreviation.
    """
    parts = _split(table, column)
    if end_column:
        ends = _split(table, end_column)
        parts = parts.assign(end_date=ends["date"], end_seconds=ends["seconds"])
    day_first = find_day_first(table, column, parts["date"], parts["end_date"], day_first)
    wall = clock_readings(parts["date"], parts["seconds"], day_first)
    wall_end = clock_readings(parts["end_date"], parts["end_seconds"], day_first)
    problem = f"is not a valid time, read with the {'day' if day_first else 'month'} first."
    table.refuse(wall.isna(), column, problem)
    table.refuse(wall_end.isna() & parts["end_date"].astype(bool), end_column or column, problem)
    offset = stated_offsets(table, column, parts["zone"], zone)
    return pd.DataFrame({"wall": wall, "offset": offset, "wall_end": wall_end})


def clock_readings(dates: pd.Series, seconds: pd.Series, day_first: bool) -> pd.Series:
    """Dates as text and seconds since midnight as times, with NaT for what is not valid."""
    days = each(dates, lambda text: _date(text, day_first), "datetime64[ms]")
    return days + (seconds.to_numpy() * 1000).round().astype("timedelta64[ms]")


def stated_offsets(table: Table, column: str, names: pd.Series, zone: tzinfo | None) -> pd.Series:
    """The offsets from UTC that `names` stand for, with NaT for an empty name."""
    offsets = each(names, lambda name: offset_minutes(name, zone), "timedelta64[m]")
    table.refuse(
        offsets.isna() & names.astype(bool),
        column,
        "names an unknown time zone. Pass the reader option timezone with the IANA name of a "
        "zone that uses it, or write it as an offset, such as -05:00.",
    )
    return offsets


def each(cells: pd.Series, parse: Callable[[str], object], dtype: Any) -> pd.Series:
    """Apply `parse` to every cell, once for each distinct one."""
    codes, distinct = pd.factorize(cells.to_numpy())
    return pd.Series(np.array([parse(cell) for cell in distinct], dtype)[codes], cells.index)


def _split(table: Table, column: str) -> pd.DataFrame:
    parts = split_stamps(table.cells[column])
    table.refuse(~parts["date"].astype(bool), column, "is not a time such as 2024-05-31 13:00.")
    return parts


def _date(text: str, day_first: bool) -> datetime | None:
    numbers = re.findall(r"\d+", text)
    if not numbers:
        return None
    if name := re.search("[a-z]{3}", text.lower()):
        day, year = [*numbers, str(TYPICAL_YEAR)][:2]
        month = str(_MONTHS.index(name[0]) + 1)
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    # Two digits mean 1969 to 2068, as in POSIX. 0001 is how software writes no date at all.
    short = len(year) == 2 or 1 < int(year) < 100
    try:
        date = datetime((int(year) + 31) % 100 + 1969 if short else int(year), int(month), int(day))
    except ValueError:
        return None
    return date if 1900 <= date.year <= 2200 else None


def find_day_first(
    table: Table, column: str, starts: pd.Series, ends: pd.Series, chosen: bool | None
) -> bool:
    """Whether 01/02/2024 is in February: as `chosen`, or on the file's own evidence."""
    dates = starts.drop_duplicates()
    _check_years(table, column, dates)
    if chosen is not None:
        return chosen
    readings = {first: [_date(text, first) for text in dates] for first in (True, False)}
    invalid = {first: found.count(None) for first, found in readings.items()}
    if invalid[True] != invalid[False]:
        first = invalid[True] < invalid[False]
        unread = {order: pd.Series(found, dates.index).isna() for order, found in readings.items()}
        problem = "has day and month in another order than most rows."
        table.refuse(unread[first] & ~unread[not first], column, problem)
        return first
    undecided = pd.Series(
        np.not_equal(np.array(readings[True]), np.array(readings[False])), dates.index
    )
    # Dotted dates have the day first, unless days that follow each other would become months.
    if _span(readings[True]) <= 10 * _span(readings[False]):
        undecided &= ~dates.str.contains(".", regex=False)
    if not undecided.any():
        return True
    # An interval that runs over midnight ends on the next day, not in the next month.
    overnight = {True: 0, False: 0}
    for start, end in set(zip(starts.to_numpy(), ends.to_numpy(), strict=True)):
        for first in overnight:
            before, after = _date(start, first), _date(end, first)
            overnight[first] += bool(before and after and (after - before).days == 1)
    if overnight[True] != overnight[False]:
        return overnight[True] > overnight[False]
    row = undecided.index[undecided][0]
    raise table.error(
        f"{dates[row]!r} in {column!r} may have the day or the month first. "
        "Pass the reader option day_first=true or day_first=false.",
        row,
        day_first=True,
    )


def _span(dates: list[datetime | None]) -> timedelta:
    valid = [date for date in dates if date] or [datetime.min]
    return max(valid) - min(valid)


def _check_years(table: Table, column: str, dates: pd.Series) -> None:
    # 24/05/13 and 24/05/14 would otherwise pass as the 24th of May of two years.
    short = dates.str.extract(r"^(\d\d)\D\d\d\D(\d\d)$").dropna()
    if short[1].nunique() > short[0].nunique():
        table.refuse(short[0].notna(), column, "may have the year first. Write it with 4 digits.")
    if len(short) == 1:  # one date cannot show its order
        table.note(f"{dates[short.index[0]]} is read with the year last.")
    if dates.str.match(r"00(?!0[01])\d\d\D").any():
        table.note("Years written like 0014 are read as 2014.")
    if dates.str.fullmatch(r"\D+\d+").any():
        table.note(TYPICAL_YEAR_NOTE)
