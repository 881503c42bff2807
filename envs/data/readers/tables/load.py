"""From a file to one table, however many sheets or members it has."""

import io
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.options import TableOptions
from evmarkets.envs.data.readers.tables.delimited import parse
from evmarkets.envs.data.readers.tables.layout import Layout, Malformed, ends_with_data, find_layout
from evmarkets.envs.data.readers.tables.ledger import Ledger, Origin
from evmarkets.envs.data.readers.tables.limits import (
    MAX_CELLS,
    MAX_KEPT_CELLS,
    MAX_LINE_BYTES,
    MAX_LINES,
)
from evmarkets.envs.data.readers.tables.patterns import NO_VALUE
from evmarkets.envs.data.readers.tables.records import LIST_COLUMN
from evmarkets.envs.data.readers.tables.reshape import with_title_date
from evmarkets.envs.data.readers.tables.table import (
    GUESSED_ENCODING,
    MissingOption,
    Table,
    listed,
    plain,
)
from evmarkets.envs.data.readers.tables.unpack import Part, Unpack
from evmarkets.envs.data.readers.text import check_size

_SAMPLE_ROWS = 5000
_AROUND = "text around the table"


@dataclass
class _Block:
    """Parts in a row that have the same lines above their data, and so are parsed as one."""

    layout: Layout
    parts: list[Part]


def read_table(
    path: Path,
    options: TableOptions,
    unpack: Unpack,
    log_columns: Callable[[Table], Collection[str]] | None = None,
) -> Table:
    """The rows of a file that have the values in the option `where`.

    A log is long and wide, so `log_columns` picks from its first rows the columns worth keeping.
    """
    every, documents = unpack(path, options.encoding, bool(log_columns))
    if not every:
        only = f", only {listed(documents)}. Documents and XML are not read" if documents else ""
        raise InputError(f"{path}: The archive holds no table{only}.")
    parts, where = _chosen_parts(path, every, options.where)
    _check_lines(path, parts)
    blocks, notes = _find_blocks(path, parts, where)
    keep = None
    if log_columns:
        sample = _join(path, blocks[:1], True, None, _SAMPLE_ROWS)
        keep = {*map(plain, log_columns(sample)), *(plain(sample.column(name)) for name in where)}
    _check_cells(path, blocks, keep)
    table = _join(path, blocks, bool(log_columns), keep, None)
    table.notes.extend(notes)
    joined = {part.name for block in blocks for part in block.parts}
    table.ledger.parts += [_named(part) for part in every if part.name not in joined]
    table.ledger.parts += [f"file {name!r}" for name in documents]
    return table.where(where)


def _check_lines(path: Path, parts: list[Part]) -> None:
    if sum(part.data.count(b"\n") for part in parts) > MAX_LINES:
        raise InputError(f"{path}: The file has more than the limit of {MAX_LINES:,} lines.")
    for part in parts:
        start = 0
        while start + MAX_LINE_BYTES < len(part.data):
            start = part.data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
            if not start:
                raise InputError(f"{path}: A line is past the limit of {MAX_LINE_BYTES:,} bytes.")


def _check_cells(path: Path, blocks: list[_Block], keep: set[str] | None) -> None:
    cells = kept = 0
    for block in blocks:
        lines, width = sum(part.data.count(b"\n") for part in block.parts), len(block.layout.names)
        cells += lines * width
        kept += lines * len(_kept(block.layout, keep))
    subject, advice = f"{path}: The table", "Delete columns or rows."
    check_size(subject, kept, "cells to read", MAX_KEPT_CELLS, advice)
    check_size(subject, cells, "cells", MAX_CELLS, advice)


def _chosen_parts(
    path: Path, parts: list[Part], where: dict[str, str]
) -> tuple[list[Part], dict[str, str]]:
    """The parts that `where` picks by "sheet" or "file", and the rest of `where`."""
    key = next((key for key in where if parts[0].name and plain(key) == parts[0].kind), None)
    if key is None:
        return parts, where
    chosen = [part for part in parts if plain(part.name) == plain(where[key])]
    if not chosen:
        names = listed(part.name for part in parts)
        raise InputError(f"{path}: No {key} is named {where[key]!r}. Choose from: {names}.")
    return chosen, {name: value for name, value in where.items() if name != key}


