"""From a file of solar output to whole local days of hourly kW. docs/files.md is the manual."""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from evmarkets.envs.data import series
from evmarkets.envs.data.clocks.changes import DAY, HOUR, MINUTE
from evmarkets.envs.data.clocks.columns import TimeColumns
from evmarkets.envs.data.clocks.intervals import Clock, read_intervals
from evmarkets.envs.data.options import ReaderOptions
from evmarkets.envs.data.quantities import KW, KWH, stated_unit, unit_in
from evmarkets.envs.data.tables.load import once
from evmarkets.envs.data.tables.spelling import words
from evmarkets.envs.data.tables.table import Table, listed

_SOLAR = re.compile(r"solar|photovolt|\bpv")
_OUTPUT = re.compile(r"power|output|generat|produc|yield|electricity|leistung|erzeug|ertrag|^p$")
_NOT_OUTPUT = re.compile(
    r"irradia|radiation|[/_ ]m.?[2²]|\b[gd][hn]i\b|^g.?\(|temp|capacity|load|consum|demand", re.I
)
_CAPACITY = re.compile(
    r'(?:\(kWp\)|system size \(kW\)|\bcapacity(?="?: "))[":\s]+(\d+(?:[.,]\d+)?)(?![\d.,]*\d)', re.I
)


@dataclass(frozen=True)
class SolarDay:
    """A local day's hourly mean output in time order: 24, or 23 or 25 at a clock change."""

    date: datetime.date
    clock_hours: tuple[int, ...]
    kw: tuple[float, ...]


@dataclass(frozen=True)
class Solar:
    """The complete days of a solar file, in order, and how the file was understood."""

    days: tuple[SolarDay, ...]
    incomplete_days: tuple[datetime.date, ...]
    timezone: str
    notes: tuple[str, ...]
    """What the reader inferred, changed or left out, in sentences that the user must see."""
    time_columns: tuple[str, ...]
    value_column: str
    file_unit: str
    capacity_kw: float | None
    """The plant's rated power, if the text above the table states it."""
    interval_minutes: int
    rows: int
    rows_without_value: int


def read_solar(path: str | Path, options: ReaderOptions | None = None) -> Solar:
    """Read a solar file, once per process while it stays unchanged. Raises `InputError`."""
    return once(_read, Path(path), options or ReaderOptions.checked({}))


def _read(path: Path, options: ReaderOptions) -> Solar:
    table, times = series.read_series_table(path, options)
    column = _find_value_column(table, times, options)
    series.refuse_several_series(table, times, column, options.where, "solar")
    values = table.numbers(column, options.decimal)
    if not (values > 0).any():
        raise table.error(f"No row has an output above zero in {column!r}.")
    unit = stated_unit(table, column, options.unit, KW | KWH)
    if not unit:
        raise table.error(
            f"{column!r} states no unit. Pass the reader option unit with one of: "
            f"{listed(KW)}, or for the energy of each interval {listed(KWH)}."
        )
    if negative := int((values < 0).sum()):
        table.refuse(values < -0.1 * values.max(), column, "is too far below zero for standby use.")
        table.note(f"{negative:,} small negative values, as from standby use, are read as 0.")

    rows, clock = read_intervals(table, times, options, needed=values.notna(), is_market=False)
    factor = KW[unit] if unit in KW else KWH[unit] * 60 / rows["minutes"]
    rows = _within_hours(table, rows.assign(value=values.clip(lower=0) * factor), clock)
    hours = _with_dark_ends(table, series.hourly(table, times.stamp, rows, clock, "value"), clock)
    days, interval_minutes = series.whole_days(table, hours, clock, "value")
    _check_daylight(table, days)
    capacity = _CAPACITY.search(table.title)
    return Solar(
        days=tuple(SolarDay(*day) for day in days),
        incomplete_days=series.days_left_out(rows["start"], clock, days),
        timezone=clock.name,
        notes=tuple(table.notes),
        time_columns=tuple(times.names),
        value_column=column,
        file_unit=unit,
        capacity_kw=float(capacity[1].replace(",", ".")) if capacity else None,
        interval_minutes=interval_minutes,
        rows=len(values),
        rows_without_value=int(values.isna().sum()),
    )


def _find_value_column(table: Table, times: TimeColumns, options: ReaderOptions) -> str:
    if options.value_column:
        return table.column(options.value_column)
    if table.value_column:
        return table.value_column
    numeric = series.without_counters(table, series.numeric_columns(table, times))
    about = {name: f"{name} {table.legend(name)}".strip() for name in numeric}
    found = [name for name in numeric if not _NOT_OUTPUT.search(about[name])]
    if numeric and not found:
        raise table.error(
            f"No column holds a plant's output, and irradiance is not converted to it. The "
            f"numbers are in {listed(numeric)}. Pass the reader option value_column if one does."
        )
    for pattern in (_SOLAR, _OUTPUT):
        found = [name for name in found if pattern.search(" ".join(words(about[name])))] or found
    found = [name for name in found if unit_in(about[name])] or found
    # What leaves the inverter is what a station can use.
    found = [name for name in found if "dc" not in words(name)] or found
    column = table.only(found, "solar output", "value_column")
    if len(numeric) > 1:
        table.note(f"The output is taken from {column!r}.")
    return column


def _within_hours(table: Table, rows: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Divide intervals that cross the hours of the clock, as UTC hours do in India."""
    past = clock.local(rows["start"]).dt.minute
    inside = rows["minutes"].clip(upper=60 - past)
    if (inside == rows["minutes"]).all():
        return rows
    table.note(
        f"The file's intervals cross the hours of {clock.name}, and are shared between them."
    )
    rest = rows.assign(start=rows["start"] + inside * MINUTE, minutes=rows["minutes"] - inside)
    # The cells for messages are found by label, so the second halves keep theirs.
    return pd.concat([rows.assign(minutes=inside), rest[rest["minutes"] > 0]])


def _with_dark_ends(table: Table, hours: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Complete the first and the last day if they lack only hours that are dark on nearby days.

    A year in UTC begins and ends in the middle of a local night.
    """
    first, last = hours["hour"].iloc[[0, -1]]
    for edge, side in ((first, -1), (last, 1)):
        beyond = pd.Series(edge + side * np.arange(25) * HOUR.to_timedelta64())
        local = clock.local(beyond)
        lacking = local[1:][local[1:].dt.date == local[0].date()]
        near = hours[(hours["hour"] - edge).abs() <= 14 * DAY]
        brightest = near["value"].groupby(clock.local(near["hour"]).dt.hour).max()
        if len(lacking) and (brightest.reindex(lacking.dt.hour) == 0).all():
            table.note(
                f"The file lacks {len(lacking)} of the night hours of {local[0]:%Y-%m-%d}, at its "
                f"{'end' if side > 0 else 'start'}. They are filled with 0."
            )
            dark = {"hour": beyond[lacking.index], "value": 0.0, "covered": 60, "step": 60}
            hours = pd.concat([hours, pd.DataFrame(dark)]).sort_values("hour", ignore_index=True)
    return hours


def _check_daylight(table: Table, days: list[series.Day]) -> None:
    """Output at night shows a wrong zone, a running total or a column of something else."""
    hours, kw = (np.concatenate([day[at] for day in days]) for at in (1, 2))
    at_night = kw[(hours < 4) | (hours >= 22)].sum()
    if at_night > 0.05 * kw.sum():
        table.note(
            f"{at_night / kw.sum():.0%} of the output falls between 22:00 and 04:00. "
            "Check the column and the reader option timezone."
        )
