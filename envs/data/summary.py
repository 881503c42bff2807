"""Says what a reader understood of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evmarkets.envs.data.matpower import read_network
from evmarkets.envs.data.options import ReaderOptions
from evmarkets.envs.data.prices import read_prices
from evmarkets.envs.errors import InputError, unknown

FORMAT_VERSION = 1
MAX_BUSES_TO_DISPATCH = 4000  # beyond it, the solve takes minutes


def summarise(path: Path, kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    readers = {"prices": _prices, "network": _network}
    if kind not in readers:
        raise unknown("kind of file", kind, readers)
    return {"format_version": FORMAT_VERSION, "file": str(path), **readers[kind](path, options)}


def _prices(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    prices = read_prices(path, ReaderOptions.checked(options))
    return {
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


def _network(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    from evmarkets.envs.data.powerflow import PowerFlow, dc_cost  # loads SciPy and HiGHS

    if options:
        raise InputError(
            f"A network takes no reader options, so {next(iter(options))!r} is unused."
        )
    network = read_network(path)
    cost, notes = None, []
    if network.costs is None:
        notes.append("The case has no mpc.gencost, so it has no cost and cannot host a market.")
    elif len(network.buses) > MAX_BUSES_TO_DISPATCH:
        notes.append(f"The cost is computed only for up to {MAX_BUSES_TO_DISPATCH:,} buses.")
    elif (cost := dc_cost(network)) is None:
        notes.append("No dispatch serves this load within the limits, so there is no cost.")
    flow = PowerFlow(network)
    return {
        "buses": len(network.buses),
        "generators": len(network.generator_bus),
        "branches": len(network.from_bus),
        "limited_branches": int(flow.limited.sum()),
        "islands": int(flow.island.max()) + 1,
        "load_mw": round(float(network.load_mw.sum()), 9),
        "shunt_mw": round(float(network.shunt_mw.sum()), 9),
        "capacity_mw": round(float(network.max_mw.sum()), 9),
        "dc_cost": cost,
        "notes": notes,
    }