def _find_blocks(
    path: Path, parts: list[Part], where: dict[str, str]
) -> tuple[list[_Block], list[str]]:
    blocks: list[_Block] = []
    skipped: list[tuple[Part, Malformed]] = []
    for part in parts:
        if not part.data.isascii():
            for space in "\xa0\u202f\u2009":
                part = replace(part, data=part.data.replace(space.encode(), b" "))
        if blocks and _continues(blocks[-1], part):
            blocks[-1].parts.append(part)
            continue
        try:
            blocks.append(_Block(find_layout(part.data), [part]))
        except Malformed as problem:
            skipped.append((part, problem))
    if not blocks:
        part, largest = max(skipped, key=lambda pair: len(pair[0].data))
        raise InputError(f"{path}{_named(part) and ', '}{_named(part)}: {largest.message}")

    kind, names = parts[0].kind, [part.name for block in blocks for part in block.parts]
    if len({_headers(block.layout) for block in blocks}) > 1:
        raise MissingOption(
            f"{path}: Its {kind}s have different columns. Pass the reader option "
            f"where={{{kind}={listed(names[:1])}}} with one of: {listed(names)}.",
            where=where | {kind: names[0]},
        )
    notes = [f"Joined {len(names)} {kind}s: {listed(names)}."] if len(names) > 1 else []
    if len(lists := blocks[0].parts[0].lists) > 1 and LIST_COLUMN not in where:
        notes.append(
            f"Joined the lists {listed(lists)}, which have the same fields. The reader option "
            f"where={{{LIST_COLUMN}={listed(lists[:1])}}} picks one."
        )
    if left := [part.name for part, _ in skipped if part.data.strip()]:
        notes.append(f"Left out, as no table was found there: {listed(left)}.")
    for block in blocks:
        if lost := block.layout.lost_lines:
            place = f"{_named(block.parts[0])} line {lost[0]}".strip()
            notes.append(f"The row on {place} looks like data, but stands above the header.")
    return blocks, notes


def _headers(layout: Layout) -> frozenset[str]:
    return frozenset(plain(name) for name in layout.names if not name.startswith("column "))


def _kept(layout: Layout, keep: set[str] | None) -> list[str]:
    return [name for name in layout.names if keep is None or plain(name) in keep]


def _named(part: Part) -> str:
    return part.name and f"{part.kind} {part.name!r}"


def _top(part: Part, layout: Layout) -> bytes:
    return b"".join(islice(io.BytesIO(part.data), layout.skip_lines))


def _continues(block: _Block, part: Part) -> bool:
    last, layout = block.parts[-1], block.layout
    same_top = bool(layout.header) and part.data.startswith(_top(last, layout))
    return same_top and ends_with_data(last.data, layout)


def _join(
    path: Path, blocks: list[_Block], is_log: bool, keep: set[str] | None, rows: int | None
) -> Table:
    origin, frames, footers, lines = Origin(path, []), [], [], 0
    first, ledger = blocks[0], Ledger(origin)
    first_names = {plain(name): name for name in first.layout.names}
    for block in blocks:
        layout, before, texts = block.layout, lines, list[bytes]()
        for part in block.parts:
            origin.parts.append((lines, _named(part)))
            _account_for(part, layout, lines, keep, ledger)
            lines += part.data.count(b"\n") + 1
            # Blank lines in place of a repeated top keep the count of lines.
            blanks = b"\n" * (layout.skip_lines + 1)
            texts.append(blanks + part.data[len(_top(part, layout)) :] if texts else part.data)
        try:
            cells, footer, aside = parse(b"".join(texts), layout, is_log, _kept(layout, keep), rows)
        except Malformed as problem:
            place = f", {origin.place(before + problem.line)}" if problem.line else ""
            raise InputError(f"{path}{place}: {problem.message}") from None
        cells = cells.rename(columns=lambda name: first_names.get(plain(name), name))
        frames.append(with_title_date(cells, layout.title).set_axis(cells.index + before))
        footers.append(footer)
        ledger.leave_out(_AROUND, aside + before)

    cells = pd.concat(frames).fillna("") if len(frames) > 1 else frames[0]
    if cells.empty:
        raise InputError(f"{path}: The table has no rows of data.")
    numbers, cells = cells.index.to_numpy(), cells.reset_index(drop=True)
    kind = first.parts[0].kind
    if several := len(origin.parts) > 1 and kind not in cells:
        names = np.array([part.name for block in blocks for part in block.parts], object)
        at = np.searchsorted([before for before, _ in origin.parts], numbers) - 1
        cells.insert(0, kind, pd.Series(names[at], dtype=object))
    return Table(
        origin,
        cells,
        numbers,
        title="\n".join(dict.fromkeys(block.layout.title for block in blocks)),
        footer="\n".join(dict.fromkeys(footers)),
        separator=first.layout.separator,
        unfinished_row=len(cells) - 1 if numbers[-1] == lines else None,
        ledger=ledger,
        first_gap=_first_gap(first.layout, numbers),
        part_column=kind if several else None,
    )


def _account_for(
    part: Part, layout: Layout, before: int, keep: set[str] | None, ledger: Ledger
) -> None:
    """Record what of a part does not reach the table."""
    named = layout.names[: len(layout.header or layout.first_row)]
    kept = _kept(layout, keep)
    unread = [*(name for name in named if name not in kept), *(part.unread or ())]
    ledger.columns[:] = dict.fromkeys([*ledger.columns, *unread])
    if part.unread is None:
        title = enumerate(layout.title.split("\n"), before + 1)
        ledger.leave_out(_AROUND, [at for at, line in title if re.search(r"\d", line)])
    else:
        ledger.above_records[before] = before + layout.skip_lines
    if part.guessed_encoding and GUESSED_ENCODING not in ledger.assumptions:
        ledger.assumptions.append(GUESSED_ENCODING)


def _first_gap(layout: Layout, lines: np.ndarray) -> int | None:
    above = layout.title.split("\n")[-1].lower().split()
    if not layout.header and layout.skip_lines and NO_VALUE.issuperset(above):
        return layout.skip_lines
    expected = np.arange(len(lines)) + layout.skip_lines + 1
    return next(map(int, expected[expected != lines]), None)
