"""Says what a reader understood of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evmarkets.envs.data.options import ReaderOptions
from evmarkets.envs.data.prices import read_prices
from evmarkets.envs.errors import unknown

FORMAT_VERSION = 1


def summarise(path: Path, kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    if kind != "prices":
        raise unknown("kind of file", kind, ["prices"])
    prices = read_prices(path, ReaderOptions.checked(options))
    return {
        "format_version": FORMAT_VERSION,
        "file": str(path),
        "unit": prices.unit,
        "timezone": prices.timezone,
        "time_column": prices.time_column,
        "value_column": prices.value_column,
        "interval_minutes": prices.interval_minutes,
        "rows": prices.rows,
        "rows_without_price": prices.rows_without_price,
        "incomplete_days": [str(day) for day in prices.incomplete_days],
        "days": {str(day.date): list(day.per_mwh) for day in prices.days},
    }
