"""One day's drivers, and what they believe about their chance of a socket."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.kernels import uncounted
from evmarkets.envs.reservation.supply import Supply


class Drivers(NamedTuple):
    """The drivers of some days, in no order. Arrays have shape (days, drivers)."""

    request_hours: Floats
    arrival_hours: Floats
    departure_hours: Floats
    energy_kwh: Floats
    advantage: Floats
    power_kw: Floats


class ReservationDay(NamedTuple):
    """All that decides a day's outcome, apart from the station's prices.

    Arrays have shape (drivers,) unless noted, in order of arrival. Service starts at hour 0.
    In a stack of days, each array has a leading axis with a row for each day.
    """

    request_hours: Floats
    arrival_hours: Floats
    departure_hours: Floats
    slot: Indices  # of the arrival; its fee applies
    energy_kwh: Floats  # what the driver pays for
    drawn_kwh: Floats  # what the station buys for that
    available_kwh: Floats  # (drivers, slots): the most that the EV can draw in each slot
    advantage: Floats  # the driver's surplus here if the tariff were `rival_tariff_per_kwh`
    risk: Floats  # (drivers, sockets): 1 − (3.5), on seeing 0, 1, … sockets taken
    events: Indices  # (2 drivers,) in time order: i is a request, and drivers + i an arrival
    sockets: int
    rival_tariff_per_kwh: float
    certainty_value: float
    supply: Supply


_ARRAYS = ReservationDay._fields.index("sockets")  # the fields before it
_OWN = ReservationDay._fields[: ReservationDay._fields.index("events")]  # a row for each driver


def empty_days(
    scenario: ReservationScenario, supply: Supply, days: int, drivers: int
) -> ReservationDay:
    """A stack of days for `arrange` to fill."""
    shape = days, drivers
    request, arrival, departure, energy, drawn, advantage = np.zeros((6, *shape))
    return ReservationDay(
        request_hours=request,
        arrival_hours=arrival,
        departure_hours=departure,
        slot=np.zeros(shape, np.int32),
        energy_kwh=energy,
        drawn_kwh=drawn,
        available_kwh=np.zeros((*shape, scenario.slots)),
        advantage=advantage,
        risk=np.zeros((*shape, scenario.sockets)),
        events=np.zeros((days, 2 * drivers), np.int32),
        sockets=scenario.sockets,
        rival_tariff_per_kwh=scenario.rival_tariff_per_kwh,
        certainty_value=scenario.certainty_value,
        supply=supply,
    )


def arrange(
    scenario: ReservationScenario, days: ReservationDay, rows: Indices, drivers: Drivers
) -> None:
    """Make these rows of a stack the days of these drivers. Their supply stays as it is."""
    keys = scenario.charging_efficiency, scenario.booking_window_hours, scenario.expected_demand
    _arrange(days[:_ARRAYS], rows, drivers, *keys)


def day_in(days: ReservationDay, row: int, supply: Supply) -> ReservationDay:
    """A copy of one day of a stack."""
    arrays: tuple[Any, ...] = days[:_ARRAYS]
    return ReservationDay._make([*(own[row].copy() for own in arrays), *days[_ARRAYS:-1], supply])


def day_of(scenario: ReservationScenario, supply: Supply, *columns: Floats) -> ReservationDay:
    """A day from its drivers' request, arrival and departure times, energies, advantages and kW."""
    drivers = Drivers(*(np.ascontiguousarray(column).reshape(1, -1) for column in columns))
    days = empty_days(scenario, supply, 1, drivers.arrival_hours.size)
    arrange(scenario, days, np.zeros(1, np.int32), drivers)
    return day_in(days, 0, supply)


def joined(parts: Sequence[tuple[ReservationDay, Flags | Indices]]) -> ReservationDay:
    """One day of the chosen drivers of several. The first gives all that is not a driver's own."""
    own = {
        name: np.concatenate([getattr(day, name)[chosen] for day, chosen in parts]) for name in _OWN
    }
    order = np.argsort(own["arrival_hours"], kind="stable")
    columns: dict[str, Any] = {name: column[order] for name, column in own.items()}
    day = parts[0][0]._replace(**columns)
    hours = np.concatenate([day.request_hours, day.arrival_hours])
    return day._replace(events=np.argsort(hours, kind="stable").astype(np.int32))


