"""Reads a MATPOWER case (format version 2) in MATPOWER's DC convention."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.network.casefile import read_tables
from evmarkets.envs.data.readers.network.matlab import Table
from evmarkets.envs.data.readers.network.model import Network, Piecewise, Polynomial
from evmarkets.envs.data.readers.text import read_text

MAX_BYTES = 20_000_000
MAX_COST_TERMS = 100
LARGEST_VALUE = 1e12

# Columns, with MATPOWER's names, counted from 0.
BUS_I, BUS_TYPE, PD, GS = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 0, 1, 3, 5, 8, 9, 10, 11, 12
DC_STATUS = 2
MODEL, NCOST, COST = 0, 3, 4
REFERENCE, ISOLATED = 3, 4
PIECEWISE, POLYNOMIAL = 1, 2


def read_network(path: Path, ignore_dc_lines: bool = False) -> Network:
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        tables = read_tables(text)
        notes = _without_dc_lines(tables.get("dcline"), ignore_dc_lines)
        return replace(_network(tables), notes=notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _without_dc_lines(dcline: Table | None, allowed: bool) -> tuple[str, ...]:
    """A note on the DC lines in service. The others carry nothing in MATPOWER either."""
    if dcline is None or not (in_service := dcline.values[:, DC_STATUS] != 0).any():
        return ()
    cause = "DC lines in service are not modelled. Set ignore_dc_lines=true to leave them out"
    _refuse(dcline, in_service & (not allowed), cause)
    return (
        f"The DC lines in service ({in_service.sum():,}, first on line "
        f"{dcline.lines[in_service.argmax()]}) are left out, so flows, costs and prices may "
        "differ from those of the whole case.",
    )


def _network(tables: dict[str, Table]) -> Network:
    bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
    _check_finite(bus, BUS_I=BUS_I, PD=PD, GS=GS)
    _check_finite(gen, GEN_STATUS=GEN_STATUS)
    numbers, kinds = bus.values[:, BUS_I], bus.values[:, BUS_TYPE]
    whole = (numbers % 1 == 0) & (numbers >= 1) & (numbers < 2**31)
    _refuse(bus, ~whole, "A bus number must be a positive whole number")
    repeated = np.ones(len(numbers), np.bool_)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    _refuse(bus, repeated, "This bus number is already in use")
    _refuse(bus, ~np.isin(kinds, (1, 2, 3, 4)), "A bus type must be 1, 2, 3 or 4")
    _refuse(branch, ~np.isin(branch.values[:, BR_STATUS], (0, 1)), "BR_STATUS must be 0 or 1")

    def connected(table: Table, *columns: int) -> Flags:
        named = table.values.T[list(columns)]
        known = np.logical_and.reduce(np.isin(named, numbers))
        _refuse(table, ~known, "This bus is not in mpc.bus")
        return np.logical_and.reduce(np.isin(named, numbers[kinds != ISOLATED]))

    running = connected(gen, GEN_BUS) & (gen.values[:, GEN_STATUS] > 0)
    closed = connected(branch, F_BUS, T_BUS) & (branch.values[:, BR_STATUS] == 1)
    bus, gen, branch = _rows(bus, kinds != ISOLATED), _rows(gen, running), _rows(branch, closed)
    if not bus.lines:
        raise InputError("No bus is in service.")
    _check_finite(gen, PMAX=PMAX, PMIN=PMIN)
    _check_finite(branch, BR_X=BR_X, TAP=TAP, SHIFT=SHIFT)
    _refuse(gen, gen.values[:, PMIN] > gen.values[:, PMAX], "PMIN is above PMAX")
    position = {number: index for index, number in enumerate(bus.values[:, BUS_I])}

    def positions(named: Floats) -> Indices:
        return np.array([position[number] for number in named], np.int32)

    taps = branch.values[:, TAP]
    reactance = branch.values[:, BR_X] * np.where(taps == 0, 1, taps)
    _refuse(branch, abs(reactance) < 1 / LARGEST_VALUE, "A DC power flow needs BR_X other than 0")
    mw_per_radian = tables["baseMVA"].values.item() / reactance
    min_flow_mw, max_flow_mw = _flow_limits(branch, mw_per_radian)
    return Network(
        buses=bus.values[:, BUS_I].astype(np.int32),
        load_mw=bus.values[:, PD],
        shunt_mw=bus.values[:, GS],
        reference=int(np.argmax(bus.values[:, BUS_TYPE] == REFERENCE)),
        generator_bus=positions(gen.values[:, GEN_BUS]),
        min_mw=gen.values[:, PMIN],
        max_mw=gen.values[:, PMAX],
        costs=_costs(tables.get("gencost"), running, gen),
        from_bus=positions(branch.values[:, F_BUS]),
        to_bus=positions(branch.values[:, T_BUS]),
        mw_per_radian=mw_per_radian,
        shift_radians=np.radians(branch.values[:, SHIFT]),
        min_flow_mw=min_flow_mw,
        max_flow_mw=max_flow_mw,
    )


def _flow_limits(branch: Table, mw_per_radian: Floats) -> tuple[Floats, Floats]:
    """The rating, narrowed by the limits on the angle across the branch."""
    rating = branch.values[:, RATE_A]
    _refuse(branch, ~(rating >= 0), "RATE_A must be 0, for no limit, or more")
    rating = np.where(rating == 0, np.inf, rating)
    if branch.values.shape[1] <= ANGMAX:
        return -rating, rating
    low, high = branch.values[:, ANGMIN], branch.values[:, ANGMAX]
    _refuse(branch, ~(low <= high), "ANGMIN must not be above ANGMAX")
    free = (low == 0) & (high == 0)
    degrees = [
        np.where(free | (low <= -360), -np.inf, low),
        np.where(free | (high >= 360), np.inf, high),
    ]
    flows = mw_per_radian * np.radians(degrees - branch.values[:, SHIFT])
    least, most = np.maximum(flows.min(axis=0), -rating), np.minimum(flows.max(axis=0), rating)
    _refuse(branch, least > most, "No flow meets both RATE_A and the angle limits")
    return least, most


def _costs(
    gencost: Table | None, running: Flags, gen: Table
) -> tuple[Polynomial | Piecewise, ...] | None:
    if gencost is None or not gencost.lines:
        return None
    # A second block of rows prices reactive power.
    if len(gencost.lines) not in (len(running), 2 * len(running)):
        raise InputError(
            f"Line {gencost.lines[0]}: mpc.gencost has {len(gencost.lines)} rows for "
            f"{len(running)} generators."
        )
    return tuple(
        _cost(gencost.values[row], gencost.lines[row], unit[PMIN], unit[PMAX])
        for row, unit in zip(np.flatnonzero(running), gen.values, strict=True)
    )


def _cost(row: Floats, line: int, min_mw: float, max_mw: float) -> Polynomial | Piecewise:
    if row[MODEL] not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"Line {line}: A cost model must be 1 (piecewise) or 2 (polynomial).")
    width = 2 if row[MODEL] == PIECEWISE else 1
    if row[NCOST] not in range(width, MAX_COST_TERMS + 1):
        raise InputError(f"Line {line}: NCOST must be from {width} to {MAX_COST_TERMS}.")
    count = width * int(row[NCOST])
    terms = row[COST : COST + count]
    if len(terms) < count or not (abs(terms) < LARGEST_VALUE).all():
        raise InputError(f"Line {line}: NCOST asks for {count} finite numbers after it.")
    cost: Polynomial | Piecewise
    if row[MODEL] == PIECEWISE:
        cost = Piecewise(terms[::2], terms[1::2])
        if (np.diff(cost.mw) <= 0).any():
            raise InputError(f"Line {line}: The MW of a piecewise cost must rise.")
        # Points on one line bend a little when a file rounds them.
        convex = (np.diff(cost.slopes) >= -1e-4 * abs(cost.slopes[1:])).all()
    else:
        if terms[:-4].any():
            raise InputError(f"Line {line}: A polynomial cost may be cubic at most.")
        cost = Polynomial(terms)
        convex = (np.polyval(np.polyder(terms, 2), [min_mw, max_mw]) >= 0).all()
    if not convex and min_mw < max_mw:
        raise InputError(
            f"Line {line}: This cost is not convex, and a market clears only where marginal "
            "costs never fall."
        )
    return cost


def _rows(table: Table, kept: Flags) -> Table:
    return Table(table.values[kept], [table.lines[row] for row in np.flatnonzero(kept)])


def _check_finite(table: Table, **columns: int) -> None:
    for name, column in columns.items():
        usable = abs(table.values[:, column]) < LARGEST_VALUE
        _refuse(table, ~usable, f"{name} must be a finite number below {LARGEST_VALUE:g}")


def _refuse(table: Table, wrong: Flags, cause: str) -> None:
    if wrong.any():
        raise InputError(f"Line {table.lines[wrong.argmax()]}: {cause}.")
