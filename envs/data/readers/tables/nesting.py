"""Flattens JSON records that hold lists of records, or objects, of their own."""

import re
from collections.abc import Iterator
from typing import Any

from evmarkets.envs.data.readers.tables.limits import MAX_JSON_VALUES
from evmarkets.envs.data.readers.tables.patterns import (
    BOOKKEEPING,
    NUMBER_LIKE,
    TIME,
    TIME_HEADER,
    phrase,
)
from evmarkets.envs.data.readers.text import check_size

# An object is a tuple of its names and then its values, as a million dicts would be large.
Object = tuple[Any, ...]

_MOST_PARTS_OF_AN_HOUR = 12
_VALUE = re.compile(r"value|price|energy|kwh|power|output", re.I)
_KEY = re.compile(r"\b(id|node|zone|year|month|day)$")


def fields(node: Object, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value with its dotted path, at any depth outside lists."""
    for name, value in zip(node[0], node[1:], strict=True):
        yield prefix + name, value
        if isinstance(value, tuple):
            yield from fields(value, f"{prefix}{name}." if name else prefix)


def objects(items: Any) -> list[Object]:
    """The objects in what may be a list."""
    return [item for item in items if isinstance(item, tuple)] if isinstance(items, list) else []


def flattened(records: list[Object], is_log: bool, subject: str) -> tuple[list[Object], list[str]]:
    """The innermost records with times, and the outer fields that are not handed down to them."""
    name = _inner_list(records, is_log)
    if name is None:
        return _with_dotted_names(records), []
    rows: list[Object] = []
    unread: dict[str, None] = {}
    layouts: dict[tuple[str, ...], tuple[str, ...]] = {}
    cells = 0
    for record in records:
        outer = {path: value for path, value in fields(record) if not isinstance(value, tuple)}
        inner, lost = flattened(objects(outer.pop(name, None)), is_log, subject)
        dated = bool(inner) and any(TIME.match(str(cell)) for cell in inner[0][1:] if _plain(cell))
        kept = {
            path: value
            for path, value in outer.items()
            if inner and path not in inner[0][0] and _describes(path, value, dated)
        }
        unread |= dict.fromkeys([*lost, *(path for path in outer if path not in kept)])
        cells += len(inner) * len(kept)
        check_size(subject, cells, "cells", 2 * MAX_JSON_VALUES)
        for row in inner:
            names = (*row[0], *kept)
            rows.append((layouts.setdefault(names, names), *row[1:], *kept.values()))
    return rows, list(unread)


def _plain(value: Any) -> bool:
    return not isinstance(value, tuple | list)


def _has_time(record: Object) -> bool:
    return any(
        (TIME_HEADER.search(path) or "period" in path.lower() or TIME.match(str(value)))
        and not BOOKKEEPING.search(path)
        for path, value in fields(record)
        if _plain(value)
    )


def _inner_list(records: list[Object], is_log: bool) -> str | None:
    """The field that holds the real rows. A session's or an hour's own details are not those."""
    if not records or (is_log and _has_time(records[0])):
        return None
    lists = (pair for record in records[:50] for pair in fields(record))
    found: dict[str, int] = {}
    for path, value in lists:
        if inner := objects(value):
            many = is_log or len(inner) > _MOST_PARTS_OF_AN_HOUR
            if (many and _has_time(inner[0])) or _inner_list(inner, is_log):
                found[path] = found.get(path, 0) + len(inner)
    return max(found, key=lambda path: found[path], default=None)


def _describes(path: str, value: Any, dated: bool) -> bool:
    """Whether an outer field says whose the inner rows are, or when. A day's mean does not."""
    if not _plain(value) or BOOKKEEPING.search(path):
        return False
    if TIME.match(str(value)):
        return not dated
    return not NUMBER_LIKE.match(str(value)) or bool(_KEY.search(phrase(path)))


def _with_dotted_names(records: list[Object]) -> list[Object]:
    """Opens objects such as "price": {"DE": 41.5}, unless the records have a value outside them."""
    first = list(zip(records[0][0], records[0][1:], strict=True)) if records else []
    if not any(isinstance(value, tuple) for _, value in first) or any(
        _VALUE.search(name) and _plain(value) and NUMBER_LIKE.match(str(value))
        for name, value in first
    ):
        return records
    layouts: dict[tuple[str, ...], tuple[str, ...]] = {}
    rows = []
    for record in records:
        cells = {path: value for path, value in fields(record) if not isinstance(value, tuple)}
        rows.append((layouts.setdefault(tuple(cells), tuple(cells)), *cells.values()))
    return rows
