"""From text to a table of cells: the separator, the header, and the rows that hold data."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from evmarkets.envs.data.spelling import NO_VALUE, NUMBER_LIKE, TIME, number_pattern
from evmarkets.envs.data.text import read_text
from evmarkets.envs.errors import InputError

_SEPARATORS = "\t;,|"
_HEAD_LINES = 200
_MAX_COLUMNS = 1000
_MAX_CHOICES = 20


@dataclass(frozen=True)
class Table:
    """A file's rows as trimmed text. `cells` is indexed by line number, for messages."""

    path: Path
    cells: pd.DataFrame
    title: str
    separator: str
    unfinished_line: int | None
    """The last line, if no line break ends it."""

    def error(self, message: str, line: int | None = None) -> InputError:
        """Make an error that names the file and the line."""
        if line is None:
            return InputError(f"{self.path}: {message}")
        hint = " The file may be cut off." if line == self.unfinished_line else ""
        return InputError(f"{self.path}, line {line}: {message}{hint}")

    def refuse(self, bad: pd.Series, column: str, problem: str) -> None:
        """Raise for the first line that `bad` marks, if any, quoting its cell."""
        if bad.any():
            line = bad.index[bad][0]
            raise self.error(f"{self.cells[column][line]!r:.80} in {column!r} {problem}", line)

    def column(self, name: str) -> str:
        """The header that a user means by `name`."""
        found = [header for header in self.cells if _plain(str(header)) == _plain(name)]
        if not found:
            raise self.error(f"No column is named {name!r}. Choose from: {listed(self.cells)}.")
        return name if name in found else str(found[0])

    def only(self, candidates: list[str], kind: str, option: str) -> str:
        """The one column that fits, or an error that offers the choices."""
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise self.error(f"No column holds {kind}. The columns are {listed(self.cells)}.")
        raise self.error(
            f"Several columns may hold the {kind}. Pass the reader option {option} "
            f"with one of: {listed(candidates)}."
        )

    def matching(self, pattern: re.Pattern[str]) -> list[str]:
        """The columns in which most of the first distinct values fit `pattern`."""
        found = []
        for name, values in self._samples.items():
            if values and 2 * sum(bool(pattern.match(cell)) for cell in values) >= len(values):
                found.append(name)
        return found

    @cached_property
    def _samples(self) -> dict[str, list[str]]:
        return {
            str(name): [cell for cell in cells.unique()[:50] if cell.lower() not in NO_VALUE]
            for name, cells in self.cells.items()
        }

    def where(self, wanted: Mapping[str, str]) -> Self:
        """Keep the rows that have these values."""
        cells = self.cells
        for name, value in wanted.items():
            column = cells[self.column(name)]
            values = column.unique()
            cells = cells[column.isin([cell for cell in values if _plain(cell) == _plain(value)])]
            if cells.empty:
                raise self.error(f"No row has {name} = {value!r}. Choose from: {listed(values)}.")
        return replace(self, cells=cells)

    def numbers(self, column: str, decimal: str | None) -> pd.Series:
        """A column as floats, with NaN where no value is published."""
        cells = self.cells[column]
        cells = cells[~cells.str.lower().isin(NO_VALUE)].str.replace("[−–]", "-", regex=True)
        fits = {mark: cells.str.fullmatch(number_pattern(mark)) for mark in decimal or ".,"}
        mark = max(fits, key=lambda mark: fits[mark].sum())
        self.refuse(~fits[mark], column, f"is not a number with the decimal mark {mark!r}.")
        if not decimal and all(fit.all() for fit in fits.values()):
            # Between commas, 1.234 has a decimal point. Elsewhere it may well be 1234.
            self.refuse(
                cells.str.contains("," if self.separator == "," else "[.,]"),
                column,
                "may have a decimal mark or a thousands mark. "
                'Pass the reader option decimal="." or decimal=",".',
            )
        if self.unfinished_line in cells.index and column == self.cells.columns[-1]:
            self._refuse_lost_digits(cells, column, mark)
        digits = cells.str.replace(rf"[^-+\deE{mark}]", "", regex=True).str.replace(",", ".")
        values = digits.astype(float)
        self.refuse(values.abs() > 1e15, column, "is too large.")
        return values.reindex(self.cells.index)

    def _refuse_lost_digits(self, cells: pd.Series, column: str, mark: str) -> None:
        """A file cut inside its last number shows it only by having too few decimals."""
        decimals = cells.str.partition(mark)[2].str.len()
        if decimals.iloc[:-1].nunique() == 1:
            self.refuse(
                decimals < decimals.iloc[0],
                column,
                "has fewer decimals than all other rows, and no line break after it.",
            )


def listed(choices: Iterable[object]) -> str:
    """Choices for a message, quoted as TOML strings so that they can be pasted."""
    quoted = [json.dumps(str(choice)[:80], ensure_ascii=False) for choice in choices]
    more = f" and {len(quoted) - _MAX_CHOICES} more" if len(quoted) > _MAX_CHOICES else ""
    return ", ".join(quoted[:_MAX_CHOICES]) + more


