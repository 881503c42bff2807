"""From delimited text to cells: the separator, the header, and the rows that hold data."""

import csv
import io
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from evmarkets.envs.data.spelling import NO_VALUE, NUMBER_LIKE, TIME, day_headers

MAX_COLUMNS = 1000
MAX_CELLS = 100_000_000
_SEPARATORS = "\t;,|"
_HEAD_LINES = 200

Row = list[str]


class Malformed(Exception):
    """What is wrong with a text, and on which line, if on one."""

    def __init__(self, message: str, line: int | None = None) -> None:
        self.message, self.line = message, line


@dataclass(frozen=True)
class Layout:
    """How a text is laid out, judged by its first lines."""

    separator: str
    names: Row
    """A distinct name for each column, be it with a header or without."""
    header: Row
    """The line above the data as written, or nothing."""
    title: str
    skip_lines: int
    first_row: Row
    lost_lines: list[int]
    """Lines above the header that look like data."""
    wrapped: bool = False
    """A spreadsheet that expects another separator saves each line as one quoted cell."""


def find_layout(data: bytes) -> Layout:
    """Find where the data begins: at three rows with a date, or else with two numbers."""
    lines = [line.decode().rstrip("\n") for line in islice(io.BytesIO(data), _HEAD_LINES)]
    if not any(map(str.strip, lines)) and not data.strip():
        raise Malformed("The file is empty.")
    for is_data in (_is_dated, _is_numeric):
        for wrapped in (False, True):
            text = _unwrap("\n".join(lines).encode()).decode().split("\n") if wrapped else lines
            for separator in _SEPARATORS:
                head = [_split(line, separator) for line in _whole_rows(text, separator)]
                if (first := _first_of_three(head, is_data)) is not None:
                    return replace(_layout(head, first, separator), wrapped=wrapped)
    start = next((line for line in reversed(lines[:5]) if line.strip()), "")
    raise Malformed(
        f"No rows with a date and a value were found in the first {_HEAD_LINES} lines. "
        "Expected rows such as '2024-05-31 13:00,48.39', separated by commas, semicolons, tabs "
        f"or bars, but the file has {start[:80]!r}."
    )


def ends_with_data(data: bytes, layout: Layout) -> bool:
    """Whether no notes follow the last row."""
    last_line = data[-10_000:].rstrip().rpartition(b"\n")[2].decode(errors="replace")
    return _is_dated(_split(last_line, layout.separator))


def parse(
    data: bytes, layout: Layout, is_log: bool, keep: Collection[str] | None, rows: int | None
) -> tuple[pd.DataFrame, str]:
    """The trimmed cells of the data rows by line, and the notes below them.

    Only the first `rows` are read, and only the columns to `keep`, if these are given.
    """
    names = layout.names
    wanted = [at for at, name in enumerate(names) if keep is None or name in keep]
    cells = _read(_unwrap(data) if layout.wrapped else data, layout, wanted, rows)
    # Joined downloads repeat the header.
    header = {at: layout.header[at] for at in wanted if at < len(layout.header)}
    blank: dict[int, str | bytes] = {at: "" if at in wanted else b"" for at in range(len(names))}
    skipped = _rows_like(cells, blank) | _rows_like(cells, header) | _comments(cells, blank, is_log)
    if skipped.any():
        cells = cells[~skipped]
    end, notes = _find_footer(cells, layout, is_log)
    cells = cells.iloc[:end]

    # A cell past the header is most often half of a number with a decimal comma.
    past = {at: blank[at] for at in range(len(layout.header or layout.first_row), len(names))}
    if past and not (fits := _rows_like(cells, past)).all():
        raise _too_many_cells(int(cells.index[~fits][0]), layout.separator)
    used = [at for at in wanted if names[at] != f"column {at + 1}" or any(cells[at].to_numpy())]
    return cells[used].set_axis([names[at] for at in used], axis=1), notes


def _unwrap(data: bytes) -> bytes:
    return re.sub(
        rb'(?m)^"((?:[^"\n]|"")*)"[;,\t]*$', lambda line: line[1].replace(b'""', b'"'), data
    )


def _whole_rows(lines: list[str], separator: str) -> list[str]:
    """Move a row whose quoted cell spans a few lines onto its last line."""
    lines = list(lines)
    for at in range(len(lines) - 1):
        line = lines[at]
        opens = line.count('"') % 2 and line.rpartition('"')[0][-1:] in ("", separator)
        if opens and any(later.count('"') % 2 for later in lines[at + 1 : at + 6]):
            lines[at], lines[at + 1] = "", f"{line} {lines[at + 1]}"
    return lines


