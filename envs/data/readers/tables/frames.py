"""pandas objects as CSV text, so that one set of rules reads them and files alike."""

from typing import Any

import numpy as np
import pandas as pd


def csv_text(frame: pd.DataFrame | pd.Series) -> str:
    """Numbers keep all their digits, and times their offset if they have a zone.

    A level of the index becomes a column, unless it has no name and only numbers the rows.
    """
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    columns: list[tuple[str, pd.Index | pd.Series]] = []
    for at, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(at)
        if name is not None or not pd.api.types.is_numeric_dtype(level):
            columns.append(("time" if name is None else str(name), level))
    for name, cells in frame.items():
        parts = name if isinstance(name, tuple) else [name]
        columns.append((" ".join(map(str, parts)).strip(), cells))
    arrays = {at: _writable(cells) for at, (_, cells) in enumerate(columns)}
    header = [name for name, _ in columns]
    return pd.DataFrame(arrays).to_csv(index=False, header=header, lineterminator="\n")


def _writable(cells: pd.Index | pd.Series) -> Any:
    if isinstance(cells.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(cells).to_timestamp().array
    if not isinstance(cells.dtype, pd.DatetimeTZDtype):
        return cells.array
    # pandas writes times with a zone one by one, which takes ten times as long.
    times = pd.DatetimeIndex(cells)
    wall = times.tz_localize(None)
    if times.hasnans or (wall != wall.floor("s")).any():
        return cells.array
    _, firsts, codes = np.unique(
        wall - times.tz_convert(None), return_index=True, return_inverse=True
    )
    offsets = np.array([str(times[at])[len("2024-05-31 13:00:00") :] for at in firsts], object)
    clocks = [
        text.replace("T", " ") for text in np.datetime_as_string(wall.to_numpy(), "s").tolist()
    ]
    return np.array(clocks, object) + offsets[codes]
