"""The station's scheduling problem (14) as a linear program."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.config import Battery, PricingScenario
from evmarkets.envs.pricing.contracts import Vehicle
from evmarkets.envs.solvers.linear import LinearProgram

# Columns: one per hour of each of these five, then (charge, discharge) per EV and hour of stay.
BUY, SELL, STORE, RELEASE, LEVEL = range(5)
# Rows: the hours' energy balances come first, and the last EV's need and throughput come last.
NEED_ROW, THROUGHPUT_ROW = -2, -1

OVERDRAW_COST_PER_KWH = 1e4


@dataclass(frozen=True)
class StationState:
    """All that a station's plan depends on. The arrays run from this hour to the horizon."""

    prices_per_kwh: Floats  # (hours,) buying prices
    solar_kwh: Floats  # (hours,)
    battery_level_kwh: float
    parked: tuple[Vehicle, ...] = ()


class _Inputs(NamedTuple):
    """A state and the station's terms, as compiled code takes them."""

    buying: Floats  # (hours,) prices per kWh
    selling: Floats  # (hours,)
    solar_kwh: Floats  # (hours,)
    parked: Floats  # (EVs, 4): the fields of `Vehicle`
    battery_levels_kwh: tuple[float, float]  # now, and at the horizon
    grid_kw: float


def station_program(
    scenario: PricingScenario, state: StationState, *, overdraw: bool = False
) -> LinearProgram:
    """With `overdraw`, last columns let the station pass its grid limit at a huge price."""
    buying, selling = state.prices_per_kwh, state.prices_per_kwh - scenario.sell_discount_per_kwh
    parked = np.array(state.parked, dtype=np.float64).reshape(-1, 4)
    levels_kwh = float(state.battery_level_kwh), scenario.battery_start_kwh
    inputs = _Inputs(buying, selling, state.solar_kwh, parked, levels_kwh, scenario.grid_kw)
    return LinearProgram(*_arrays(inputs, scenario.station_battery, scenario.ev_battery, overdraw))


def flow_pairs(program: LinearProgram, hours: int) -> Indices:
    """The (charge, discharge) columns of every battery and hour. Shape (pairs, 2)."""
    columns = np.arange(len(program.cost), dtype=np.int32)
    station = columns[STORE * hours : (RELEASE + 1) * hours].reshape(2, hours).T
    return np.concatenate([station, columns[5 * hours :].reshape(-1, 2)])


@kernel()
def _arrays(inputs: _Inputs, station: Battery, ev_battery: Battery, overdraw: bool) -> tuple:
    buying, selling, solar, parked, (battery_now, battery_end), grid_kw = inputs
    _, battery_size, (battery_kw, _), (store_efficiency, release_efficiency) = station
    ev_min, ev_max, (charge_kw, discharge_kw), ev_efficiencies = ev_battery
    needs, hours_left, throughputs, levels = parked.T
    hours, stays = len(buying), hours_left.astype(np.int64)
    firsts = 5 * hours + 2 * (np.cumsum(stays) - stays)
    spare = 5 * hours + 2 * stays.sum()
    width = spare + hours * overdraw
    cost, lower, upper = np.zeros(width), np.zeros(width), np.full(width, charge_kw)
    upper[5 * hours + 1 : spare : 2] = discharge_kw  # (6)
    row_lower, row_upper, row_ends, columns, values = [0.0], [0.0], [0], [0], [0.0]

    def term(column: int, value: float) -> None:
        columns.append(column)
        values.append(value)

    def row(low: float, high: float) -> None:
        row_lower.append(low)
        row_upper.append(high)
        row_ends.append(len(values) - 1)

    def gain(first: int, count: int) -> None:
        for hour in range(count):
            term(first + 2 * hour, 1.0)
            term(first + 2 * hour + 1, -1.0)

    for hour in range(hours):  # the balance (9), with the EVs' losses (2) and (3)
        for kind, sign, limit in (
            (BUY, 1.0, grid_kw),
            (SELL, -1.0, grid_kw),
            (STORE, -1.0, battery_kw),
            (RELEASE, 1.0, battery_kw),
        ):
            term(kind * hours + hour, sign)
            upper[kind * hours + hour] = limit
        cost[BUY * hours + hour], cost[SELL * hours + hour] = buying[hour], -selling[hour]
        for ev in range(len(parked)):
            if hour < stays[ev]:
                term(firsts[ev] + 2 * hour, -1 / ev_efficiencies[0])
                term(firsts[ev] + 2 * hour + 1, ev_efficiencies[1])
        if overdraw:
            term(spare + hour, 1.0)
            cost[spare + hour], upper[spare + hour] = OVERDRAW_COST_PER_KWH, np.inf
        row(0.0, 0.0)

    # Negative prices pay for wasting energy by charging and discharging at once. Rows under
    # `tight` hold for every plan that does not, and they nearly always spare the binaries.
    tight = selling.min() < 0

    for hour in range(hours):  # the battery (7) and (8); the row's slack is curtailed solar
        store, release, level = STORE * hours + hour, RELEASE * hours + hour, LEVEL * hours + hour
        known = battery_now if hour == 0 else 0.0
        upper[level] = battery_size
        term(level, 1.0)
        term(store, -store_efficiency)
        term(release, 1 / release_efficiency)
        if hour:
            term(level - 1, -1.0)
        row(known, known + store_efficiency * solar[hour])
        if tight:
            term(store, 1.0)
            term(release, 1.0)
            row(-np.inf, battery_kw)
            term(store, store_efficiency)  # what is stored must fit at the hour's start
            if hour:
                term(level - 1, 1.0)
            row(-np.inf, battery_size - known)
            term(store, store_efficiency)  # and still be there at its end
            term(level, -1.0)
            row(-np.inf, 0.0)
    lower[5 * hours - 1] = upper[5 * hours - 1] = battery_end

    for ev in range(len(parked)):
        need, throughput, first = needs[ev], throughputs[ev], firsts[ev]
        least, most = ev_min - levels[ev], ev_max - levels[ev]
        most_discharge = min(throughput, (throughput - need) / 2)
        for hour in range(stays[ev]):
            rise, fall = charge_kw * (hour + 1), discharge_kw * (hour + 1)
            if min(rise, throughput) > most or min(fall, most_discharge) > -least:
                gain(first, hour + 1)
                row(least, most)  # (5), left out where the EV cannot reach either limit
            if tight and most_discharge > 0:
                term(first + 2 * hour, 1.0)
                term(first + 2 * hour + 1, charge_kw / discharge_kw)
                row(-np.inf, charge_kw)
                gain(first, hour)
                term(first + 2 * hour, 1.0)
                row(-np.inf, most)
                gain(first, hour)
                term(first + 2 * hour + 1, -1.0)
                row(least, np.inf)
        gain(first, stays[ev])
        row(need, np.inf)  # (1)
        for column in range(first, first + 2 * stays[ev]):
            term(column, 1.0)
        row(-np.inf, throughput)  # (12)

    # Each list began with a dummy entry, which told numba its type.
    return (
        cost,
        lower,
        upper,
        np.array(row_lower[1:]),
        np.array(row_upper[1:]),
        np.array(row_ends[:-1], dtype=np.int32),
        np.array(columns[1:], dtype=np.int32),
        np.array(values[1:]),
    )
