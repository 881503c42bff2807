"""What prices and solar output share: one series of a table, as whole local days of hours."""

import datetime
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.options import ReaderOptions
from evmarkets.envs.data.readers.tables.ledger import Ledger
from evmarkets.envs.data.readers.tables.load import read_table
from evmarkets.envs.data.readers.tables.patterns import (
    NUMBER_LIKE,
    TIME,
    TIME_OF_DAY,
    phrase,
    words,
)
from evmarkets.envs.data.readers.tables.reshape import lengthened, with_dates
from evmarkets.envs.data.readers.tables.table import Table, listed
from evmarkets.envs.data.readers.tables.unpack import Unpack
from evmarkets.envs.data.readers.timestamps.changes import HOUR, MINUTE
from evmarkets.envs.data.readers.timestamps.columns import (
    MINUTE_HEADER,
    TimeColumns,
    find_time_columns,
)
from evmarkets.envs.data.readers.timestamps.counted import with_counted_times
from evmarkets.envs.data.readers.timestamps.intervals import Clock
from evmarkets.envs.data.readers.timestamps.zones import PASS_TIMEZONE, offset_minutes

_SERIES_WORDS = {"area", "zone", "region", "country", "node", "sequence"}
_COUNTER = re.compile(r"\b(ptid|id|node|zone|index|group|pos|interval|version)\b")

# A date, with the clock hours that it has and a value for each.
HourlyDay = tuple[datetime.date, tuple[int, ...], tuple[float, ...]]


@dataclass(frozen=True)
class Series:
    """How a file of prices or of solar output was understood.

    Attributes:
        timezone: For display: an IANA name, the file's offsets ("UTC+1/UTC+2") or "not stated".
        time_columns: The column of stamps or dates, and any others that the times are read from.
        value_column: The column of prices or output.
        interval_minutes: The shortest interval in the complete days.
        rows: The number of data rows, after the option `where`.
        incomplete_days: Days from the file's first row to its last that a gap keeps out.
        notes: What the reader inferred, changed or left out, in sentences that the user must see.
        ledger: The unused columns and rows, and what was only assumed.
    """

    timezone: str
    time_columns: tuple[str, ...]
    value_column: str
    interval_minutes: int
    rows: int
    incomplete_days: tuple[datetime.date, ...]
    notes: tuple[str, ...]
    ledger: Ledger = field(compare=False, repr=False)


def read_series_table(
    path: Path, options: ReaderOptions, unpack: Unpack
) -> tuple[Table, TimeColumns]:
    """A file as a table with a row per interval, and where its times are."""
    table = read_table(path, options, unpack)
    if options.first_time or options.step_minutes:
        return with_counted_times(table, options)
    table = lengthened(with_dates(table, options.decimal))
    return table, find_time_columns(table, options.time_column, options.hour_column)


def named_column(table: Table, options: ReaderOptions) -> str | None:
    """The column of values, if the user or the layout says which it is."""
    return table.column(options.value_column) if options.value_column else table.value_column


def numeric_columns(table: Table, times: TimeColumns) -> list[str]:
    """The columns of numbers that are no part of the times."""
    taken = {*table.matching(TIME), *table.matching(TIME_OF_DAY), *times.all_names}
    # Hourly rows may all have the same minute beside their hour.
    taken |= {
        name
        for name, cells in table.samples.items()
        if len(cells) == 1 and MINUTE_HEADER.fullmatch(phrase(name))
    }
    return [name for name in table.matching(NUMBER_LIKE) if name not in taken]


def without_counters(table: Table, names: list[str]) -> list[str]:
    """These columns but those that only number the rows or their groups, if any is left."""
    return [name for name in names if not _is_counter(table, name)] or names


def _is_counter(table: Table, column: str) -> bool:
    whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in table.samples[column])
    return whole and bool(_COUNTER.search(phrase(column)))


def refuse_several_series(
    table: Table, times: TimeColumns, value_column: str, where: dict[str, str], kind: str
) -> None:
    """Ask for `where` if the rows belong to several areas, auctions, plants or sheets."""
    cells = table.cells
    moment = cells.groupby(times.names, sort=False).ngroup()
    interleaved = moment.duplicated(keep=False).mean() > 0.5
    not_labels = {value_column, *times.names, *table.matching(TIME), *table.matching(NUMBER_LIKE)}
    labels = sorted(set(table.names) - not_labels, key=lambda name: (len(name), name))
    if interleaved and cells[value_column].groupby(moment).nunique().max() > 1:
        # Nodes may be known only by their numbers.
        counters = set(table.matching(NUMBER_LIKE)) - {value_column, *times.all_names}
        labels += [
            name
            for name in sorted(counters)
            if _is_counter(table, name) and cells[name].nunique() <= moment.value_counts().max()
        ]
    choices: dict[str, list[str]] = {}
    groupings = set()
    for name in labels:
        named = _SERIES_WORDS & set(words(name)) and "time" not in words(name)
        values = [value for value in cells[name].unique() if value]
        if len({value.casefold() for value in values}) < 2:
            continue
        if named or (interleaved and cells[name].groupby(moment).nunique().max() > 1):
            grouping = pd.factorize(cells[name])[0].tobytes()
            if grouping not in groupings:  # Offer only one of NODE and NODE_ID.
                groupings.add(grouping)
                choices[name] = values
    if choices:
        example = where | {name: values[0] for name, values in choices.items()}
        pairs = ", ".join(
            f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else listed([name])}={listed([value])}"
            for name, value in example.items()
        )
        offers = " ".join(
            f"{name} is one of: {listed(values)}." for name, values in choices.items()
        )
        raise table.error(
            f"The file holds several {kind} series. "
            f"Pass the reader option where={{{pairs}}}. {offers}",
            where=example,
        )


