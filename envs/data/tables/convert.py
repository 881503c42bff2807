"""Workbooks and JSON as CSV text, so that one set of rules reads every kind of file."""

import csv
import datetime
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook

from evmarkets.envs.errors import InputError

MAX_JSON_BYTES = 200_000_000
MAX_SHEET_CELLS = 30_000_000


def sheets_as_csv(
    archive: zipfile.ZipFile, stream: IO[bytes], origin: str
) -> Iterator[tuple[str, bytes]]:
    """The name and the text of each sheet of an xlsx workbook."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/"):
            _refuse_vast_sheet(archive.read(member), origin)
    stream.seek(0)
    try:
        with CalamineWorkbook.from_filelike(stream) as workbook:
            for name in workbook.sheet_names:
                sheet = workbook.get_sheet_by_name(name)
                rows = sheet.iter_rows() if sheet.start else iter(())
                yield name, _csv([c if type(c) is str else _cell(c) for c in row] for row in rows)
    except CalamineError as error:
        raise InputError(f"{origin}: The workbook is damaged ({error}).") from None


def _refuse_vast_sheet(xml: bytes, origin: str) -> None:
    """A sheet is loaded as a full rectangle, which one stray value can make vast."""
    end = max(xml.rfind(b"</v>"), xml.rfind(b"</is>"))
    last = re.compile(rb'<c r="[A-Z]+(\d+)').match(xml, max(xml.rfind(b'<c r="', 0, end), 0))
    far = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml))
    columns = max(
        (sum((letter - 64) * 26**at for at, letter in enumerate(name[::-1])) for name in far),
        default=1,
    )
    if last and int(last[1]) * columns > MAX_SHEET_CELLS:
        raise InputError(
            f"{origin}: A sheet spans {int(last[1]):,} rows and {columns:,} columns, and the "
            f"limit is {MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
        )


def _cell(value: Any) -> Any:
    kind = type(value)
    if kind is float:
        return int(value) if value.is_integer() else value
    # Excel holds the time 24:00 as a length of time, or as the first day of its calendar.
    if kind in (datetime.date, datetime.datetime) and value.year <= 1900:
        value = datetime.timedelta(1, 3600 * getattr(value, "hour", 0))
    if isinstance(value, datetime.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return value


def json_as_csv(data: bytes, origin: str) -> bytes:
    """The longest list of objects in a JSON document, with a column for each plain field."""
    if len(data) > MAX_JSON_BYTES:
        raise InputError(
            f"{origin}: The JSON has {len(data):,} bytes, and the limit is {MAX_JSON_BYTES:,}."
        )
    layouts: dict[tuple[str, ...], tuple[str, ...]] = {}

    def compact(fields: dict[str, Any]) -> tuple[Any, ...]:  # A million dicts would be large.
        names = tuple(fields)
        return (layouts.setdefault(names, names), *fields.values())

    try:
        document = json.loads(data, object_hook=compact, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: The JSON is damaged or cut off: {error}.") from None
    records = _longest_list(document)
    used = dict.fromkeys(map(itemgetter(0), records))
    header = (None, *dict.fromkeys(name for names in used for name in names))
    if len(used) > 1:
        filled = (dict(zip(record[0], record[1:], strict=True)) for record in records)
        records = [tuple(map(fields.get, header)) for fields in filled]
    plain = [
        at
        for at in range(1, len(header))
        if not {tuple, list} & set(map(type, map(itemgetter(at), records)))
    ]
    if len(plain) < 2:
        raise InputError(f"{origin}: The JSON holds no list of records with a time and a value.")
    return _csv(map(itemgetter(*plain), [header, *records]))


def _longest_list(node: Any) -> list[tuple[Any, ...]]:
    if isinstance(node, list):
        return [item for item in node if isinstance(item, tuple)]
    children = node[1:] if isinstance(node, tuple) else ()
    return max(map(_longest_list, children), key=len, default=[])


def _csv(rows: Iterable[Iterable[Any]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace").replace(b"\0", b"").replace(b"\r", b"")
