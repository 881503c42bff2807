"""What a reading leaves unused or only assumes, so that `inspect` can name all of it."""

from bisect import bisect_left
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Origin:
    """Where rows come from. Lines are counted on through all the parts of a file."""

    path: Path
    parts: list[tuple[int, str]]
    """The number of lines before each part, and its name in a message."""

    def place(self, line: int) -> str:
        """Such as "line 7" or "sheet 'May', line 7"."""
        before, name = self.parts[bisect_left(self.parts, line, key=lambda part: part[0]) - 1]
        return f"{name}, line {line - before}".removeprefix(", ")


@dataclass
class Ledger:
    """Filled in as a file is read. Unlike notes, nothing here is cause for a warning."""

    origin: Origin
    columns: list[str] = field(default_factory=list)
    """The unused columns, and the unused fields of JSON."""
    consulted: set[str] = field(default_factory=set)
    """Columns that chose the rows, or gave a unit or a zone."""
    parts: list[str] = field(default_factory=list)
    """The unused sheets and members."""
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    above_records: dict[int, int] = field(default_factory=dict)
    """For a part that was JSON or Parquet, by the lines before it: those before its records."""
    assumptions: list[str] = field(default_factory=list)

    def leave_out(self, reason: str, lines: ArrayLike) -> None:
        """Record that these lines are unused."""
        if np.size(lines):
            self.lines[reason] = np.union1d(self.lines.get(reason, lines), lines)

    def rows(self) -> dict[str, list[str]]:
        """The places of the unused rows, by reason."""
        rows = {reason: self._runs(lines) for reason, lines in self.lines.items()}
        return rows | ({"in another sheet or file": list(self.parts)} if self.parts else {})

    def _runs(self, lines: np.ndarray) -> list[str]:
        """Rising lines as runs, such as "line 7", "line 9 to 12" or "record 3"."""
        part = np.searchsorted([before for before, _ in self.origin.parts], lines) - 1
        firsts = np.flatnonzero(np.r_[True, (np.diff(lines) != 1) | (np.diff(part) != 0)])
        lasts = np.r_[firsts[1:], len(lines)] - 1
        runs = []
        for first, last, at in zip(lines[firsts], lines[lasts], part[firsts], strict=True):
            before, name = self.origin.parts[at]
            word = "record" if before in self.above_records else "line"
            before = self.above_records.get(before, before)
            end = f" to {last - before}" if last > first else ""
            runs.append(f"{name}, {word} {first - before}{end}".removeprefix(", "))
        return runs
