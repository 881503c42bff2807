"""What the sun's daily course shows of a solar file: dark hours that it omits, and faults."""

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.series import HourlyDay
from evmarkets.envs.data.readers.tables.table import Table
from evmarkets.envs.data.readers.timestamps.changes import DAY, HOUR
from evmarkets.envs.data.readers.timestamps.intervals import Clock

# The most that the hours in which an inverter wakes and sleeps have of the day's peak.
_TWILIGHT_SHARE = 0.25


def with_nights(table: Table, hours: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Complete the days of an inverter that logs nothing at night, if they begin and end dim."""
    local = clock.local(hours["hour"])
    date, value = local.dt.normalize(), hours["value"]
    if date[local.dt.hour.isin([23, 0, 1])].nunique() > 0.1 * date.nunique():
        return hours
    days = hours.groupby(date)
    first, last = days["hour"].min(), days["hour"].max()
    edge = days["value"].agg(["first", "last"]).max(axis=1)
    dim = edge < _TWILIGHT_SHARE * value.groupby(date).max()
    if not dim.any():
        return hours
    table.note(
        f"The file has no values at night. On {dim.sum():,} of its {len(dim):,} days, which "
        "begin and end with little output, the time before and after is filled with 0."
    )
    at_edge = hours["hour"].isin([*first[dim], *last[dim]])
    parts = [hours.assign(covered=hours["covered"].mask(at_edge, 60))]
    for edges, side in ((first[dim], -1), (last[dim], 1)):
        beyond = pd.concat([edges + side * count * HOUR for count in range(1, 25)])
        parts.append(_dark(beyond[clock.local(beyond).dt.normalize() == beyond.index]))
    return pd.concat(parts).sort_values("hour", ignore_index=True)


def with_dark_ends(table: Table, hours: pd.DataFrame, clock: Clock) -> pd.DataFrame:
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
            hours = pd.concat([hours, _dark(beyond[lacking.index])])
            hours = hours.sort_values("hour", ignore_index=True)
    return hours


def _dark(starts: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"hour": starts.to_numpy(), "value": 0.0, "covered": 60, "step": 60})


def refuse_running_total(table: Table, column: str, hours: pd.DataFrame, clock: Clock) -> None:
    """Output falls in the afternoon, and a meter's reading does not."""
    lit = hours[(hours["value"] > 0) & (hours["covered"] == 60)]
    date = clock.local(lit["hour"]).dt.normalize()
    steps = lit["value"].groupby(date).diff()
    # The last hour may hold a reading only in part.
    steps = steps[date.duplicated(keep="last")].dropna()
    if len(steps) >= 6 and (steps < 0).mean() < 0.02:
        raise table.error(
            f"{column!r} does not fall in the afternoon, so it is a running total. Pass the reader "
            "option value_column with a column of power, or of each interval's energy."
        )


def note_doubts(table: Table, days: list[HourlyDay]) -> None:
    """Output at night shows a wrong zone or column, and a spike shows a logger's fault."""
    hours, kw = (np.concatenate([day[at] for day in days]) for at in (1, 2))
    at_night = kw[(hours < 4) | (hours >= 22)].sum()
    if at_night > 0.05 * kw.sum():
        table.note(
            f"{at_night / kw.sum():.0%} of the output falls between 22:00 and 04:00. "
            "Check the column and the reader option timezone."
        )
    peaks = np.array([max(day[2]) for day in days])
    if peaks.max() > 5 * np.quantile(peaks, 0.9, method="lower") > 0:
        table.note(
            f"The output reaches {peaks.max():,.6g} kW on {days[peaks.argmax()][0]}, far above "
            "that of other days. If that is a fault, empty its cell."
        )
