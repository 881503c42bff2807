"""JSON as CSV text, so that one set of rules reads every kind of file."""

import json
from collections.abc import Iterator
from itertools import chain, repeat
from operator import itemgetter
from typing import Any

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.tables.layout import as_csv
from evmarkets.envs.data.readers.tables.limits import MAX_COLUMNS, MAX_JSON_BYTES, MAX_JSON_VALUES
from evmarkets.envs.data.readers.text import check_size

# An object is a tuple of its names and then its values, as a million dicts would be large.
Object = tuple[Any, ...]

_ABOUT_ALL = {"unit", "units", "peak_power"}
_MAX_TITLE_LINES = 50


def json_as_csv(data: bytes, origin: str) -> bytes:
    """The longest list of objects, or of lists side by side, under what the rest says of it."""
    subject = f"{origin}: The JSON"
    check_size(subject, len(data), "bytes", MAX_JSON_BYTES)
    check_size(subject, sum(map(data.count, (b",", b"[", b"{"))), "values", MAX_JSON_VALUES)
    layouts: dict[tuple[str, ...], tuple[str, ...]] = {}

    def compact(fields: dict[str, Any]) -> Object:
        names = tuple(fields)
        return (layouts.setdefault(names, names), *fields.values())

    try:
        document = json.loads(data, object_hook=compact, parse_float=str)
        fields = list(_fields((("",), document)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: The JSON is damaged or cut off: {error}.") from None
    records = _records([pair for pair in fields if isinstance(pair[1], list) and pair[1]])
    used = dict.fromkeys(map(itemgetter(0), records))
    header = (None, *dict.fromkeys(name for names in used for name in names))
    check_size(subject, len(header) - 1, "fields", MAX_COLUMNS)
    if len(used) > 1:
        check_size(subject, len(header) * len(records), "cells", 2 * MAX_JSON_VALUES)
        filled = (dict(zip(record[0], record[1:], strict=True)) for record in records)
        records = [tuple(map(record.get, header)) for record in filled]
    plain = [
        at
        for at in range(1, len(header))
        if not {tuple, list} & set(map(type, map(itemgetter(at), records)))
    ]
    if len(plain) < 2:
        raise InputError(f"{origin}: The JSON holds no list of records with a time and a value.")
    about = _ABOUT_ALL.union(header[1:])
    title = [
        [f"{name}: {text}"] for name, value in fields if name in about and (text := _text(value))
    ]
    return as_csv(chain(title[:_MAX_TITLE_LINES], map(itemgetter(*plain), [header, *records])))


def _fields(node: Object) -> Iterator[tuple[str, Any]]:
    """Every name with its value, at any depth outside lists."""
    for name, value in zip(node[0], node[1:], strict=True):
        yield name, value
        if isinstance(value, tuple):
            yield from _fields(value)


def _records(lists: list[tuple[str, list[Any]]]) -> list[Object]:
    objects = ([item for item in items if isinstance(item, tuple)] for _, items in lists)
    longest = max((len(items) for _, items in lists), default=0)
    columns = [pair for pair in lists if len(pair[1]) == longest and type(pair[1][0]) is not tuple]
    if len(columns) < 2:
        return max(objects, key=len, default=[])
    names, values = zip(*columns, strict=True)
    return list(zip(repeat(names), *values))


def _text(value: Any) -> str:
    """A plain value, or those of an object such as {"description": "power", "units": "W"}."""
    parts = value[1:] if isinstance(value, tuple) else [value]
    return " ".join(
        " ".join(str(part).split())[:200] for part in parts[:5] if type(part) in (str, int)
    )
