"""The market's rules: who reserves, who walks in, and who is served."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.prices import Prices
from evmarkets.envs.reservation.settlement import settle

TIE = 1e-9  # money


class Status(IntEnum):
    NOT_ASKED = 0
    FOUND_FULL = 1  # at the request
    WENT_ELSEWHERE = 2
    ON_THE_WAY = 3  # without a reservation, so the station does not know
    TURNED_AWAY = 4  # on arrival
    WALKED_IN = 5
    RESERVED = 6


class Book(NamedTuple):
    """The state of a day. Arrays have shape (drivers,)."""

    status: Indices
    served: Flags  # has a reservation, or has walked in
    taken: Indices  # commitments that overlap the driver's stay
    tariff_per_kwh: Floats  # the one posted at the request
    fee: Floats


class Loads(NamedTuple):
    """The served EVs together. Arrays have shape (slots,)."""

    available_kwh: Floats  # what they could draw
    drawn_kwh: Floats  # what the cheapest plan gives them


@kernel()
def empty_book(drivers: int) -> Book:
    return Book(
        np.zeros(drivers, np.int32),
        np.zeros(drivers, np.bool_),
        np.zeros(drivers, np.int32),
        np.zeros(drivers),
        np.zeros(drivers),
    )


@kernel(inline="always")
def surplus_at(day: ReservationDay, driver: int, tariff_per_kwh: float) -> float:
    """The gain from being served here and not elsewhere, before any fee."""
    saving_per_kwh = day.rival_tariff_per_kwh - tariff_per_kwh
    return saving_per_kwh * day.energy_kwh[driver] + day.advantage[driver]


@kernel(inline="always")
def would_walk_in(surplus: float) -> bool:
    return surplus >= -TIE


@kernel(inline="always")
def highest_fee(surplus: float, risk: float, certainty_value: float) -> float:
    """(3.7): up to this fee, reserving is as good as both walking in and going elsewhere."""
    return min(risk * surplus, surplus) + certainty_value + TIE


@kernel()
def run_events(day: ReservationDay, book: Book, events: Indices, prices: Prices) -> None:
    """Play some of `day.events` at these prices. An infinite fee closes its slot."""
    drivers, arrivals, departures = len(day.slot), day.arrival_hours, day.departure_hours
    status, taken, (tariff_per_kwh, fees) = book.status, book.taken, prices
    for event in events:
        driver = event if event < drivers else event - drivers
        full = taken[driver] >= day.sockets
        if event >= drivers:
            if status[driver] != Status.ON_THE_WAY.value:
                continue
            outcome = Status.TURNED_AWAY if full else Status.WALKED_IN
        elif full:
            outcome = Status.FOUND_FULL
        else:
            surplus, fee = surplus_at(day, driver, tariff_per_kwh), fees[day.slot[driver]]
            book.tariff_per_kwh[driver] = tariff_per_kwh
            if fee <= highest_fee(surplus, day.risk[driver, taken[driver]], day.certainty_value):
                outcome, book.fee[driver] = Status.RESERVED, fee
            else:
                outcome = Status.ON_THE_WAY if would_walk_in(surplus) else Status.WENT_ELSEWHERE
        status[driver] = outcome.value
        if outcome == Status.RESERVED or outcome == Status.WALKED_IN:
            book.served[driver] = True
            arrival, departure = arrivals[driver], departures[driver]
            for other in range(drivers):
                taken[other] += (arrivals[other] < departure) & (arrival < departures[other])


@kernel()
def revenue(day: ReservationDay, book: Book) -> float:
    total = 0.0
    for driver in range(len(day.slot)):
        if book.served[driver]:
            total += book.tariff_per_kwh[driver] * day.energy_kwh[driver] + book.fee[driver]
    return total


@kernel()
def run_and_settle(
    day: ReservationDay, book: Book, events: Indices, prices: Prices, loads: Loads
) -> tuple[float, float]:
    """Play events, and give the day's revenue and cost so far.

    It also fills in `loads`. Handing a day to compiled code takes longer than playing it, so a step
    does that once.
    """
    run_events(day, book, events, prices)
    cost, draw_kwh = settle(day, book.served)
    loads.available_kwh[:], loads.drawn_kwh[:] = 0.0, 0.0
    for ev, driver in enumerate(np.flatnonzero(book.served)):
        for slot in range(len(prices.fees)):
            loads.available_kwh[slot] += day.available_kwh[driver, slot]
            loads.drawn_kwh[slot] += draw_kwh[ev, slot]
    return revenue(day, book), cost
