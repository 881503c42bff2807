"""pandas objects as CSV text, so that one set of rules reads them and files alike."""

import pandas as pd
from pandas.arrays import PeriodArray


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
    arrays = {
        at: cells.array.to_timestamp() if isinstance(cells.array, PeriodArray) else cells.array
        for at, (_, cells) in enumerate(columns)
    }
    header = [name for name, _ in columns]
    return pd.DataFrame(arrays).to_csv(index=False, header=header, lineterminator="\n")
