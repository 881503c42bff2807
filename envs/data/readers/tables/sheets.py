"""Workbooks as CSV text, so that one set of rules reads every kind of file."""

import datetime
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.tables.layout import as_csv
from evmarkets.envs.data.readers.tables.limits import (
    MAX_SHEET_CELLS,
    MAX_SHEET_ROWS,
    MAX_WORKBOOK_BYTES,
)
from evmarkets.envs.data.readers.text import check_size

_SHORT_TEXT_BYTES = 100
_SHARED_CELL = rb't="s"[^>]*>\s*<v>(\d+)'


def sheets_as_csv(
    archive: zipfile.ZipFile, stream: IO[bytes], origin: str
) -> Iterator[tuple[str, bytes]]:
    """The name and the text of each sheet of an xlsx workbook."""
    _check_size(archive, origin)
    stream.seek(0)
    try:
        with CalamineWorkbook.from_filelike(stream) as workbook:
            for name in workbook.sheet_names:
                sheet = workbook.get_sheet_by_name(name)
                rows = sheet.iter_rows() if sheet.start else iter(())
                yield name, as_csv(_written(rows))
    except CalamineError as error:
        raise InputError(f"{origin}: The workbook is damaged ({error}).") from None


def _check_size(archive: zipfile.ZipFile, origin: str) -> None:
    """A cell that refers to a shared text gets a copy of it, so those count too."""
    names, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
    if size <= MAX_WORKBOOK_BYTES:
        shared = b"".join(archive.read(name) for name in names if "sharedStrings" in name)
        texts = enumerate(re.finditer(rb"(?s)<si\b.*?(?:</si>|\Z)", shared))
        long = {b"%d" % at: len(text[0]) for at, text in texts if len(text[0]) > _SHORT_TEXT_BYTES}
        for xml in (archive.read(name) for name in names if name.startswith("xl/worksheets/")):
            _refuse_vast_sheet(xml, origin)
            if long:
                size += sum(long.get(use[1], 0) for use in re.finditer(_SHARED_CELL, xml))
    subject = f"{origin}: Unpacked, the workbook"
    check_size(subject, size, "bytes", MAX_WORKBOOK_BYTES, "Save it as CSV.")


def _refuse_vast_sheet(xml: bytes, origin: str) -> None:
    """A sheet is loaded as a full rectangle, which one stray value can make vast."""
    end = max(xml.rfind(b"</v>"), xml.rfind(b"</is>"))
    last = re.compile(rb'<c r="[A-Z]+(\d+)').match(xml, max(xml.rfind(b'<c r="', 0, end), 0))
    far = {cell[1] for cell in re.finditer(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml)}
    columns = max(
        (sum((letter - 64) * 26**at for at, letter in enumerate(name[::-1])) for name in far),
        default=1,
    )
    if last and (int(last[1]) > MAX_SHEET_ROWS or int(last[1]) * columns > MAX_SHEET_CELLS):
        width = f" and {columns:,} columns" if far else ""
        raise InputError(
            f"{origin}: A sheet spans {int(last[1]):,} rows{width}, and the limit is "
            f"{MAX_SHEET_ROWS:,} rows and {MAX_SHEET_CELLS:,} cells. Save it as CSV, or delete "
            "stray cells."
        )


def _written(rows: Iterator[list[Any]]) -> Iterator[tuple[Any, ...]]:
    """Works on a column of some rows at a time, which mostly needs no call for each cell."""
    while some := list(islice(rows, 250)):
        yield from zip(*map(_column, zip(*some, strict=True)), strict=True)


def _column(cells: tuple[Any, ...]) -> Iterable[Any]:
    kinds = set(map(type, cells))
    if kinds == {str}:
        return cells
    if kinds == {float}:
        return [int(cell) if cell.is_integer() else cell for cell in cells]
    if kinds == {datetime.datetime} and min(cells).year > 1900:
        return map(datetime.datetime.isoformat, cells)
    return map(_cell, cells)


def _cell(value: Any) -> Any:
    kind = type(value)
    if kind is float:
        return int(value) if value.is_integer() else value
    # Excel holds the time 24:00 as a length of time, or as the first day of its calendar.
    if kind in (datetime.date, datetime.datetime) and value.year <= 1900:
        value = datetime.timedelta(1, 3600 * getattr(value, "hour", 0))
    elif kind is datetime.datetime:
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return value