def hourly(table: Table, column: str, rows: pd.DataFrame, clock: Clock, kind: str) -> pd.DataFrame:
    """By `hour` in UTC: the time-weighted `value`, the minutes `covered`, the shortest `step`."""
    if not table.value_column:  # In a row per day, the hour that a change skips is empty.
        table.leave_out("no value", ~table.cells.index.to_series().isin(rows.dropna().index))
    rows = rows.dropna()
    if (again := rows.duplicated()).any():
        table.note(
            f"Rows that repeat the time and the {kind} of an earlier one count once "
            f"{table.tally(again)}."
        )
    table.leave_out("repeats an earlier row", again)
    rows = rows[~again].sort_values("start", kind="stable")
    overlaps = rows["start"] < (rows["start"] + rows["minutes"] * MINUTE).shift()
    if overlaps.any():
        pair = rows.index[int(overlaps.argmax()) - 1 :][:2]
        _refuse_stray_offset(table, column, pair)
        other = table.place(pair[0])
        advice = "If the file holds several series, pass the reader option where."
        if clock.zone is None and clock.offsets is None:
            advice = f"Do the clocks go back then? {PASS_TIMEZONE}. {advice}"
        table.refuse(overlaps, column, f"gives a second {kind} for {other}'s time. {advice}")
    past = clock.local(rows["start"]).dt.minute
    straddles = past + rows["minutes"] > 60
    table.refuse(straddles, column, f"does not lie within one clock hour (zone: {clock.name}).")
    return (
        rows.assign(share=rows["value"] * (rows["minutes"] / 60))
        .groupby((rows["start"] - past * MINUTE).rename("hour"))
        .agg(value=("share", "sum"), covered=("minutes", "sum"), step=("minutes", "min"))
        .reset_index()
    )


def _refuse_stray_offset(table: Table, column: str, pair: pd.Index) -> None:
    """Of two rows for one time with different offsets, name the one unlike those near it."""
    cells = table.cells[column]

    def offset(text: str) -> int | None:
        return offset_minutes(found["zone"] or "") if (found := TIME.match(text)) else None

    def alike_nearby(row: int) -> int:
        at = int(cells.index.searchsorted(row))
        return [*map(offset, cells.iloc[max(at - 12, 0) : at + 13])].count(offset(cells[row]))

    if offset(cells[pair[0]]) != offset(cells[pair[1]]):
        stray, other = sorted(pair, key=alike_nearby)
        raise table.error(
            f"{cells[stray]!r} in {column!r} has an offset that differs from its neighbours', "
            f"which puts it at the time of {table.place(other)}. Correct the offset, or delete "
            "the row to leave its day out.",
            stray,
        )


def whole_days(
    table: Table, hours: pd.DataFrame, clock: Clock, kind: str
) -> tuple[list[HourlyDay], int]:
    """The days that `hours` cover from midnight to midnight, and their shortest interval."""
    local = clock.local(hours["hour"])
    hours = hours.assign(date=local.dt.normalize(), clock_hour=local.dt.hour)
    days = hours.groupby("date").agg(
        first=("hour", "min"),
        last=("hour", "max"),
        covered=("covered", "sum"),
        step=("step", "min"),
    )
    # Asking the clock, not counting to 24, also serves zones that change at midnight.
    whole = (
        (days["covered"] * MINUTE == days["last"] + HOUR - days["first"])
        & (clock.local(days["first"] - MINUTE) < days.index)
        & (clock.local(days["last"] + HOUR).dt.normalize() > days.index)
    )
    if not whole.any():
        fullest = days.nlargest(1, "covered").iloc[0]
        raise table.error(
            f"No day has {kind}s from midnight to midnight (zone: {clock.name}). The fullest, "
            f"{fullest.name:%Y-%m-%d}, has {fullest['covered'] / 60:g} hours, in "
            f"{fullest['step']}-minute intervals."
        )
    steps = days["step"][whole].drop_duplicates()
    if len(steps) > 1:
        firsts = (f"{step} minutes, first on {day:%Y-%m-%d}" for day, step in steps.items())
        table.note(f"The days differ in their intervals: {'; '.join(firsts)}.")
    hours = hours[hours["date"].isin(days.index[whole])]
    starts = np.flatnonzero(~hours["date"].duplicated())
    clock_hours, values = (
        np.split(hours[name].to_numpy(), starts[1:]) for name in ("clock_hour", "value")
    )
    dates = hours["date"].iloc[starts].dt.date
    return [
        (date, tuple(day_hours.tolist()), tuple(day_values.tolist()))
        for date, day_hours, day_values in zip(dates, clock_hours, values, strict=True)
    ], int(hours["step"].min())


def days_left_out(
    table: Table, start: pd.Series, clock: Clock, days: list[HourlyDay]
) -> tuple[datetime.date, ...]:
    """The days from the first row to the last that are not among `days`."""
    local = clock.local(start)
    whole = local.dt.normalize().isin(pd.to_datetime([day[0] for day in days]))
    table.leave_out("in an incomplete day", ~whole)
    dates = pd.date_range(local.min().date(), local.max().date()).date
    return tuple(sorted(set(dates) - {day[0] for day in days}))
