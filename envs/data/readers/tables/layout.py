"""Finds how a delimited text is laid out: its separator, its header and its first data."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice

from evmarkets.envs.data.readers.tables.limits import MAX_COLUMNS
from evmarkets.envs.data.readers.tables.patterns import NO_VALUE, NUMBER_LIKE, TIME, day_headers

_SEPARATORS = "\t;,|"
_HEAD_LINES = 200
_TYPES = {"string", "text", "number", "integer", "float", "date", "datetime"}
_ONE_NUMBER = re.compile(r"[-+]?(\d{1,4},\d+|\d*\.?\d+(e[-+]?\d+)?)", re.I)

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
    if single := _single_column(lines):
        return single
    for is_data in (is_dated, _is_numeric):
        for wrapped in (False, True):
            text = unwrap("\n".join(lines).encode()).decode().split("\n") if wrapped else lines
            for separator in _SEPARATORS:
                head = [split_line(line, separator) for line in _whole_rows(text, separator)]
                if (first := _first_of_three(head, is_data)) is not None:
                    return replace(_layout(head, first, separator), wrapped=wrapped)
    start = next((line for line in reversed(lines[:5]) if line.strip()), "")
    raise Malformed(
        f"No rows with a date and a value were found in the first {_HEAD_LINES} lines. "
        "Expected rows such as '2024-05-31 13:00,48.39', separated by commas, semicolons, tabs "
        f"or bars, but the file has {start[:80]!r}."
    )


def _single_column(lines: list[str]) -> Layout | None:
    """The layout of a bare list of numbers."""
    cells = [line.strip().rstrip(";,").strip('"') for line in lines]
    numbers = [at for at, cell in enumerate(cells) if _ONE_NUMBER.fullmatch(cell)]
    texts = [
        at for at, cell in enumerate(cells) if at not in numbers and cell.lower() not in NO_VALUE
    ]
    if len(numbers) < 3 or (texts and texts[-1] > numbers[0]):
        return None
    header = [cells[at] for at in texts[-1:]]
    # Only a header without a comma shows that those in the rows are decimal marks.
    if any("," in cells[at] for at in numbers) and (not header or "," in header[0]):
        return None
    skip_lines = texts[-1] + 1 if texts else 0
    title = "\n".join(lines[: max(skip_lines - 1, 0)])
    separator = "," if lines[numbers[0]].rstrip().endswith(",") else ";"
    names = [*(header or ["column 1"]), "column 2"]  # The second is for a trailing separator.
    return Layout(separator, names, header, title, skip_lines, [cells[numbers[0]]], [])


def ends_with_data(data: bytes, layout: Layout) -> bool:
    """Whether no notes follow the last row."""
    last_line = data[-10_000:].rstrip().rpartition(b"\n")[2].decode(errors="replace")
    return is_dated(split_line(last_line, layout.separator))


def unwrap(data: bytes) -> bytes:
    return re.sub(
        rb'(?m)^"((?:[^"\n]++|"")*+)"[;,\t]*$', lambda line: line[1].replace(b'""', b'"'), data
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


def split_line(line: str, separator: str) -> Row:
    # The slice keeps joined lines within the csv module's limit on a cell.
    row = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace").replace(b"\0", b"").replace(b"\r", b"")


def is_dated(row: Row) -> bool:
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
        if is_data(row) and (is_data is is_dated or day_headers(above) or not day_headers(row)):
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
        if is_dated(row)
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
    under_names = at and is_header(head[at - 1]) and len(head[at - 1]) == len(head[at])
    if under_names and 2 * sum(cell.lower() in _TYPES for cell in head[at]) >= len(head[at]):
        return list(head[at - 1]), at - 1, at + 1
    # A row of units belongs to the names.
    units = all(re.search(r"^$|^\W|^\S+/|^[A-Z]{1,3}$|^[kMG]?Wh?$", cell) for cell in head[at])
    if under_names and units:
        names = [" ".join(pair).strip() for pair in zip(head[at - 1], head[at], strict=True)]
        return names, at - 1, at + 1
    return list(head[at]), at, at + 1
