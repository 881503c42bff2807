"""From clock readings to intervals on one timeline, through zones and clock changes."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from evmarkets.envs.data.options import ReaderOptions
from evmarkets.envs.data.spelling import TIME, words
from evmarkets.envs.data.stamps import read_stamps
from evmarkets.envs.data.table import Table
from evmarkets.envs.data.zones import zone_mentioned, zone_named

MINUTE = pd.Timedelta(minutes=1)
HOUR = pd.Timedelta(hours=1)
PASS_TIMEZONE = 'Pass the reader option timezone with an IANA name, such as "Europe/Berlin"'

_END = re.compile(r"\b(end|ending|ends|ende|fin)\b|end(time|date)|\b(to|until|bis)( utc| gmt)?$")
_START = re.compile(r"start|begin|\b(from|von)\b")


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
            return utc.dt.tz_localize(UTC).dt.tz_convert(self.zone or UTC).dt.tz_localize(None)
        latest = np.searchsorted(self.offsets.index, utc, side="right") - 1
        return utc + self.offsets.to_numpy()[latest.clip(0)]


def find_time_column(table: Table, options: ReaderOptions) -> tuple[str, str | None]:
    """The column of times, and the column of their ends if there is one."""
    dated = table.matching(TIME)
    timed = [name for name in dated if table.cells[name].head(50).str.extract(TIME)[1].any()]
    ends = [name for name in timed if _says_end(name)]
    if options.time_column:
        column = table.column(options.time_column)
    else:
        starts = [name for name in timed if name not in ends]
        column = table.only(starts or timed or dated, "times", "time_column")
    ends = [name for name in ends if zone_mentioned(name) == zone_mentioned(column)]
    return column, ends[0] if len(ends) == 1 and column not in ends else None


def read_intervals(
    table: Table, column: str, end_column: str | None, options: ReaderOptions, needed: pd.Series
) -> tuple[pd.DataFrame, Clock]:
    """Each row's `start` in UTC and its length in `minutes`, by line, and the clock of the days.

    A row in the hour that a clock change skips is dropped, or refused if it is `needed`.
    """
    stamps = read_stamps(table, column, end_column, options.day_first)
    # Spreadsheets store times as fractions of a day, which can turn 01:00 into 00:59:59.
    wall = stamps["wall"].dt.round("min")
    table.refuse((wall - stamps["wall"]).abs() > MINUTE / 60, column, "is not a whole minute.")
    offsets = pd.to_timedelta(stamps["offset_minutes"], unit="min")
    written_zone, day_zone = _find_zones(table, column, options, offsets)

    utc = wall - offsets
    if offsets.isna().any():
        utc = utc.fillna(_to_utc(table, column, wall[offsets.isna()], written_zone))
    table.refuse(
        utc.isna() & needed,
        column,
        f"does not exist in {written_zone}, where the clocks go forward then. If the file "
        'ignores summer time, state its offset in the header, as in "Time (UTC+1)".',
    )
    stamps = stamps.assign(wall=wall, utc=utc, offset=offsets).dropna(subset="utc")
    written, clock = _clock(written_zone, stamps), _clock(day_zone, stamps)

    utc = stamps["utc"]
    if stamps["wall_end"].notna().any():
        minutes = _stated_minutes(table, end_column or column, stamps, written)
    else:
        at_end = _marks_end(table, column, options, stamps["wall"])
        minutes = _implied_minutes(clock.local(utc), at_end)
        utc = utc - minutes * MINUTE if at_end else utc
    if not options.timezone:
        _refuse_unknown_days(table, column, utc, clock)
    return pd.DataFrame({"start": utc, "minutes": minutes}), clock


def _says_end(header: str) -> bool:
    text = " ".join(words(re.sub(r"\((?!.*end).*\)", "", header, flags=re.I)))
    return bool(_END.search(text)) and not _START.search(text)


def _find_zones(
    table: Table, column: str, options: ReaderOptions, offsets: pd.Series
) -> tuple[tzinfo | None, tzinfo | None]:
    """The zone of the stamps that state no offset, and the zone of the days."""
    chosen = zone_named(options.timezone) if options.timezone else None
    if options.timezone and not chosen:
        raise table.error(f"Unknown time zone {options.timezone!r}. {PASS_TIMEZONE}.")
    if offsets.notna().all():
        if not chosen and offsets.max() - offsets.min() > HOUR:
            raise table.error(f"{column!r} mixes the offsets of several zones. {PASS_TIMEZONE}.")
        return None, chosen
    labels = [
        name for name in table.cells if re.search("time.?zone|zeitzone|^tz$", str(name), re.I)
    ]
    # "Exported at 12:00 UTC" in a title says nothing about the rows.
    title = re.sub(r"\d:\d\d ?\(?[A-Za-z]\S*", "", table.title)
    notes = [column, *(" ".join(table.cells[name].unique()) for name in labels), title]
    stated = next(filter(None, map(zone_mentioned, notes)), None)
    if not (stated or chosen) and offsets.notna().any():
        table.refuse(offsets.isna(), column, f"has no offset, unlike other rows. {PASS_TIMEZONE}.")
    return stated or chosen, chosen or stated


def _clock(zone: tzinfo | None, stamps: pd.DataFrame) -> Clock:
    if zone or stamps["offset"].isna().all():
        return Clock(str(zone or "not stated"), zone)
    offsets = stamps.set_index("utc")["offset"].sort_index()
    hours = sorted(offsets.drop_duplicates().dt.total_seconds() / 3600)
    return Clock("/".join(f"UTC{hour:+g}" if hour else "UTC" for hour in hours), None, offsets)


def _to_utc(table: Table, column: str, wall: pd.Series, zone: tzinfo | None) -> pd.Series:
    """Clock readings as UTC. Of two rows with one label, the first is before the change."""
    if zone is None:
        return wall

    def convert(summer: np.ndarray) -> pd.Series:
        return wall.dt.tz_localize(zone, ambiguous=summer, nonexistent="NaT").dt.tz_convert(None)

    one, other = convert(np.ones(len(wall), bool)), convert(np.zeros(len(wall), bool))
    earlier, later = one.where(one < other, other), one.where(one > other, other)
    utc = earlier.mask(wall.duplicated(), later)
    # Only the order of the rows tells the two hours apart, so it has to be the order of time.
    repeated = wall[(earlier < later) & wall.duplicated()]
    for _, labels in repeated.groupby(repeated.dt.normalize()):
        near = (wall - labels.iloc[0]).abs() <= 3 * HOUR
        if not (utc[near].is_monotonic_increasing or wall[near].is_monotonic_increasing):
            table.refuse(
                labels.notna(),
                column,
                "comes twice as the clocks go back, and the rows are not in time order, so the "
                "two hours cannot be told apart. Use the file in its original order or in UTC, "
                "or delete this row to leave the day out.",
            )
    return utc


def _stated_minutes(table: Table, column: str, stamps: pd.DataFrame, written: Clock) -> pd.Series:
    minutes = (stamps["wall_end"].dt.round("min") - stamps["wall"]) / MINUTE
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


def _marks_end(table: Table, column: str, options: ReaderOptions, wall: pd.Series) -> bool:
    """Whether single stamps are the ends of their intervals."""
    if options.stamps:
        return options.stamps == "end"
    if _says_end(column) or _START.search(" ".join(words(column))):
        return _says_end(column)
    first = wall.nsmallest(1)
    one_step_late = first - first.dt.normalize() == wall[wall > wall.min()].min() - first
    # AEMO's SETTLEMENTDATE ends its interval, but other publishers' may not.
    settlement = "settlementdate" in "".join(words(column))
    if settlement and one_step_late.any():
        return True
    question = (
        "so the times may mark the ends of their intervals. "
        'Pass the reader option stamps="end" or stamps="start".'
    )
    table.refuse(first.notna() & settlement, column, f"is a settlement time, {question}")
    table.refuse(one_step_late, column, f"comes first and is one step after midnight, {question}")
    table.refuse(table.cells[column].str.contains("[ T]24:00"), column, f"has hour 24, {question}")
    return False


def _implied_minutes(local: pd.Series, at_end: bool) -> pd.Series:
    """The finest step of each row's day. The distance to the next row would paper over gaps."""
    days = (local - MINUTE if at_end else local).dt.normalize()
    return local.dt.minute.groupby(days).transform(lambda past: np.gcd.reduce([60, *past]))


def _refuse_unknown_days(table: Table, column: str, start: pd.Series, clock: Clock) -> None:
    """Ask for the zone where the file shows that its days follow a clock it does not name."""
    start = start.sort_values()
    if clock.name == "UTC" or clock.offsets is not None:
        first = clock.local(start.head(1))
        table.refuse(
            first != first.dt.normalize(),
            column,
            f"comes first and is not midnight in {clock.name}, so the market's days may follow "
            f'another clock. {PASS_TIMEZONE}, or "UTC".',
        )
    elif clock.zone is None:
        hours = start.dt.floor("h").drop_duplicates()
        spring_sunday = (hours.dt.day_of_week == 6) & hours.dt.month.isin([3, 4, 9, 10])
        table.refuse(
            spring_sunday & (hours.dt.hour <= 4) & (hours.diff() == 2 * HOUR),
            column,
            f'follows a skipped hour that looks like a clock change. {PASS_TIMEZONE}, or "UTC" '
            "if the clock never changes.",
        )
