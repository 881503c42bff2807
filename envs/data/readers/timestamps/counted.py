"""Times for a file that has none, counted from the options first_time and step_minutes."""

from dataclasses import replace

import pandas as pd

from evmarkets.envs.data.readers.options import ReaderOptions
from evmarkets.envs.data.readers.tables.patterns import TIME, day_headers
from evmarkets.envs.data.readers.tables.table import Table
from evmarkets.envs.data.readers.timestamps.changes import MINUTE
from evmarkets.envs.data.readers.timestamps.columns import PASS_FIRST_TIME, TimeColumns, has_clock
from evmarkets.envs.data.readers.timestamps.stamps import read_stamps
from evmarkets.envs.data.readers.timestamps.zones import chosen_zone

COUNTED_COLUMN = "start counted from first_time"


def with_counted_times(table: Table, options: ReaderOptions) -> tuple[Table, TimeColumns]:
    """The rows follow each other in real time, so a change of the clocks skips or repeats none."""
    if not (options.first_time and options.step_minutes):
        raise table.error(f"One option is not enough to count times. {PASS_FIRST_TIME}.")
    dated = table.matching(TIME)
    if day_headers(table.names) or any(has_clock(table, name, True) for name in dated):
        raise table.error("The file has times of its own. Drop first_time and step_minutes.")
    if table.first_gap:
        raise table.error(
            f"There is no row on {table.origin.place(table.first_gap)}, and a lost row would "
            "shift all later times. Delete that line, or write NaN there for a missing value."
        )
    first, zone = pd.Timestamp(options.first_time), chosen_zone(table, options.timezone)
    if zone:
        first = first.tz_convert(zone) if first.tzinfo else first.tz_localize(zone, "NaT", "NaT")
    if pd.isna(first):
        raise table.error(f"The clocks of {zone} skip or repeat first_time. Give its offset.")
    step = options.step_minutes * MINUTE
    first -= step * int(options.stamps == "end")
    starts = pd.Series(pd.date_range(first, periods=len(table.cells), freq=step), table.cells.index)
    for name in dated[:1]:
        dates = read_stamps(table, name, None, options.day_first, zone)["wall"]
        wrong = dates != starts.dt.tz_localize(None).dt.normalize()
        table.refuse(wrong, name, "is not the day that first_time and step_minutes give this row.")
    ends = (starts + step).astype(str)
    spans = (starts.astype(str) + " - " + ends).astype(object)
    cells = table.cells.assign(**{COUNTED_COLUMN: spans})
    return replace(table, cells=cells), TimeColumns(COUNTED_COLUMN)
