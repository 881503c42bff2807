"""From written dates and times to clock readings. Each distinct spelling is parsed once."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from evmarkets.envs.data.spelling import CLOCK, TIME
from evmarkets.envs.data.table import Table
from evmarkets.envs.data.zones import offset_minutes

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_stamps(
    table: Table, column: str, end_column: str | None, day_first: bool | None
) -> pd.DataFrame:
    """Parse a column of stamps or of "start - end" ranges.

    By line: `wall` (the clock reading), `offset_minutes` (NaN unless the stamp states it) and
    `wall_end` (NaT unless the row states it).
    """
    parts = _split(table, column)
    if end_column:
        parts[["end_date", "end_clock"]] = _split(table, end_column)[["date", "clock"]]
    if (parts["clock"] == "").all():
        raise table.error(
            f"{column!r} holds dates without a time of day. Daily values, and hours in columns "
            "of their own, are not read. Join date and time in one column."
        )
    _refuse_short_year_first(table, column, parts["date"].drop_duplicates())
    if day_first is None:
        day_first = _find_day_first(table, column, parts)
    date = partial(_date, day_first=day_first)

    def wall(dates: pd.Series, clocks: pd.Series) -> pd.Series:
        seconds = _each(clocks, _seconds, float)
        return _each(dates, date, "datetime64[s]") + pd.to_timedelta(seconds, unit="s")

    stamps = pd.DataFrame(
        {
            "wall": wall(parts["date"], parts["clock"]),
            "offset_minutes": _each(parts["clock"], _offset_minutes, float),
            "wall_end": wall(parts["end_date"], parts["end_clock"]),
        }
    )
    problem = f"is not a valid time, read with the {'day' if day_first else 'month'} first."
    table.refuse(stamps["wall"].isna(), column, problem)
    table.refuse(
        stamps["wall_end"].isna() & (parts["end_date"] != ""), end_column or column, problem
    )
    table.refuse(
        stamps["offset_minutes"] == np.inf,
        column,
        "names an unknown time zone. Write it as an offset, such as -05:00.",
    )
    return stamps


def _split(table: Table, column: str) -> pd.DataFrame:
    parts = table.cells[column].str.extract(TIME).fillna("")
    parts.columns = pd.Index(["date", "clock", "end_date", "end_clock"])
    table.refuse(parts["date"] == "", column, "is not a time such as 2024-05-31 13:00.")
    return parts


def _each(cells: pd.Series, parse: Callable[[str], object], dtype: Any) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([parse(cell) for cell in distinct], dtype)[codes], cells.index)


def _date(text: str, day_first: bool) -> datetime | None:
    numbers = re.findall(r"\d+", text)
    if not numbers:
        return None
    if name := re.search("[a-z]{3}", text.lower()):
        day, month, year = numbers[0], str(_MONTHS.index(name[0]) + 1), numbers[1]
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    try:
        date = datetime.strptime(f"{day} {month} {year}", "%d %m %Y" if year[2:] else "%d %m %y")
    except ValueError:
        return None
    return date if 1900 <= date.year <= 2200 else None


def _refuse_short_year_first(table: Table, column: str, dates: pd.Series) -> None:
    """24/05/13 and 24/05/14 would otherwise pass as the 24th of May of two years."""
    short = dates.str.extract(r"^(\d\d)\D\d\d\D(\d\d)$").dropna()
    if short[1].nunique() > short[0].nunique():
        table.refuse(short[0].notna(), column, "may have the year first. Write it with 4 digits.")


def _find_day_first(table: Table, column: str, parts: pd.DataFrame) -> bool:
    """Whether 01/02/2024 is in February, on the file's own evidence."""
    dates = parts["date"].drop_duplicates()
    readings = {first: [_date(text, first) for text in dates] for first in (True, False)}
    invalid = {first: found.count(None) for first, found in readings.items()}
    if invalid[True] != invalid[False]:
        return invalid[True] < invalid[False]
    undecided = pd.Series(
        np.not_equal(np.array(readings[True]), np.array(readings[False])), dates.index
    )
    # Dotted dates have the day first wherever they are in use.
    undecided &= ~dates.str.contains(".", regex=False)
    if not undecided.any():
        return True
    # An interval that runs over midnight ends on the next day, not in the next month.
    for start, end in parts[["date", "end_date"]].drop_duplicates().to_numpy():
        for first in (True, False):
            before, after = _date(start, first), _date(end, first)
            if before and after and (after - before).days == 1:
                return first
    line = undecided.index[undecided][0]
    raise table.error(
        f"{dates[line]!r} in {column!r} may have the day or the month first. "
        "Pass the reader option day_first=true or day_first=false.",
        line,
    )


def _seconds(clock: str) -> float:
    """Seconds since midnight, or NaN. Spreadsheets write midnight as a bare date."""
    found = CLOCK.fullmatch(clock)
    if not found:
        return 0
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return np.nan
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    seconds = 3600 * hour + 60 * minute + second
    return seconds if minute < 60 and second < 60 and seconds <= 86_400 else np.nan


def _offset_minutes(clock: str) -> float:
    """The stated offset from UTC: NaN if there is none, and infinite if it is unknown."""
    found = CLOCK.fullmatch(clock)
    if not found or not found["zone"]:
        return np.nan
    minutes = offset_minutes(found["zone"])
    return np.inf if minutes is None else minutes
