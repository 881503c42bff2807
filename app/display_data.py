"""Prints the named datasets, and what a reader understood of a data file."""

from collections.abc import Mapping
from typing import Any

from evmarkets.display import Result, brief, fixed, print_notes, print_table

# `time_columns` includes `time_column`.
_NOT_LISTED = ("days", "format_version", "notes", "time_column")
_MOST_ROWS = 36
_MOST_LISTED = 8
_PERIODS = {"Day": len("2024-05-31"), "Month": len("2024-05"), "Year": len("2024")}


def inspected(result: Result) -> None:
    for name, value in result.items():
        if name not in _NOT_LISTED:
            print(f"{name.replace('_', ' ')}: {_said(value)}")
    if "days" in result:
        print()
        _print_periods(result["days"])
    print_notes(result)


def datasets(result: Result) -> None:
    rows = result["datasets"]
    print_table(
        ("Dataset", "Kind", "MB", "Cached"),
        (
            (name, row["kind"], f"{row['bytes'] / 1e6:.2f}", "yes" if row["cached"] else "no")
            for name, row in rows.items()
        ),
    )
    for terms in dict.fromkeys(map(_terms, rows.values())):
        print()
        for name, row in rows.items():
            if _terms(row) == terms:
                print(f"{name}: {row['about']}")
        print(terms)
    print(f"\nThe cache is {result['folder']}. Set EVMARKETS_DATA to choose another.")


def fetched(row: Result) -> None:
    print(f"{row['name']} is in {row['path']}\n{_terms(row)}")


def _terms(row: Result) -> str:
    return f"  Credit: {row['credit']}\n  Licence: {row['licence']}"


def _said(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} ({_said(part)})" for name, part in value.items()) or "none"
    if isinstance(value, list):
        more = f" and {len(value) - _MOST_LISTED} more" * (len(value) > _MOST_LISTED)
        return ", ".join(value[:_MOST_LISTED]) + more or "none"
    return brief(value)


def _print_periods(days: Mapping[str, list[float]]) -> None:
    """By the shortest period that fits a screen."""
    period = next(
        (name for name, n in _PERIODS.items() if len({day[:n] for day in days}) <= _MOST_ROWS),
        "Year",
    )
    rows: dict[str, list[float]] = {}
    for day, hours in days.items():
        rows.setdefault(day[: _PERIODS[period]], []).extend(hours)
    print_table(
        (period, "Hours", "Lowest", "Mean", "Highest"),
        (
            (name, str(len(hours)), *map(fixed, (min(hours), sum(hours) / len(hours), max(hours))))
            for name, hours in rows.items()
        ),
    )
