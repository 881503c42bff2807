"""The clock readings of a series, and which end of its interval each one marks."""

from datetime import datetime, tzinfo
from functools import partial

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.options import ReaderOptions
from evmarkets.envs.data.readers.tables.patterns import TIME, says_end, says_start, words
from evmarkets.envs.data.readers.tables.table import Table
from evmarkets.envs.data.readers.timestamps.changes import HOUR, MINUTE
from evmarkets.envs.data.readers.timestamps.columns import TimeColumns, has_clock
from evmarkets.envs.data.readers.timestamps.hours import add_hours
from evmarkets.envs.data.readers.timestamps.stamps import read_stamps, split_stamps


def read_rows(
    table: Table, columns: TimeColumns, options: ReaderOptions, zone: tzinfo | None, is_market: bool
) -> tuple[pd.DataFrame, bool]:
    """The clock readings with all that `place` asks of them, and whether they are ends."""
    column = columns.stamp
    rows = read_stamps(table, column, columns.end, options.day_first, zone)
    at_end = None
    if columns.hour:
        # The offset of a bare date is that of its midnight, not that of each hour.
        rows["offset"] = rows["offset"].where(pd.Series(False, rows.index))
        rows, at_end = add_hours(table, columns, rows, options.stamps)
    # Spreadsheets store times as fractions of a day, which can turn 01:00 into 00:59:59.
    wall = rows["wall"].dt.round("min")
    table.refuse((wall - rows["wall"]).abs() > MINUTE / 60, column, "is not a whole minute.")
    if rows["wall_end"].notna().any():
        at_end = False
    elif not is_market and "step" not in rows and wall.dt.minute.nunique() == 1:
        off_the_hour = zone and (zone.utcoffset(datetime(2024, 1, 1)) or HOUR) % HOUR
        if (past := wall.iloc[0].minute) and not off_the_hour:
            table.note(f"Each value, stamped {past} minutes past the hour, stands for that hour.")
            wall, at_end = wall.dt.floor("h"), False
    if at_end is None:
        at_end = _marks_end(table, columns.hour or column, options, wall, is_market)
    by_clock = columns.hour and not at_end and "step" not in rows
    if by_clock and (late := wall.dt.normalize() > rows["day"]).any():
        table.note(f"Intervals that start at 24:00 are the next day's {table.tally(late)}.")
    rows = rows.assign(wall=wall, numbered="step" in rows)
    if "step" not in rows:
        rows["step"] = implied_minutes(wall, at_end)
        rows["day"] = (wall - MINUTE * int(at_end)).dt.normalize()
    if not columns.hour:
        rows["repeated"] = False
    return rows, at_end


def _marks_end(
    table: Table, column: str, options: ReaderOptions, wall: pd.Series, is_market: bool
) -> bool:
    """Whether single stamps are the ends of their intervals."""
    if options.stamps:
        return options.stamps == "end"
    if says_end(column) or says_start(column):
        return says_end(column)
    first = wall.nsmallest(1)
    one_step_late = first - first.dt.normalize() == wall[wall > wall.min()].min() - first
    # AEMO's SETTLEMENTDATE ends its interval, but other publishers' may not.
    settlement = "settlementdate" in "".join(words(column))
    if settlement and one_step_late.any():
        table.note(f"{column!r} begins one step after midnight, so its times end their intervals.")
        return True
    # A market's first hour in central Europe also ends at midnight UTC, so there it shows nothing.
    if not is_market and one_step_late.any() and (utc := _twin_at_midnight(table, column, first)):
        table.note(
            f"{column!r} begins one step after midnight, but {utc!r} at midnight, so the times "
            'are taken as starts. If they end their intervals, pass the reader option stamps="end".'
        )
        return False
    question = (
        "so the times may mark the ends of their intervals. "
        'Pass the reader option stamps="end" or stamps="start".'
    )
    ask = partial(table.refuse, stamps="end")
    ask(first.notna() & settlement, column, f"is a settlement time, {question}")
    ask(one_step_late, column, f"comes first and is one step after midnight, {question}")
    midnights = table.cells[column][wall == wall.dt.normalize()]
    ask(midnights.str.contains(r"(?:^|[ T])24(?::00|$)"), column, f"has hour 24, {question}")
    table.ledger.assumptions.append(
        f"The file does not say which end of its interval a time in {column!r} marks, so they are "
        'taken as starts. If they are ends, pass the reader option stamps="end".'
    )
    return False


def _twin_at_midnight(table: Table, column: str, first: pd.Series) -> str | None:
    """Beside local times, a column on another clock whose `first` row is midnight."""
    for name in table.matching(TIME) if "local" in words(column) else ():
        at_midnight = not split_stamps(table.cells[name][first.index])["seconds"].any()
        if at_midnight and has_clock(table, name, True) and not says_start(name):
            return name
    return None


def implied_minutes(local: pd.Series, at_end: bool) -> pd.Series:
    """The finest step of each row's day. The distance to the next row would paper over gaps."""
    codes, days = pd.factorize((local - MINUTE * int(at_end)).dt.normalize())
    steps = np.full(len(days), 60)
    np.gcd.at(steps, codes, local.dt.minute.to_numpy(int))
    return pd.Series(steps[codes], local.index)
