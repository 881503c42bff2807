"""From a price file to whole local days of hourly prices. docs/prices.md is the manual."""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import pandas as pd

from evmarkets.envs.data.options import ReaderOptions
from evmarkets.envs.data.spelling import NO_VALUE, NUMBER_LIKE, TIME, words
from evmarkets.envs.data.table import Table, listed, read_table
from evmarkets.envs.data.times import (
    HOUR,
    MINUTE,
    PASS_TIMEZONE,
    Clock,
    find_time_column,
    read_intervals,
)
from evmarkets.envs.data.units import find_unit, names_price_unit

_PRICE = re.compile(r"price|preis|prix|precio|prezzo|prijs|pris|lb?mp|rrp", re.I)
_DAY_AHEAD = re.compile(r"day.?ahead", re.I)
_SERIES_WORDS = {"area", "zone", "region", "country", "node", "sequence"}


@dataclass(frozen=True)
class PriceDay:
    """A local day's hourly mean prices in time order: 24, or 23 or 25 at a clock change."""

    date: datetime.date
    clock_hours: tuple[int, ...]
    per_mwh: tuple[float, ...]


@dataclass(frozen=True)
class Prices:
    """The complete days of a price file, in order, and how the file was understood."""

    days: tuple[PriceDay, ...]
    currency: str
    unit: str
    """The unit of `days`, always per MWh whatever the file uses."""
    timezone: str
    """For display: an IANA name, the file's offsets ("UTC+1/UTC+2") or "not stated"."""
    time_column: str
    value_column: str
    interval_minutes: int
    """The shortest interval in the complete days."""
    rows: int
    """Data rows, after the option `where`."""
    rows_without_price: int
    incomplete_days: tuple[datetime.date, ...]
    """Days from the file's first row to its last that a gap keeps out. No gap is filled."""


def read_prices(path: str | Path, options: ReaderOptions | None = None) -> Prices:
    """Read a price file, once per process while it stays unchanged. Raises `InputError`."""
    path, options = Path(path), options or ReaderOptions.checked({})
    try:
        status = path.stat()
    except OSError:
        return _read(path, options)  # Which names the cause.
    version = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _read_once(path, options.model_dump_json(), version)


@lru_cache(maxsize=8)
def _read_once(path: Path, options_json: str, version: tuple[int, ...]) -> Prices:
    return _read(path, ReaderOptions.model_validate_json(options_json))


def _read(path: Path, options: ReaderOptions) -> Prices:
    table = read_table(path).where(options.where)
    time_column, end_column = find_time_column(table, options)
    value_column = _find_value_column(table, options)
    _refuse_several_series(table, time_column, value_column, options)
    values = table.numbers(value_column, options.decimal)
    priced = values.notna()
    if not priced.any():
        raise table.error(f"No row has a price in {value_column!r}.")
    currency, factor = find_unit(table, value_column, options.unit, priced)
    rows, clock = read_intervals(table, time_column, end_column, options, needed=priced)
    rows = rows.assign(per_mwh=values * factor, local=clock.local(rows["start"]))

    days, interval_minutes = _whole_days(
        table, _distinct_rows(table, time_column, rows, clock), clock
    )
    dates = pd.date_range(rows["local"].min().date(), rows["local"].max().date()).date
    return Prices(
        days=days,
        currency=currency,
        unit=f"{currency}/MWh",
        timezone=clock.name,
        time_column=time_column,
        value_column=value_column,
        interval_minutes=interval_minutes,
        rows=len(values),
        rows_without_price=int((~priced).sum()),
        incomplete_days=tuple(sorted(set(dates) - {day.date for day in days})),
    )


def _find_value_column(table: Table, options: ReaderOptions) -> str:
    if options.value_column:
        return table.column(options.value_column)
    times = table.matching(TIME)
    numeric = [name for name in table.matching(NUMBER_LIKE) if name not in times]
    named = [
        name for name in map(str, table.cells) if _PRICE.search(name) or names_price_unit(name)
    ]
    empty = [
        name for name in named if {cell.lower() for cell in table.cells[name].unique()} <= NO_VALUE
    ]
    # An empty price column must not let intraday prices or row numbers stand in for it.
    filled = [name for name in named if name in numeric or _DAY_AHEAD.search(name)]
    return table.only(filled or empty or numeric or named, "prices", "value_column")


