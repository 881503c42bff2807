"""Says what a reader understood of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.data.readers.charging import Charging, read_charging
from evmarkets.envs.data.readers.network.matpower import read_network
from evmarkets.envs.data.readers.options import ChargingOptions, NetworkOptions, ReaderOptions
from evmarkets.envs.data.readers.prices import Prices, read_prices
from evmarkets.envs.data.readers.solar import Solar, read_solar

FORMAT_VERSION = 1
MAX_BUSES_TO_DISPATCH = 4000  # beyond it, the solve takes minutes


def summarise(path: Path, kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    readers = {"prices": _prices, "charging": _charging, "solar": _solar, "network": _network}
    if kind not in readers:
        raise unknown("kind of file", kind, readers)
    return {"format_version": FORMAT_VERSION, "file": str(path), **readers[kind](path, options)}


def _prices(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    prices = read_prices(path, ReaderOptions.checked(options))
    days = [day.per_mwh for day in prices.days]
    return {
        "unit": prices.unit,
        "timezone": prices.timezone,
        "time_column": prices.time_columns[0],
        **_series(prices, days, rows_without_price=prices.rows_without_price),
    }


def _solar(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    solar = read_solar(path, ReaderOptions.checked(options))
    days = [day.kw for day in solar.days]
    own = {"rows_without_value": solar.rows_without_value, "capacity_kw": solar.capacity_kw}
    own |= {"peak_kw": max(map(max, days)), "total_kwh": round(sum(map(sum, days)), 6)}
    units = {"unit": "kW", "file_unit": solar.file_unit}
    return {**units, "timezone": solar.timezone, **_series(solar, days, **own)}


def _series(series: Prices | Solar, values: list[tuple[float, ...]], **own: Any) -> dict[str, Any]:
    """What prices and solar both report, around the entries of their own."""
    dates = [str(day.date) for day in series.days]
    return {
        "time_columns": list(series.time_columns),
        "value_column": series.value_column,
        "interval_minutes": series.interval_minutes,
        "rows": series.rows,
        **own,
        "first_day": dates[0],
        "last_day": dates[-1],
        "incomplete_days": [str(day) for day in series.incomplete_days],
        "days": dict(zip(dates, map(list, values), strict=True)),
        **_account(series),
    }


def _account(read: Prices | Solar | Charging) -> dict[str, Any]:
    """Every number in a file is used, or is in one of these columns or rows."""
    return {
        "unused_columns": list(read.ledger.columns),
        "unused_rows": read.ledger.rows(),
        "notes": [*read.notes, *read.ledger.assumptions],
    }


def _charging(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    log = read_charging(path, ChargingOptions.checked(options))
    days = np.unique(log.arrival.astype("datetime64[D]"))
    gaps = np.diff(days).astype(int) - 1
    return {
        "arrival_columns": list(log.arrival_columns),
        "departure_columns": list(log.departure_columns),
        "energy_column": log.energy_column,
        "file_unit": log.file_unit,
        "timezone": log.timezone,
        "rows": log.rows,
        "valid_rows": len(log.arrival),
        "invalid_rows": dict(log.invalid),
        "first_day": str(days[0]),
        "last_day": str(days[-1]),
        "days_without_arrivals": int(gaps.sum()),
        "longest_gap_days": int(gaps.max(initial=0)),
        "total_kwh": round(float(log.energy_kwh.sum()), 6),
        "max_kwh": float(log.energy_kwh.max()),
        "median_stay_hours": float(np.median(log.stay_hours)),
        "max_stay_hours": float(log.stay_hours.max()),
        **_account(log),
    }


def _network(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    from evmarkets.envs.data.readers.network import powerflow  # loads SciPy and HiGHS

    if unused := [name for name in options if name not in NetworkOptions.model_fields]:
        raise InputError(
            f"A network takes no reader options but ignore_dc_lines, so {unused[0]!r} is unused."
        )
    network = read_network(path, NetworkOptions.checked(options).ignore_dc_lines)
    cost, notes = None, list(network.notes)
    if network.costs is None:
        notes.append("The case has no mpc.gencost, so it has no cost and cannot host a market.")
    elif len(network.buses) > MAX_BUSES_TO_DISPATCH:
        notes.append(f"The cost is computed only for up to {MAX_BUSES_TO_DISPATCH:,} buses.")
    elif (cost := powerflow.dc_cost(network)) is None:
        notes.append("No dispatch serves this load within the limits, so there is no cost.")
    flow = powerflow.PowerFlow(network)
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
