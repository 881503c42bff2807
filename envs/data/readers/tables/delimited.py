"""From delimited text to cells: the rows that hold data, and the notes below them."""

import csv
import io
import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from evmarkets.envs.data.readers.tables.layout import (
    Layout,
    Malformed,
    Row,
    is_dated,
    split_line,
    unwrap,
)
from evmarkets.envs.data.readers.tables.patterns import NUMBER_LIKE

_FOOTER_LINES = 200


def parse(
    data: bytes, layout: Layout, is_log: bool, keep: Collection[str], rows: int | None
) -> tuple[pd.DataFrame, str, np.ndarray]:
    """The trimmed cells of the data rows by line, the notes below them, and all lines of notes.

    Only the columns to `keep` are read, and only the first `rows`, if that is given.
    """
    names = layout.names
    wanted = [at for at, name in enumerate(names) if name in keep]
    cells = _read(unwrap(data) if layout.wrapped else data, layout, wanted, rows)
    # Joined downloads repeat the header.
    header = {at: layout.header[at] for at in wanted if at < len(layout.header)}
    blank: dict[int, str | bytes] = {at: "" if at in wanted else b"" for at in range(len(names))}
    empty = _rows_like(cells, blank) | _rows_like(cells, header)
    skipped = empty | _comments(cells, blank, is_log)
    comments = cells.index[skipped & ~empty]
    if skipped.any():
        cells = cells[~skipped]
    end, notes = _find_footer(cells, layout, is_log)
    cells, aside = cells.iloc[:end], np.r_[comments, cells.index[end:]]

    # A cell past the header is most often half of a number with a decimal comma.
    past = {at: blank[at] for at in range(len(layout.header or layout.first_row), len(names))}
    if past and not (fits := _rows_like(cells, past)).all():
        raise _too_many_cells(int(cells.index[~fits][0]), layout.separator)
    used = [at for at in wanted if names[at] != f"column {at + 1}" or any(cells[at].to_numpy())]
    return cells[used].set_axis([names[at] for at in used], axis=1), notes, aside


def _read(data: bytes, layout: Layout, wanted: list[int], rows: int | None) -> pd.DataFrame:
    stream, width = io.BytesIO(data), len(layout.names)
    for _ in range(layout.skip_lines):
        stream.readline()
    start = stream.tell()
    count = rows or data.count(b"\n", start) + (not data.endswith(b"\n"))
    try:
        cells = pd.read_csv(
            stream,
            sep=layout.separator,
            names=range(width),
            # Of an unwanted cell, a few bytes show whether it is empty, a comment or a total.
            dtype={at: "O" if at in wanted else "S1" if at else "S5" for at in range(width)},
            nrows=rows,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_cells(layout.skip_lines + int(found[1]), layout.separator) from None
        line = data.count(b"\n", 0, data.rfind(b'"')) + 1
        raise Malformed(
            "A quotation mark is never closed. The file may be cut off.", line
        ) from None
    if not isinstance(cells.index, pd.RangeIndex):  # What pandas makes of a first row too long.
        raise _too_many_cells(layout.skip_lines + 1, layout.separator)
    lines = np.arange(len(cells)) + layout.skip_lines + 1
    if not rows and len(cells) < count:  # Some cells span lines.
        lines = _starting_lines(data, start, layout, lines)
    for at in wanted:
        cells[at] = pd.Series(list(map(str.strip, cells[at].to_numpy())), dtype=object)
    return cells.set_axis(pd.Index(lines))


def _starting_lines(data: bytes, start: int, layout: Layout, lines: np.ndarray) -> np.ndarray:
    """The line on which each row starts. Refuses a stray quotation mark that swallows rows."""
    stream = io.BytesIO(data)
    stream.seek(start)
    text = io.TextIOWrapper(stream, "utf-8")
    reader = csv.reader(text, delimiter=layout.separator, skipinitialspace=True)
    swallowed = "A quotation mark here is closed only in a later row."
    lines, line = lines.copy(), layout.skip_lines + 1
    try:
        for at, row in zip(range(len(lines)), reader, strict=False):
            lines[at], line = line, layout.skip_lines + reader.line_num + 1
            if line > lines[at] + 1:
                inner = (part for cell in row if "\n" in cell for part in cell.split("\n"))
                rows = (split_line(part, layout.separator) for part in inner)
                if any(is_dated(one) and len(one) >= len(layout.first_row) for one in rows):
                    raise Malformed(swallowed, int(lines[at]))
    except csv.Error:
        raise Malformed(swallowed, line) from None
    return lines


def _rows_like(cells: pd.DataFrame, values: Mapping[int, str | bytes]) -> np.ndarray:
    """Marks the rows that have all of these values, if any are given."""
    rows = np.full(len(cells), bool(values))
    for at, value in values.items():
        rows[rows] = cells[at].to_numpy()[rows] == value
    return rows


def _texts(row: np.ndarray) -> Row:
    return [cell if isinstance(cell, str) else cell.decode("latin-1") for cell in row]


def _comments(cells: pd.DataFrame, blank: Mapping[int, str | bytes], is_log: bool) -> np.ndarray:
    first = cells[0].to_numpy()
    comments = first.astype("U1") == "#" if first.dtype == object else first.astype("S1") == b"#"
    if is_log:  # A station may be called "#7".
        comments |= _rows_like(cells, {at: cell for at, cell in blank.items() if at})  # A heading.
        rows = map(_texts, cells[comments].to_numpy())
        comments[comments] = [not (is_dated(row) or row[0][:1].isdigit()) for row in rows]
    return comments


def _find_footer(cells: pd.DataFrame, layout: Layout, is_log: bool) -> tuple[int, str]:
    """The number of rows above the notes that end the text, and those notes."""
    dated = is_dated(layout.first_row)
    numbers = [at for at, cell in enumerate(layout.first_row) if NUMBER_LIKE.match(cell)]
    notes: list[str] = []
    for row in map(_texts, cells.iloc[:-_FOOTER_LINES:-1].to_numpy()):
        if is_dated(row) or row[0 if dated else numbers[0]].lstrip("-.")[:1].isdigit():
            break
        # A session without its times is counted as invalid, not dropped as a note.
        if is_log and sum(map(bool, row)) > 1 and not re.match("total|sum|mean", row[0], re.I):
            break
        notes.insert(0, " ".join(row))
    return len(cells) - len(notes), "\n".join(notes)


def _too_many_cells(line: int, separator: str) -> Malformed:
    hint = " A number with a comma needs quotes, or another separator." if separator == "," else ""
    return Malformed(f"The row has more cells than the header.{hint}", line)
