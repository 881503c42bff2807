"""JSON as CSV text, so that one set of rules reads every kind of file."""

import json
from itertools import chain, repeat
from operator import itemgetter
from typing import Any

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.tables.layout import as_csv
from evmarkets.envs.data.readers.tables.limits import MAX_COLUMNS, MAX_JSON_BYTES, MAX_JSON_VALUES
from evmarkets.envs.data.readers.tables.nesting import Object, fields, flattened, objects
from evmarkets.envs.data.readers.text import check_size

LIST_COLUMN = "list"
_ABOUT_ALL = {"unit", "units", "peak_power"}
_MAX_TITLE_LINES = 50


def json_as_csv(data: bytes, origin: str, is_log: bool) -> tuple[bytes, list[str], list[str]]:
    """The longest list of objects, or of lists side by side, under what the rest says of it.

    Also returns the fields that are no part of that table, and the lists that are joined in it.
    """
    subject = f"{origin}: The JSON"
    check_size(subject, len(data), "bytes", MAX_JSON_BYTES)
    check_size(subject, sum(map(data.count, (b",", b"[", b"{"))), "values", MAX_JSON_VALUES)
    layouts: dict[tuple[str, ...], tuple[str, ...]] = {}

    def compact(members: dict[str, Any]) -> Object:
        names = tuple(members)
        return (layouts.setdefault(names, names), *members.values())

    try:
        document = json.loads(data, object_hook=compact, parse_float=str)
        outer = list(fields((("",), document)))
        records, taken = _records([pair for pair in outer if isinstance(pair[1], list) and pair[1]])
        records, unread = flattened(records, is_log, subject)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: The JSON is damaged or cut off: {error}.") from None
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
        raise InputError(
            f"{origin}: The JSON holds no list of records with a time and a value. Load it with "
            "pandas, and save it as CSV with a column of times and one of values."
        )
    unread += [str(header[at]) for at in range(1, len(header)) if at not in plain]
    unread += [path for path, value in outer if path not in taken and type(value) is not tuple]
    about = _ABOUT_ALL.union(header[1:])
    named = ((path.rpartition(".")[2], value) for path, value in outer)
    title = [
        [f"{name}: {text}"] for name, value in named if name in about and (text := _text(value))
    ]
    rows = map(itemgetter(*plain), [header, *records])
    return (
        as_csv(chain(title[:_MAX_TITLE_LINES], rows)),
        unread,
        taken if LIST_COLUMN in header else [],
    )


def _records(lists: list[tuple[str, list[Any]]]) -> tuple[list[Object], list[str]]:
    """The records, and the paths of the lists that they come from."""
    longest = max((len(items) for _, items in lists), default=0)
    columns = [pair for pair in lists if len(pair[1]) == longest and type(pair[1][0]) is not tuple]
    if len(columns) > 1:
        paths, values = zip(*columns, strict=True)
        names = tuple(path.rpartition(".")[2] for path in paths)
        return list(zip(repeat(names if len(set(names)) == len(names) else paths), *values)), [
            *paths
        ]
    found = {path: records for path, items in lists if (records := objects(items))}
    most = max(found.values(), key=len, default=[])
    alike = [path for path, records in found.items() if set(records[0][0]) == set(most[0][0])]
    if len(alike) < 2:
        return most, alike
    # Lists of one layout, such as one for each area or day, have an equal claim.
    return [
        ((*row[0], LIST_COLUMN), *row[1:], path) for path in alike for row in found[path]
    ], alike


def _text(value: Any) -> str:
    """A plain value, or those of an object such as {"description": "power", "units": "W"}."""
    parts = value[1:] if isinstance(value, tuple) else [value]
    return " ".join(
        " ".join(str(part).split())[:200] for part in parts[:5] if type(part) in (str, int)
    )