def _split(line: str, separator: str) -> Row:
    # The slice keeps an endless line within the csv module's limit on a cell.
    row = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _is_dated(row: Row) -> bool:
    return len(row) > 1 and any(map(TIME.match, row))


def _is_numeric(row: Row) -> bool:
    return sum(bool(NUMBER_LIKE.match(cell)) for cell in row) > 1


def _first_of_three(head: list[Row], is_data: Callable[[Row], bool]) -> int | None:
    """A title may hold a date or two, so the data begins with three rows that look like it."""
    run: list[int] = []
    above: Row = []
    for at, row in enumerate(head):
        if not any(row) or row == above:  # Joined downloads repeat the header.
            continue
        # A header may be the numbers of the hours.
        if is_data(row) and (is_data is _is_dated or day_headers(above) or not day_headers(row)):
            run.append(at)
        else:
            run, above = [], row
        if len(run) == 3:
            break
    return run[0] if run else None


def _layout(head: list[Row], first: int, separator: str) -> Layout:
    names, title_lines, skip_lines = _find_header(head, first)
    width = max(len(row) for row in head[title_lines:])
    if width > MAX_COLUMNS:
        raise Malformed(f"The table has {width} columns; the limit is {MAX_COLUMNS}.")
    header = head[skip_lines - 1] if names else []
    names += [""] * (width - len(names))
    distinct = [
        f"{name} column {at + 1}".strip() if not name or names.count(name) > 1 else name
        for at, name in enumerate(names)
    ]
    title = "\n".join(" ".join(row) for row in head[:title_lines])
    cells = sum(map(bool, head[first]))
    lost = [
        at + 1
        for at, row in enumerate(head[:title_lines])
        if _is_dated(row)
        and sum(map(bool, row)) == cells
        and not all(map(TIME.match, filter(NUMBER_LIKE.match, row)))
    ]
    return Layout(separator, distinct, header, title, skip_lines, head[first], lost)


def _find_header(head: list[Row], first: int) -> tuple[Row, int, int]:
    """The column names (none without a header), the lines above them, and those above the data."""

    def is_header(row: Row) -> bool:
        unfilled = all(cell.lower() in NO_VALUE for cell in row[1:]) and any(row[:1])
        if any(map(TIME.match, row)) or unfilled or not any(row[1:]):
            return False
        return not any(map(NUMBER_LIKE.match, row)) or bool(day_headers(row))

    at = next((at for at in reversed(range(first)) if is_header(head[at])), None)
    if at is None:
        return [], first, first
    # A row of units under the names belongs to the header.
    units = all(re.search(r"^$|^\W|^\S+/|^[A-Z]{1,3}$|^[kMG]?Wh?$", cell) for cell in head[at])
    if units and at and is_header(head[at - 1]) and len(head[at - 1]) == len(head[at]):
        names = [" ".join(pair).strip() for pair in zip(head[at - 1], head[at], strict=True)]
        return names, at - 1, at + 1
    return list(head[at]), at, at + 1


def _read(data: bytes, layout: Layout, wanted: list[int], rows: int | None) -> pd.DataFrame:
    stream, width = io.BytesIO(data), len(layout.names)
    for _ in range(layout.skip_lines):
        stream.readline()
    start = stream.tell()
    count = rows or data.count(b"\n", start) + (not data.endswith(b"\n"))
    if count * width > MAX_CELLS:
        raise Malformed(f"The table has {count * width:,} cells; the limit is {MAX_CELLS:,}.")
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
                rows = (_split(part, layout.separator) for part in inner)
                if any(_is_dated(one) and len(one) >= len(layout.first_row) for one in rows):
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
        comments[comments] = [not (_is_dated(row) or row[0][:1].isdigit()) for row in rows]
    return comments


def _find_footer(cells: pd.DataFrame, layout: Layout, is_log: bool) -> tuple[int, str]:
    """The number of rows above the notes that end the text, and those notes."""
    dated = _is_dated(layout.first_row)
    numbers = [at for at, cell in enumerate(layout.first_row) if NUMBER_LIKE.match(cell)]
    notes: list[str] = []
    for row in map(_texts, cells.iloc[:-_HEAD_LINES:-1].to_numpy()):
        if _is_dated(row) or row[0 if dated else numbers[0]].lstrip("-.")[:1].isdigit():
            break
        # A session without its times is counted as invalid, not dropped as a note.
        if is_log and sum(map(bool, row)) > 1 and not re.match("total|sum|mean", row[0], re.I):
            break
        notes.insert(0, " ".join(row))
    return len(cells) - len(notes), "\n".join(notes)


def _too_many_cells(line: int, separator: str) -> Malformed:
    hint = " A number with a comma needs quotes, or another separator." if separator == "," else ""
    return Malformed(f"The row has more cells than the header.{hint}", line)