def read_table(path: Path) -> Table:
    """Read a delimited text file in which every data row has a date."""
    text = re.sub("[\xa0\u202f\u2009]", " ", read_text(path))
    if not text.strip():
        raise InputError(f"{path}: The file is empty.")
    text, separator, head, first = _find_layout(path, text)
    names, title_lines, data_from = _find_header(head, first)
    width = max(len(row) for row in head[title_lines:])
    if width > _MAX_COLUMNS:
        raise InputError(f"{path}: The table has {width} columns; the limit is {_MAX_COLUMNS}.")
    cells = _parse(path, text, separator, width, data_from)
    cells = _data_rows(cells, head[data_from - 1] if names else [])

    # A cell past the header is most often half of a number with a decimal comma.
    beyond = (cells.iloc[:, len(names) or len(head[first]) :] != "").any(axis=1)
    if beyond.any():
        raise InputError(_too_many_cells(path, beyond.index[beyond][0], separator))
    names += [""] * (width - len(names))
    used = [at for at in range(width) if names[at] or (cells[at] != "").any()]
    unique = [
        f"{name} column {at + 1}".strip() if not name or names.count(name) > 1 else name
        for at, name in enumerate(names)
    ]
    cells = cells[used].set_axis([unique[at] for at in used], axis=1)
    title = " ".join(cell for row in head[:title_lines] for cell in row)
    return Table(path, cells, title, separator, None if text[-1] == "\n" else text.count("\n") + 1)


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _split(line: str, separator: str) -> list[str]:
    # The slice keeps an endless line within the csv module's limit on a cell.
    row = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _find_layout(path: Path, text: str) -> tuple[str, str, list[list[str]], int]:
    """The text to parse, its separator, its first rows, and where dated rows begin in them."""
    for _ in range(2):
        lines = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
        for separator in _SEPARATORS:
            head = [_split(line, separator) for line in lines]
            filled = [at for at, row in enumerate(head) if any(row)]
            dated = [len(head[at]) > 1 and any(map(TIME.match, head[at])) for at in filled]
            # A title may hold a date or two, so the data begins with three dated rows.
            for count, at in enumerate(filled):
                if all(dated[count : count + 3]):
                    return text, separator, head, at
        # A spreadsheet that expects another separator saves each line as one quoted cell.
        text = re.sub(
            r'(?m)^"((?:[^"\n]|"")*)"[;,\t]*$', lambda line: line[1].replace('""', '"'), text
        )
    start = next((line for line in reversed(lines[:5]) if line.strip()), "")
    raise InputError(
        f"{path}: No rows with a date and a value were found in the first {_HEAD_LINES} lines. "
        "Expected rows such as '2024-05-31 13:00,48.39', separated by commas, semicolons, tabs "
        f"or bars, but the file has {start[:80]!r}."
    )


def _find_header(head: list[list[str]], first: int) -> tuple[list[str], int, int]:
    """The column names (none without a header), the lines above them, and those above the data."""

    def is_header(row: list[str]) -> bool:
        data = any(TIME.match(cell) or NUMBER_LIKE.match(cell) for cell in row)
        return len(row) > 1 and any(row[1:]) and not data

    at = next((at for at in reversed(range(first)) if is_header(head[at])), None)
    if at is None:
        return [], first, first
    # A row of units under the names belongs to the header.
    units = all(re.search(r"^$|^\W|^\S+/|^[A-Z]{1,3}$|^[kMG]Wh?$", cell) for cell in head[at])
    if units and at and is_header(head[at - 1]) and len(head[at - 1]) == len(head[at]):
        names = [" ".join(pair).strip() for pair in zip(head[at - 1], head[at], strict=True)]
        return names, at - 1, at + 1
    return list(head[at]), at, at + 1


def _parse(path: Path, text: str, separator: str, width: int, skip_lines: int) -> pd.DataFrame:
    body = text.split("\n", skip_lines)[-1]
    try:
        cells = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise InputError(_too_many_cells(path, skip_lines + int(found[1]), separator)) from None
        line = text.count("\n", 0, text.rfind('"')) + 1
        raise InputError(
            f"{path}, line {line}: A quotation mark is never closed. The file may be cut off."
        ) from None
    lines = np.arange(len(cells)) + skip_lines + 1
    if len(cells) < body.count("\n") + (not body.endswith("\n")):  # Some cells span lines.
        breaks = sum(cells[at].str.count("\n").to_numpy() for at in cells)
        lines += np.cumsum(breaks) - breaks
    return pd.DataFrame({at: list(map(str.strip, cells[at])) for at in cells}, lines, dtype=object)


def _data_rows(cells: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Drop blank rows, comments, the repeated header of joined files, and notes at the end."""
    skipped = (cells == "").all(axis=1) | cells[0].str.startswith("#")
    if header:
        skipped |= (cells.iloc[:, : len(header)] == header).all(axis=1)
    cells = cells[~skipped]
    end = len(cells)
    for row in cells.iloc[:-_HEAD_LINES:-1].to_numpy():
        if any(map(TIME.match, row)) or row[0][:1].isdigit():
            break
        end -= 1
    return cells.iloc[:end]


def _too_many_cells(path: Path, line: int, separator: str) -> str:
    hint = " A number with a comma needs quotes, or another separator." if separator == "," else ""
    return f"{path}, line {line}: The row has more cells than the header.{hint}"
