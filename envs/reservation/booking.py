"""The market's rules: who reserves, who walks in, and who is served."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.kernels import uncounted
from evmarkets.envs.reservation.prices import Prices
from evmarkets.envs.reservation.settlement import Flow, empty_flow, least_cost

TIE = 1e-9  # money


class Status(IntEnum):
    NOT_ASKED = 0
    FOUND_FULL = 1  # at the request
    WENT_ELSEWHERE = 2
    ON_THE_WAY = 3  # without a reservation, so the station does not know
    TURNED_AWAY = 4  # on arrival
    WALKED_IN = 5
    RESERVED = 6


COUNTED = Status.RESERVED, Status.WALKED_IN, Status.TURNED_AWAY, Status.FOUND_FULL
ACCOUNTS = (
    *("revenue", "cost", "fees", "surplus", "welfare", "energy_kwh"),
    *(status.name.lower() for status in COUNTED),
)
_FIRST_COUNT = len(ACCOUNTS) - len(COUNTED)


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


@uncounted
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


@uncounted
def revenue(day: ReservationDay, book: Book) -> float:
    total = 0.0
    for driver in range(len(day.slot)):
        if book.served[driver]:
            total += book.tariff_per_kwh[driver] * day.energy_kwh[driver] + book.fee[driver]
    return total


@uncounted
def run_step(
    day: ReservationDay,
    book: Book,
    played: int,
    until_hour: int,
    prices: Prices,
    loads: Loads,
    totals: Floats,
    flow: Flow,
) -> int:
    """Go on from so many of `day.events` to an hour, and give the number played by then.

    It brings `loads` up to date, and `totals`, which has the day's `ACCOUNTS` so far.
    """
    drivers, end = len(day.slot), played
    if until_hour >= len(prices.fees):
        end = 2 * drivers
    while end < 2 * drivers:
        event = day.events[end]
        hour = day.request_hours[event] if event < drivers else day.arrival_hours[event - drivers]
        if hour >= until_hour:
            break
        end += 1
    run_events(day, book, day.events[played:end], prices)

    committed = totals[_FIRST_COUNT] + totals[_FIRST_COUNT + 1]
    for index, status in enumerate(COUNTED):
        count = 0
        for driver in range(drivers):
            count += book.status[driver] == status.value
        totals[_FIRST_COUNT + index] = count
    if totals[_FIRST_COUNT] + totals[_FIRST_COUNT + 1] > committed:
        _settle_accounts(day, book, loads, totals, flow)
    return end


@kernel()
def run_and_settle(
    day: ReservationDay,
    book: Book,
    played: int,
    until_hour: int,
    prices: Prices,
    loads: Loads,
    totals: Floats,
) -> int:
    """`run_step` for one day alone."""
    flow = empty_flow(len(day.slot), len(prices.fees))
    return run_step(day, book, played, until_hour, prices, loads, totals, flow)


@kernel(inline="always")
def _settle_accounts(
    day: ReservationDay, book: Book, loads: Loads, totals: Floats, flow: Flow
) -> None:
    paid, cost = revenue(day, book), least_cost(day, book.served, flow)
    fees = energy_kwh = advantage = 0.0
    for driver in range(len(day.slot)):
        fees += book.fee[driver]
        energy_kwh += day.energy_kwh[driver] * book.served[driver]
        advantage += day.advantage[driver] * book.served[driver]
    reserved, walked_in = totals[_FIRST_COUNT], totals[_FIRST_COUNT + 1]
    # (4.1), with the value of certainty
    worth = day.rival_tariff_per_kwh * energy_kwh + advantage + day.certainty_value * reserved
    for index, total in enumerate((paid, cost, fees, worth - paid, worth - cost, energy_kwh)):
        totals[index] = total
    for slot in range(len(flow.available)):
        drawn_kwh = 0.0
        for ev in range(int(reserved + walked_in)):
            drawn_kwh += flow.draw[ev, slot]
        loads.available_kwh[slot], loads.drawn_kwh[slot] = flow.available[slot], drawn_kwh
