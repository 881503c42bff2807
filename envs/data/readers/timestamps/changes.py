"""Clock changes: placing clock readings around them, and recognising a clock by them."""

from datetime import UTC, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

MINUTE = pd.Timedelta(minutes=1)
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)

# One zone for each rule of change. All of North America changes at 02:00 on its own clock.
REGIONS = {
    "Europe/Berlin": "Europe",
    "Europe/London": "western Europe",
    "Europe/Helsinki": "eastern Europe",
    "America/New_York": "North America",
    "Australia/Sydney": "south-east Australia",
    "Pacific/Auckland": "New Zealand",
    "America/Santiago": "Chile",
    "America/Mexico_City": "Mexico",
    "America/Sao_Paulo": "Brazil",
    "Asia/Jerusalem": "Israel",
}
_SAME_RULES = (
    "America/Chicago America/Denver America/Los_Angeles America/Halifax America/Anchorage "
    "Australia/Adelaide Atlantic/Azores"
)


def on_clock(utc: pd.Series, zone: tzinfo) -> pd.Series:
    """What a zone's clock shows at these UTC times."""
    return utc.dt.tz_localize(UTC).dt.tz_convert(zone).dt.tz_localize(None)


def both_readings(wall: pd.Series, zone: tzinfo) -> tuple[pd.Series, pd.Series]:
    """The earliest and the latest UTC time of each reading. A skipped one has neither."""

    def convert(readings: pd.Series, summer: bool) -> pd.Series:
        flags = np.full(len(readings), summer)
        return readings.dt.tz_localize(zone, ambiguous=flags, nonexistent="NaT").dt.tz_convert(None)

    one, other = convert(wall, True), convert(wall, False)
    return one.where(one < other, other), one.where(one > other, other)


def place(rows: pd.DataFrame, zone: tzinfo, at_end: bool) -> pd.DataFrame:
    """The `utc` time of each row's `wall`, and whether it is `unsure` but for the order of rows.

    Publishers name the hours of a day with a change in three ways, and the one that fits the
    `needed` rows of that day is taken: by what the clock shows; for ends, by the clock that the
    interval began on; and for numbered periods, by the time since midnight.
    """
    lengths = _day_lengths(rows["day"], zone)
    placed = _as_shown(rows["wall"], rows["repeated"], zone)
    for day in lengths.index[lengths != DAY]:
        part = rows[rows["day"] == day]
        midnight = _midnights(pd.DatetimeIndex([day]), zone)[0]
        step = part["step"] * MINUTE * int(at_end)
        ways = [placed.loc[part.index]]
        if at_end:
            begun = _as_shown(part["wall"] - step, part["repeated"], zone)
            ways.append(begun.assign(utc=begun["utc"] + step))
        if part["numbered"].any():
            ways.append(pd.DataFrame({"utc": part["wall"] - day + midnight, "unsure": False}))
        for way in ways:
            way["utc"] = way["utc"].where(way["utc"] - step < midnight + lengths[day])
        faults = [(w["utc"].isna() | w["utc"].duplicated())[part["needed"]].sum() for w in ways]
        placed.loc[part.index] = ways[int(np.argmin(faults))].astype(placed.dtypes.to_dict())
    return placed


def _as_shown(wall: pd.Series, repeated: pd.Series, zone: tzinfo) -> pd.DataFrame:
    """Of two rows with one reading, the later is the one marked `repeated`, or else the second."""
    earlier, later = both_readings(wall, zone)
    twice = earlier < later
    marked = twice & wall.isin(wall[twice & repeated]) & wall.isin(wall[twice & ~repeated])
    second = repeated.where(marked, wall.duplicated())
    return pd.DataFrame({"utc": earlier.mask(second, later), "unsure": twice & second & ~marked})


def _midnights(days: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    summer = np.ones(len(days), bool)
    return days.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward").tz_convert(None)


def _day_lengths(days: pd.Series, zone: tzinfo) -> pd.Series:
    distinct = pd.DatetimeIndex(days.unique())
    return pd.Series(_midnights(distinct + DAY, zone) - _midnights(distinct, zone), distinct)


def zone_by_changes(rows: pd.DataFrame, at_end: bool) -> tuple[tzinfo, pd.Timestamp] | None:
    """A zone whose changes explain the short and long days of `rows`, and the first such day."""
    counts = rows["day"].value_counts()
    odd = counts.index[counts * rows.groupby("day")["step"].min()[counts.index] != 24 * 60]
    for zone in map(ZoneInfo, REGIONS):
        lengths = _day_lengths(counts.index.to_series(), zone)
        lengths = lengths[lengths != DAY]
        if not lengths.index.isin(odd).any():
            continue
        part = rows[rows["day"].isin(lengths.index)]
        utc = place(part, zone, at_end)["utc"]
        covered = (part["step"] * MINUTE).where(utc.notna()).groupby(part["day"]).sum()
        # Overlapping downloads repeat a whole day, where a clock change repeats one hour.
        repeats = (utc.duplicated() & utc.notna()).groupby(part["day"]).any()
        explained = covered.index[(covered == lengths[covered.index]) & ~repeats]
        if len(explained) and utc[part["needed"]].notna().all():
            return zone, explained[0]
    return None


def zone_by_twin(utc: pd.Series, local: pd.Series, day: pd.Series | None) -> tzinfo | None:
    """A zone whose clock shows `local` at `utc`.

    Numbered hours stray from the clock after a change, so where their `day` is given, only
    each day's first row and the dates have to agree.
    """
    checked = utc.index if day is None else pd.Index(utc.groupby(day).idxmin())
    offset = (local[checked] - utc[checked]).iloc[0]
    if abs(offset) > 14 * HOUR or offset % (15 * MINUTE):
        return None
    for zone in (timezone(offset), *map(ZoneInfo, [*REGIONS, *_SAME_RULES.split()])):
        if not (on_clock(utc[checked], zone) == local[checked]).all():
            continue
        if day is None or (on_clock(utc, zone).dt.normalize() == day).all():
            return zone
    return None