def _refuse_several_series(
    table: Table, time_column: str, value_column: str, options: ReaderOptions
) -> None:
    """Ask for `where` if the rows belong to several areas, auctions or price components."""
    cells = table.cells
    interleaved = cells[time_column].duplicated(keep=False).mean() > 0.5
    not_labels = {value_column, *table.matching(TIME), *table.matching(NUMBER_LIKE)}
    choices: dict[str, list[str]] = {}
    groupings = set()
    for name in sorted(set(map(str, cells)) - not_labels, key=lambda name: (len(name), name)):
        named = _SERIES_WORDS & set(words(name)) and "time" not in words(name)
        values = [value for value in cells[name].unique() if value]
        if len({value.casefold() for value in values}) < 2:
            continue
        if named or (interleaved and cells.groupby(time_column)[name].nunique().max() > 1):
            grouping = pd.factorize(cells[name])[0].tobytes()
            if grouping not in groupings:  # Offer only one of NODE and NODE_ID.
                groupings.add(grouping)
                choices[name] = values
    if choices:
        example = options.where | {name: values[0] for name, values in choices.items()}
        pairs = ", ".join(
            f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else listed([name])}={listed([value])}"
            for name, value in example.items()
        )
        offers = " ".join(
            f"{name} is one of: {listed(values)}." for name, values in choices.items()
        )
        raise table.error(
            f"The file holds several price series. "
            f"Pass the reader option where={{{pairs}}}. {offers}"
        )


def _distinct_rows(table: Table, column: str, rows: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """The priced rows in time order, each inside one hour and none overlapping another."""
    rows = rows.dropna().drop_duplicates().sort_values("start", kind="stable")
    overlaps = rows["start"] < (rows["start"] + rows["minutes"] * MINUTE).shift()
    if overlaps.any():
        other_line = rows.index[int(overlaps.argmax()) - 1]
        advice = "If the file holds several series, pass the reader option where."
        if clock.zone is None and clock.offsets is None:
            advice = f"Do the clocks go back then? {PASS_TIMEZONE}. {advice}"
        table.refuse(
            overlaps, column, f"gives a second price for line {other_line}'s time. {advice}"
        )
    straddles = rows["local"].dt.minute + rows["minutes"] > 60
    table.refuse(straddles, column, f"does not lie within one clock hour (zone: {clock.name}).")
    return rows


def _whole_days(table: Table, rows: pd.DataFrame, clock: Clock) -> tuple[tuple[PriceDay, ...], int]:
    """The days that prices cover from midnight to midnight, and their shortest interval."""
    hours = (
        rows.assign(share=rows["per_mwh"] * (rows["minutes"] / 60))
        .groupby((rows["start"] - rows["local"].dt.minute * MINUTE).rename("hour"))
        .agg(per_mwh=("share", "sum"), covered=("minutes", "sum"), step=("minutes", "min"))
        .reset_index()
    )
    local = clock.local(hours["hour"])
    hours = hours.assign(date=local.dt.normalize(), clock_hour=local.dt.hour)
    days = hours.groupby("date").agg(
        first=("hour", "min"), last=("hour", "max"), covered=("covered", "sum")
    )
    # Asking the clock, not counting to 24, also serves zones that change at midnight.
    whole = (
        (days["covered"] * MINUTE == days["last"] + HOUR - days["first"])
        & (clock.local(days["first"] - MINUTE) < days.index)
        & (clock.local(days["last"] + HOUR).dt.normalize() > days.index)
    )
    if not whole.any():
        raise table.error(
            f"No day has prices from midnight to midnight (zone: {clock.name}). The fullest, "
            f"{days['covered'].idxmax():%Y-%m-%d}, has {days['covered'].max() / 60:g} hours."
        )
    hours = hours[hours["date"].isin(days.index[whole])]
    return tuple(
        PriceDay(date, tuple(day["clock_hour"].tolist()), tuple(day["per_mwh"].tolist()))
        for date, day in hours.groupby(hours["date"].dt.date)
    ), int(hours["step"].min())
