"""The arrivals of a charging log on the local clock, and the true lengths of stay."""

import re
from datetime import timezone, tzinfo

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.logs.columns import LogColumns
from evmarkets.envs.data.readers.options import ChargingOptions
from evmarkets.envs.data.readers.tables.patterns import phrase, words
from evmarkets.envs.data.readers.tables.table import Table
from evmarkets.envs.data.readers.timestamps.changes import (
    DAY,
    HOUR,
    MINUTE,
    both_readings,
    on_clock,
)
from evmarkets.envs.data.readers.timestamps.stamps import (
    clock_readings,
    each,
    find_day_first,
    split_stamps,
    stated_offsets,
)
from evmarkets.envs.data.readers.timestamps.zones import (
    PASS_TIMEZONE,
    chosen_zone,
    offset_minutes,
    offsets_name,
    stated_zone,
    zone_mentioned,
    zone_named,
)

_MAX_ZONES = 100
_HOURS_PER_UNIT = {"h|hrs?|hours?": 1, "mins?|minutes?": 1 / 60, "s|secs?|seconds?": 1 / 3600}


def read_stays(
    table: Table, columns: LogColumns, options: ChargingOptions
) -> tuple[pd.Series, pd.Series, str]:
    """By row, the arrival and the hours of stay (NaN if unreadable); and the clock's name."""
    chosen = chosen_zone(table, options.timezone)
    came = _split(table, columns.arrival)
    left = _split(table, columns.departure) if columns.departure else came
    day_first = find_day_first(
        table, columns.arrival[0], came["date"], left["date"], options.day_first
    )
    wall = clock_readings(came["date"], came["seconds"], day_first)
    zones = columns.zones or (None, None)
    stated = _stated_zones(table, columns, chosen)
    utc = _to_utc(table, columns.arrival, stated[0], zones[0], came.assign(wall=wall), chosen)
    if columns.stay:
        stay_hours = _lengths(table, columns.stay, options.decimal).where(wall.notna())
    else:
        if "charg" in phrase(columns.departure[-1]):
            table.note(
                f"Stays end with {columns.departure[-1]!r}. If cars stay on after they charge, "
                "pass the reader option departure_column."
            )
        end = clock_readings(left["date"], left["seconds"], day_first)
        if columns.departure[0] == columns.arrival[0]:
            table.note("Departures have no date, so each is taken to be within a day of arrival.")
            end = end.mask(end < wall, end + DAY)
        end_utc = _to_utc(
            table, columns.departure, stated[1], zones[1], left.assign(wall=end), chosen, utc
        )
        # Where only one of the two has a zone, both are taken to be on the same clock.
        stay_hours = (end_utc - utc).fillna(end - wall).dt.total_seconds() / 3600
    arrival, name = _local(table, zones[0], wall, utc, chosen)
    return arrival, stay_hours, name


def _split(table: Table, columns: tuple[str, ...]) -> pd.DataFrame:
    parts = split_stamps(table.cells[columns[0]])
    if len(columns) == 1:
        return parts
    codes, distinct = pd.factorize(table.cells[columns[1]].to_numpy())
    times = split_stamps("2001-01-01 " + pd.Series(distinct, dtype=object))
    times["seconds"] = times["seconds"].where(times["date"].astype(bool))
    return times.iloc[codes].set_axis(parts.index).assign(date=parts["date"])


def _stated_zones(table: Table, columns: LogColumns, chosen: tzinfo | None) -> list[tzinfo | None]:
    """The zones in the headers of the arrival and the departure. One may speak for both."""
    headers = [" ".join(names) for names in (columns.arrival, columns.departure)]
    zones = list(map(zone_mentioned, headers))
    if not any(zones) or all(zones):
        return zones
    other = headers[zones.index(None)]
    if "local" not in words(other):
        return [zones[0] or zones[1]] * 2
    if not chosen:
        raise table.error(f"{other!r} is on a local clock, unlike its partner. {PASS_TIMEZONE}.")
    return zones


