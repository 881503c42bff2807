"""Rewrites other layouts as a long table with written dates, which is all that later steps know."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.tables.limits import MAX_CELLS, MAX_LINES, PASS_WHERE
from evmarkets.envs.data.readers.tables.patterns import (
    NO_VALUE,
    NUMBER_LIKE,
    TIME,
    TIME_HEADER,
    TYPICAL_YEAR,
    TYPICAL_YEAR_NOTE,
    UNNAMED,
    day_headers,
    label,
    phrase,
)
from evmarkets.envs.data.readers.tables.table import Table, listed

HOUR_COLUMN = "hour in the header"

_DATE_PARTS = (
    {"year", "yr", "jahr", "año", "ano", "année"},
    {"month", "mo", "monat", "mes", "mois"},
    {"day", "dy", "tag", "día", "dia", "jour"},
)


def with_title_date(cells: pd.DataFrame, title: str) -> pd.DataFrame:
    """Give its date to a file of one day that names the day only in its title."""
    dates = {word for word in title.split() if TIME.match(word)}
    if len(dates) != 1 or not day_headers(list(map(str, cells))):
        return cells
    if any(TIME.match(cell) for row in cells.head(3).to_numpy() for cell in row):
        return cells
    return cells.assign(**{"date in the title": pd.Series(dates.pop(), cells.index, dtype=object)})


def with_dates(table: Table, decimal: str | None) -> Table:
    """Write out dates that are serial numbers, or that are spread over year, month and day."""
    if table.matching(TIME):
        return table
    if parts := _date_parts(table):
        return _with_joined_date(table, parts)
    cells = table.cells.copy(deep=False)
    for name in table.matching(NUMBER_LIKE):
        is_time = TIME_HEADER.search(name) or holds_ends(table, name, "column 1")
        if is_time and re.match(r"\d{5}", table.samples[name][0]):
            cells[name] = _written_out(table, name, decimal)
    return replace(table, cells=cells)


def holds_ends(table: Table, column: str, starts: str) -> bool:
    """Whether a column without a header mostly holds the start of the next or previous row."""
    if not (UNNAMED.match(column) and starts in table.cells):
        return False
    ends, begins = table.cells[column], table.cells[starts]
    follows = (ends == begins.shift(-1)) | (ends == begins.shift(1))
    return bool((follows & (ends > begins)).mean() > 0.5)


def _date_parts(table: Table) -> list[str]:
    """The columns of year (if any), month and day."""
    names = table.names
    found = [[name for name in names if phrase(name) in part] for part in _DATE_PARTS]
    if found[1] and found[2]:
        return [part[0] for part in found if part]
    years = table.samples.get("column 1", [])
    if len(names) > 4 and years and all(re.fullmatch(r"(19|20)\d\d", year) for year in years):
        table.note("Without a header, the first columns are taken as year, month, day and hour.")
        return [f"column {at}" for at in (1, 2, 3) if f"column {at}" in names]
    return []


def _with_joined_date(table: Table, parts: list[str]) -> Table:
    cells = table.cells
    if len(parts) == 2:
        table.note(TYPICAL_YEAR_NOTE)
    year = cells[parts[0]] if len(parts) == 3 else str(TYPICAL_YEAR)
    dates = year + "-" + cells[parts[-2]] + "-" + cells[parts[-1]]
    cells = cells.drop(columns=parts).rename(columns={"column 4": "hour"})
    cells.insert(0, "/".join(parts), dates)
    return replace(table, cells=cells)


def _written_out(table: Table, column: str, decimal: str | None) -> pd.Series:
    """A column of spreadsheet days, of yyyymmdd or of Unix time as text, or else as it is."""
    cells, numbers = table.cells[column], table.numbers(column, decimal, strict=False)
    typical, zone = numbers.median(), ""
    if 19_000_000 < typical < 22_000_000:
        return cells.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    if 1.9e11 < typical < 2.2e11:  # yyyymmddhhmm, which as Unix time would be in 1976
        return cells.str.replace(r"^(\d{8})(\d{4})$", r"\1T\2", regex=True)
    if 30_000 < typical < 70_000:
        kind = "a spreadsheet's days since 1900"
        # Five decimals of a day, or fewer, do not resolve a second.
        step = 1 if max(map(len, table.samples[column])) > 11 else 60
        seconds = ((numbers - 25_569) * 86_400 / step).round() * step
    elif 6e8 < typical < 4e9 or 6e11 < typical < 4e12:
        kind, zone = "Unix time", "Z"
        seconds = (numbers / (1000 if typical > 4e9 else 1)).round()
    else:
        return cells
    table.note(f"The numbers in {column!r} are read as {kind}.")
    known = seconds.abs() < 1e10
    texts = np.datetime_as_string(seconds[known].to_numpy(np.int64).astype("datetime64[s]"))
    return cells.mask(known, pd.Series(texts, cells.index[known], dtype=object) + zone)


def lengthened(table: Table) -> Table:
    """Turn a row per day with a column per hour into a row per hour."""
    headers = day_headers(table.names)
    if not headers:
        return table
    others = [name for name in table.names if name not in headers]
    among = table.names[table.names.index(headers[0]) : table.names.index(headers[-1])]
    strays = [name for name in table.matching(NUMBER_LIKE) if name in among and name in others]
    if numbered := list(filter(NUMBER_LIKE.match, strays)):
        raise table.error(
            f"The columns {listed(numbered)} stand among those of the hours, but name no time of "
            "day. Write their headers like 13:20."
        )
    if strays:
        table.note(f"The columns {listed(strays)}, among those of the hours, are left out.")
    count = len(table.cells) * len(headers)
    if count > MAX_LINES or count * len(others) > MAX_CELLS:
        raise table.error(
            f"With a row for each of its {count:,} values, the table is past the limit of "
            f"{MAX_LINES:,} lines or {MAX_CELLS:,} cells. {PASS_WHERE}"
        )
    labels = [found for found in map(label, headers) if found]
    values = table.cells[headers].to_numpy().ravel()
    rows = np.repeat(np.arange(len(table.cells)), len(headers))
    value_column = f"{headers[0]} to {headers[-1]}"
    columns = {name: table.cells[name].to_numpy()[rows] for name in others}
    columns[HOUR_COLUMN] = np.tile(np.array(headers, object), len(table.cells))
    cells = pd.DataFrame(columns | {value_column: values}, dtype=object)

    # The columns of the extra hour are empty on all days but one.
    usual = 24 * round(len(headers) / 24)
    seen = pd.Series([str(found[:4]) for found in labels]).duplicated()
    extra = seen | np.array(
        [found.repeated or found.number > usual or found.end_minutes > 1440 for found in labels]
    )
    unused = np.tile(extra, len(table.cells)) & cells[value_column].str.lower().isin(NO_VALUE)
    cut = table.unfinished_row == table.cells.index[-1] and headers[-1] == table.names[-1]
    return replace(
        table,
        cells=cells[~unused],
        lines=table.lines[table.cells.index][rows],
        unfinished_row=len(cells) - 1 if cut else None,
        value_column=value_column,
    )
