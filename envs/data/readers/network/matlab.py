"""Splits MATLAB text into statements, and reads literal tables. Nothing is evaluated."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import InputError

# A quote straight after a value is a transposition, and opens no string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_NOT_CODE = re.compile(rf"({_STRING})|[%#].*|(\.\.\..*\n)")
_PUNCTUATION = re.compile(rf"{_STRING}|[][(){{}};,\n]")
_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?|[Ii]nf|NaN|nan)", re.A)
_CONTINUED = "\f"  # stands for "..." and its line break, so that lines can still be counted


class Statement(NamedTuple):
    line: int
    text: str


class Table(NamedTuple):
    values: Floats  # (rows, columns)
    lines: list[int]  # where each row stands in the file


def statements(text: str) -> Iterator[Statement]:
    """Each statement, without comments."""
    code = _without_block_comments(text.replace(_CONTINUED, " "))
    code = _NOT_CODE.sub(lambda found: found[1] or (_CONTINUED if found[2] else ""), code)
    depth, start, line = 0, 0, 1
    for found in _PUNCTUATION.finditer(code):
        mark = found[0]
        depth += (mark in "[({") - (mark in "])}")
        if depth <= 0 and mark in ";,\n":
            whole = code[start : found.end()]
            if whole[:-1].strip():
                yield Statement(line, whole[:-1].strip())
            depth, start, line = 0, found.end(), line + _line_breaks(whole)
    if depth:
        raise InputError(f"Line {line}: A bracket is never closed. The file is cut off or damaged.")


def read_table(text: str, line: int) -> Table:
    """A number, or numbers in square brackets, that begin on this line."""
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    rows, lines = [], []
    for written in text.split("\n"):
        for row in written.split(";"):
            if cells := _cells(row, line):
                rows.append(cells)
                lines.append(line)
            if cells and len(cells) != len(rows[0]):
                raise InputError(
                    f"Line {line}: This row has {len(cells)} numbers, and the first row of its "
                    f"table has {len(rows[0])}."
                )
        line += 1 + _line_breaks(written)
    return Table(np.array(rows, dtype=np.float64, ndmin=2), lines)


def _cells(row: str, line: int) -> list[float]:
    if re.search(r"\d,\d", row) and re.search(r"\d\s+[-\d]", row):
        raise InputError(
            f"Line {line}: The row seems to have decimal commas, and in MATLAB a comma separates "
            "two numbers. Use decimal points."
        )
    cells = row.replace(",", " ").split()
    for cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"Line {line}: {cell!r:.40} is not a plain number.")
    return [float(cell.lower().replace("d", "e")) for cell in cells]


def _without_block_comments(text: str) -> str:
    depth, kept = 0, []
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        kept.append("" if depth else line)
        depth -= depth > 0 and line.strip() in ("%}", "#}")
    return "\n".join(kept) + "\n\n"


def _line_breaks(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)
