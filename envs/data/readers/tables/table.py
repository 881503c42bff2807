"""A table of cells as text, and the questions that every reader asks of one."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.tables.ledger import Ledger, Origin
from evmarkets.envs.data.readers.tables.patterns import NO_VALUE, number_pattern, shapes

_MAX_CHOICES = 20
GUESSED_ENCODING = (
    "The text is not UTF-8, and is read as Windows-1252. If names look garbled, pass the reader "
    'option encoding, such as "shift_jis", "gbk" or "cp1250".'
)


class MissingOption(InputError):
    """A question for the user. With the options in `trial`, reading can go on to the next."""

    def __init__(self, message: str, **trial: Any) -> None:
        super().__init__(message)
        self.trial = trial


@dataclass(frozen=True)
class Table:
    """A file's rows as trimmed text. `lines` gives the line of each label in their index."""

    origin: Origin
    cells: pd.DataFrame
    lines: np.ndarray
    title: str
    footer: str
    separator: str
    unfinished_row: int | None
    """The last row, if no line break ends it."""
    ledger: Ledger
    first_gap: int | None
    """The first line among the rows that is not one."""
    notes: list[str] = field(default_factory=list)
    """What the reader has inferred or left out so far, in sentences for the user."""
    part_column: str | None = None
    """The added column that names each row's sheet or file. It is never taken for data."""
    value_column: str | None = None
    """Known from the layout if the file has a column per hour."""

    def place(self, row: int) -> str:
        """Where a row stands in the file."""
        return self.origin.place(int(self.lines[row]))

    def tally(self, rows: pd.Series) -> str:
        """For a note on the rows that are marked, such as "(3, first on line 7)"."""
        return f"({rows.sum():,}, first on {self.place(rows.index[rows][0])})"

    def error(self, message: str, row: int | None = None, **trial: Any) -> InputError:
        """Make an error that names the file and the line. `trial` answers what it asks."""
        if row is not None and row == self.unfinished_row:
            message += " The file may be cut off."
        if GUESSED_ENCODING in self.ledger.assumptions and not message.isascii():
            message += f" {GUESSED_ENCODING}"
        message = f"{self.origin.path}{'' if row is None else f', {self.place(row)}'}: {message}"
        return MissingOption(message, **trial) if trial else InputError(message)

    def refuse(self, bad: pd.Series, column: str, problem: str, **trial: Any) -> None:
        """Raise for the first row that `bad` marks, if any, quoting its cell."""
        if bad.any():
            row = bad.index[bad][0]
            cell = self.cells[column][row]
            raise self.error(f"{cell!r:.80} in {column!r} {problem}", row, **trial)

    def leave_out(self, reason: str, rows: pd.Series) -> None:
        """Record that the rows that are marked are unused."""
        self.ledger.leave_out(reason, self.lines[rows.index[rows]])

    def account(self, used: Iterable[str]) -> Ledger:
        """The ledger, completed with every other column that holds anything."""
        used = {*used, *self.ledger.consulted}
        self.ledger.columns[:0] = [
            name for name in self.names if name not in used and self.samples[name]
        ]
        return self.ledger

    def note(self, sentence: str) -> None:
        """Tell the user of something inferred or left out."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def without_notes(self) -> Self:
        """The same table for a trial reading, whose notes are not for the user."""
        return replace(self, notes=[])

    @property
    def names(self) -> list[str]:
        """The headers."""
        return list(map(str, self.cells))

    def column(self, name: str) -> str:
        """The header that a user means by `name`: all of it, or what precedes its unit."""
        found = [header for header in self.names if plain(header) == plain(name)]
        short = [one for one in self.names if plain(re.split(r"[(\[]", one)[0]) == plain(name)]
        if not found and len(short) != 1:
            raise self.error(f"No column is named {name!r}. Choose from: {listed(self.cells)}.")
        return name if name in found else (found or short)[0]

    def legend(self, column: str) -> str:
        """What the text around the table says of a column: "P: power (W)" or "time in UTC"."""
        name = re.escape(column.removesuffix(" -"))
        pattern = rf"(?im)^[ #]*{name}: (.*)|(?<![\w-]){name} in ([\w/+-]+)"
        found = re.search(pattern, f"{self.title}\n{self.footer}")
        return found[1] or found[2] or "" if found else ""

    def only(self, candidates: list[str], kind: str, option: str) -> str:
        """The one column that fits, or an error that offers the choices."""
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise self.error(f"No column holds {kind}. The columns are {listed(self.cells)}.")
        raise self.error(
            f"Several columns may hold the {kind}. Pass the reader option {option} "
            f"with one of: {listed(candidates)}.",
            None,
            **{option: candidates[0]},
        )

    def matching(self, pattern: re.Pattern[str]) -> list[str]:
        """The columns in which most of the first distinct values fit `pattern`."""
        found = []
        for name, values in self.samples.items():
            if values and 2 * sum(bool(pattern.match(cell)) for cell in values) >= len(values):
                found.append(name)
        return found

    @cached_property
    def samples(self) -> dict[str, list[str]]:
        """The first distinct values of each column."""

        def first(cells: pd.Series) -> np.ndarray:
            early = cells.iloc[:1000].unique()
            return np.asarray(early if len(early) >= 50 else cells.unique())[:50]

        return {
            str(name): [cell for cell in first(cells) if cell.lower() not in NO_VALUE]
            for name, cells in self.cells.items()
        } | ({self.part_column: []} if self.part_column else {})

    def where(self, wanted: Mapping[str, str], reason: str = "not chosen by where") -> Self:
        """Keep the rows that have these values."""
        cells = self.cells
        for name, value in wanted.items():
            column = cells[self.column(name)]
            values = column.unique()
            kept = column.isin([cell for cell in values if plain(cell) == plain(value)])
            self.leave_out(reason, ~kept)
            self.ledger.consulted.add(str(column.name))
            cells = cells[kept]
            if cells.empty:
                raise self.error(f"No row has {name} = {value!r}. Choose from: {listed(values)}.")
        return replace(self, cells=cells)

    def numbers(self, column: str, decimal: str | None, strict: bool = True) -> pd.Series:
        """A column as floats, with NaN where no value is published.

        Unless `strict`, text is NaN as well. A number with the other decimal mark never is.
        """
        cells = self.cells[column]
        codes, found = shapes(cells.to_numpy(), keep_leading_zero=True)
        forms = pd.Series(found, dtype=object).str.replace("[−–]", "-", regex=True)

        def rows(chosen: pd.Series) -> pd.Series:
            return pd.Series(chosen.to_numpy(bool)[codes], cells.index)

        fits = {mark: rows(forms.str.fullmatch(number_pattern(mark))) for mark in ".,"}
        given = ~rows(forms.str.lower().isin(NO_VALUE)) if strict else fits["."] | fits[","]
        mark = decimal or max(fits, key=lambda mark: fits[mark].sum())
        self.refuse(given & ~fits[mark], column, f"is not a number with the decimal mark {mark!r}.")
        if not decimal and fits["."].equals(fits[","]):
            # Between commas, 1.234 has a decimal point. Elsewhere it may well be 1234.
            self.refuse(
                given & rows(forms.str.contains("," if self.separator == "," else "[.,]")),
                column,
                "may have a decimal mark or a thousands mark. "
                'Pass the reader option decimal="." or decimal=",".',
                decimal=".",
            )
        cells = cells[given]
        if self.unfinished_row in cells.index and column == self.cells.columns[-1]:
            decimals = forms.str.partition(mark)[2].str.len().to_numpy()[codes][given]
            self._refuse_lost_digits(pd.Series(decimals, cells.index), column)
        replacements = dict.fromkeys(".,'’ ", "") | {mark: ".", "−": "-", "–": "-"}
        digits = "\0".join(cells.to_numpy()).translate(str.maketrans(replacements)).split("\0")
        values = pd.Series(np.fromiter(map(float, digits), float, len(cells)), cells.index)
        self.refuse(values.abs() > 1e15, column, "is too large.")
        return values.reindex(self.cells.index)

    def _refuse_lost_digits(self, decimals: pd.Series, column: str) -> None:
        """A file cut inside its last number shows it only by having too few decimals."""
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


def plain(text: str) -> str:
    """Text without the differences of letter case and spacing that a user need not match."""
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())