def walk_in_risk(sockets: int, rate: float, lead: ArrayLike, stay: ArrayLike) -> Floats:
    """1 − (3.5): the chance that Poisson demand fills the sockets, given that it is at least m.

    `lead` and `stay` are shares of the booking window. The last axis is m = 0 … sockets − 1.
    """
    leads, stays = np.broadcast_arrays(np.asarray(lead, float), np.asarray(stay, float))
    risk, room = np.empty((leads.size, sockets)), np.empty((4, leads.size))
    _fill_risk(risk, float(rate), leads.flatten(), stays.flatten(), room)
    return risk.reshape(*leads.shape, sockets)


@kernel(error_model="numpy")
def _arrange(
    arrays: tuple[Any, ...],
    rows: Indices,
    drivers: Drivers,
    efficiency: float,
    window_hours: int,
    rate: float,
) -> None:
    request, arrival, departure, slot, energy, drawn, available, advantage, risk, events = arrays
    count = request.shape[1]
    order, starts = np.empty(count, np.int32), np.empty(2 * count + 1, np.int32)
    hours, leads, stays = np.empty(2 * count), np.empty(count), np.empty(count)
    room = np.empty((4, count))
    for day, row in enumerate(rows):
        _sort(drivers.arrival_hours[day], order, starts)
        for place, driver in enumerate(order):
            asks, comes = drivers.request_hours[day, driver], drivers.arrival_hours[day, driver]
            leaves, power_kw = drivers.departure_hours[day, driver], drivers.power_kw[day, driver]
            request[row, place] = hours[place] = asks
            arrival[row, place] = hours[count + place] = comes
            departure[row, place], slot[row, place] = leaves, int(comes)
            energy[row, place] = drivers.energy_kwh[day, driver]
            drawn[row, place] = energy[row, place] / efficiency
            advantage[row, place] = drivers.advantage[day, driver]
            for start in range(available.shape[2]):
                parked = min(leaves, start + 1.0) - max(comes, float(start))
                available[row, place, start] = power_kw * max(parked, 0.0)  # (3.3d)
            leads[place] = (comes - asks) / window_hours
            stays[place] = (leaves - comes) / window_hours
        _fill_risk(risk[row], rate, leads, stays, room)
        _sort(hours, events[row], starts)


@uncounted
def _sort(hours: Floats, order: Indices, starts: Indices) -> None:
    """A stable argsort. Times are spread out, so buckets leave an insertion sort little to do."""
    count, first, last = len(hours), np.inf, -np.inf
    for hour in hours:
        first, last = min(first, hour), max(last, hour)
    buckets_per_hour = (count - 1) / max(last - first, 1.0)
    starts[: count + 1] = 0
    for hour in hours:
        starts[int((hour - first) * buckets_per_hour) + 1] += 1
    for bucket in range(count):
        starts[bucket + 1] += starts[bucket]
    for index in range(count):
        bucket = int((hours[index] - first) * buckets_per_hour)
        order[starts[bucket]] = index
        starts[bucket] += 1
    for done in range(1, count):
        index, place = order[done], done
        while place and hours[order[place - 1]] > hours[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index


@uncounted
def _fill_risk(risk: Floats, rate: float, leads: Floats, stays: Floats, room: Floats) -> None:
    """`walk_in_risk`, with the drivers in the inner loops so that several are done at once."""
    count, sockets = risk.shape
    means, terms, stops, beyond = room[0], room[1], room[2], room[3]
    highest = 0.0
    for driver in range(count):
        lead, stay = leads[driver], min(stays[driver], 1.0)
        corners = max(stay - lead, 0.0) ** 2 + max(stay + lead - 1, 0.0) ** 2
        means[driver] = rate * max(lead**2 + (stay**2 - corners) / 2, 0.0)
        terms[driver] = stops[driver] = beyond[driver] = 1.0
        highest = max(highest, means[driver])
    # Tails themselves underflow at a large station, so this recurs on Pr(D = m | D ≥ m). At m =
    # sockets that is 1 over this series. Past a mean of 600 it is 0 for any number of sockets
    # allowed, and the series would overflow.
    demand, term, total = sockets, 1.0, 1.0
    while term > 1e-17 * total:
        demand += 1
        inverse = 1 / demand
        term *= min(highest, 600.0) * inverse
        total += term
        for driver in range(count):
            terms[driver] *= min(means[driver], 600.0) * inverse
            stops[driver] += terms[driver]
    for driver in range(count):
        stops[driver] = 1 / stops[driver]
    for taken in range(sockets - 1, -1, -1):
        for driver in range(count):
            stopping = (taken + 1) * stops[driver]
            beyond[driver] *= means[driver] / (means[driver] + stopping)
            stops[driver] = stopping / (means[driver] + stopping)
        for driver in range(count):
            risk[driver, taken] = beyond[driver]