def _row_zones(table: Table, column: str, chosen: tzinfo | None) -> list[tuple[tzinfo, pd.Series]]:
    """The known zones in a column of them, such as PDT or Europe/Oslo, each with its rows."""
    codes, names = pd.factorize(table.cells[column].to_numpy())
    if len(names) > _MAX_ZONES:
        raise table.error(f"{column!r} names more than {_MAX_ZONES} time zones.")
    found = []
    for code, name in enumerate(names):
        # A column that never changes names the clock, as "CET" may all year round.
        minutes = offset_minutes(name, chosen) if sum(map(bool, names)) > 1 else None
        zone = (
            zone_mentioned(name) or zone_named(name)
            if minutes is None
            else timezone(minutes * MINUTE)
        )
        if zone:
            found.append((zone, pd.Series(codes == code, table.cells.index)))
    return found


def _to_utc(
    table: Table,
    columns: tuple[str, ...],
    stated: tzinfo | None,
    zone_column: str | None,
    stamps: pd.DataFrame,
    chosen: tzinfo | None,
    after: pd.Series | None = None,
) -> pd.Series:
    """NaT where no zone is known. In a repeated hour, the earlier time that is `after`."""
    wall = stamps["wall"]
    utc = wall - stated_offsets(table, columns[-1], stamps["zone"], chosen)
    if (utc.notna() == wall.notna()).all():
        return utc
    if zone_column and not stated:
        zones = [*_row_zones(table, zone_column, chosen), (chosen, wall.notna())]
    else:
        zones = [(stated or stated_zone(table, list(columns)) or chosen, wall.notna())]
    for zone, rows in zones:
        if zone and (rows := rows & utc.isna()).any():
            earlier, later = both_readings(wall[rows], zone)
            if after is not None:
                earlier = earlier.mask(earlier <= after[rows], later)
            # A charger that has not yet put its clock forward logs times in the skipped hour.
            skipped = wall[rows][earlier.isna()]
            utc = utc.fillna(earlier).fillna(both_readings(skipped + HOUR, zone)[0])
    return utc


def _local(
    table: Table, zone_column: str | None, wall: pd.Series, utc: pd.Series, chosen: tzinfo | None
) -> tuple[pd.Series, str]:
    """The arrivals on the clock of the option, else of the column of zones, else as written."""
    if chosen:
        return on_clock(utc, chosen), str(chosen)
    local, name = wall, offsets_name(wall - utc) or "not stated"
    if zone_column and (zones := _row_zones(table, zone_column, None)):
        for zone, rows in zones:
            local = local.mask(rows & utc.notna(), on_clock(utc[rows], zone))
        name = "/".join(table.samples[zone_column])
        if not local.equals(wall):
            table.note(f"Arrivals are moved from the stamps' own zone to that in {zone_column!r}.")
    if (local - utc).max() - (local - utc).min() > HOUR:
        table.note(
            f"The arrivals are on several clocks ({name}), and each stays on its own. If they are "
            "at one place, pass the reader option timezone."
        )
    if name.upper() == "UTC":
        table.note("The arrivals are in UTC. Pass the reader option timezone for local times.")
    return local, name


def _lengths(table: Table, column: str, decimal: str | None) -> pd.Series:
    """A column of lengths of time in hours."""
    table.note(f"The log has no departures, so the lengths of stay are taken from {column!r}.")
    if any(":" in cell for cell in table.samples[column]):
        if re.search(r"(?<!h.)mm.ss", column, re.I):
            raise table.error(f"{column!r} is in minutes and seconds. Write it as hh:mm:ss.")
        if all(cell.count(":") < 2 for cell in table.samples[column]):
            table.note(f"{column!r} is read as hours and minutes.")
        return each(table.cells[column], _clock_hours, float)
    for unit, hours in _HOURS_PER_UNIT.items():
        if any(re.fullmatch(unit, word) for word in words(column)):
            return table.numbers(column, decimal, strict=False) * hours
    raise table.error(f'{column!r} states no unit of time. Add "(h)", "(min)" or "(s)" to it.')


def _clock_hours(text: str) -> float:
    found = re.fullmatch(
        r"(?:(\d{1,5}) days?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d)(?:\.\d+)?)?", text
    )
    if not found:
        return np.nan
    days, hours, minutes, seconds = map(int, found.groups("0"))
    return 24 * days + hours + minutes / 60 + seconds / 3600
