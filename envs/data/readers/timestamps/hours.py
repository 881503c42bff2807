"""Reads times that are a date in one column and an hour or a numbered period in another."""

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.tables.patterns import Label, label, phrase, says_end, says_start
from evmarkets.envs.data.readers.tables.table import Table
from evmarkets.envs.data.readers.timestamps.columns import MINUTE_HEADER, TimeColumns
from evmarkets.envs.data.readers.timestamps.stamps import each

_DAY_MINUTES = 1440
_YES = {"y", "yes", "true", "1"}


def add_hours(
    table: Table, columns: TimeColumns, dates: pd.DataFrame, stamps: str | None
) -> tuple[pd.DataFrame, bool | None]:
    """The stamps of `dates` with their hours, and whether these are ends, if that shows.

    Adds `day` and `repeated` (the second of two hours with one name). Numbered periods also get
    their length as `step`.
    """
    assert columns.hour
    codes, distinct = pd.factorize(table.cells[columns.hour].to_numpy())
    found = [label(text) for text in distinct]
    unread = pd.Series(np.array([one is None for one in found])[codes], dates.index)
    table.refuse(unread, columns.hour, "is not an hour such as 13, 13:00 or 13:00 - 14:00.")
    labels = pd.DataFrame(found, columns=list(Label._fields)).iloc[codes].set_axis(dates.index)
    if (labels["number"] % 1 > 0).any():  # 7.5 is a time of day, and so then is 7.
        table.refuse(labels["number"] > 24, columns.hour, "is not an hour of the day.")
        labels = labels.assign(
            minutes=labels["minutes"].fillna(60 * labels["number"]), number=np.nan
        )
    numbered = labels["number"].notna()
    table.refuse(numbered != numbered.iloc[0], columns.hour, "is not written like the first row.")

    day, repeated = dates["wall"].dt.normalize(), labels["repeated"]
    if columns.flag:
        repeated = repeated | each(table.cells[columns.flag], lambda y: y.lower() in _YES, bool)
    rows = dates.assign(day=day, repeated=repeated)
    if numbered.all():
        return _numbered(table, columns, rows, labels, stamps)

    minutes, ends = labels["minutes"], labels["end_minutes"]
    if ends.notna().any():
        counted = (ends > _DAY_MINUTES).any()
        ends = ends.where(ends > minutes, ends + _DAY_MINUTES * (minutes >= _DAY_MINUTES - 60))
        if counted:  # No clock shows 25:00, so these count from midnight as numbered hours do.
            step = ends - minutes
            uneven = ~((step > 0) & (60 % step == 0))
            table.refuse(uneven, columns.hour, "is not an hour or an even part of one.")
            table.note(
                f"The times in {columns.hour!r} run past 24:00, so they count from midnight."
            )
            return rows.assign(wall=day + _span(minutes), step=step.astype(int)), False
        return rows.assign(wall=day + _span(minutes), wall_end=day + _span(ends)), False
    # A day that runs from 01:00 to 00:00 under one date ends with 24:00.
    last = (minutes == 0) & (day == day.shift()) & (minutes.shift() >= _DAY_MINUTES - 60)
    wraps = last.any() and minutes.iloc[0] > 0 and not minutes.is_monotonic_decreasing
    if wraps and last.sum() * 2 > day.nunique():
        minutes = minutes.mask(minutes == 0, _DAY_MINUTES)
    rows = rows.assign(wall=day + _span(minutes))
    if stamps or minutes.min() == 0 or minutes.max() < _DAY_MINUTES:
        return rows, None
    if not says_end(columns.hour):
        table.note(f"The times in {columns.hour!r} run to 24:00, so they end their intervals.")
    return rows, True


def _span(minutes: pd.Series) -> pd.Series:
    return pd.Series(minutes.to_numpy(float).astype("timedelta64[m]"), minutes.index)


def _numbered(
    table: Table, columns: TimeColumns, rows: pd.DataFrame, labels: pd.DataFrame, stamps: str | None
) -> tuple[pd.DataFrame, bool]:
    assert columns.hour
    number, day = labels["number"], rows["day"]
    from_one = stamps == "end" if stamps else bool(number.min() > 0)
    if from_one and not stamps and says_start(columns.hour) and number.max() < 24:
        from_one = False
    # Some publishers call the repeated hour 25 and list it where it belongs.
    inserted = (number == 25) & number.shift().isin([2, 3]) & (day == day.shift())
    inserted &= number.shift(-1) == number.shift() + 1
    number = number.mask(inserted, number.shift()) - from_one

    # Markets move to shorter periods and never back, so a short day is a day with a gap.
    highest = number.groupby(day).max().cummax().reindex(day).to_numpy()
    step = pd.Series(np.select([highest < 25, highest < 50, highest < 100], [60, 30, 15], 5))
    step = step.set_axis(rows.index)
    start = number * step
    lengths = " or ".join(map(str, step.unique()))
    table.note(
        f"{columns.hour!r} is read as periods of {lengths} minutes, of which number "
        f"{from_one:d} begins at midnight."
    )
    if columns.part or labels["quarter"].notna().any():
        part = table.numbers(columns.part, ".") if columns.part else labels["quarter"]
        table.refuse(part.isna(), columns.part or columns.hour, "names no part of the hour.")
        if columns.part and MINUTE_HEADER.search(phrase(columns.part)):
            return rows.assign(wall=day + _span(start + part)), stamps == "end"
        count = next((count for count in (2, 4, 12) if part.max() <= count), 12)
        table.refuse(~part.between(1, count), columns.part or columns.hour, "is not 1 to 12.")
        step = step // count
        start = start + (part - 1) * step
    wall = day + _span(start + step * from_one)
    return rows.assign(wall=wall, step=step, repeated=rows["repeated"] | inserted), from_one
