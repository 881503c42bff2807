"""Finds good prices for a known day by local search on the compiled rules.

Its effort is counted in days played and never in seconds, so a day always gets the same prices.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from evmarkets.baselines.reservation.thresholds import least_costs, thresholds_at
from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.reservation.booking import Book, Status, empty_book, revenue, run_events
from evmarkets.envs.reservation.day import Day
from evmarkets.envs.reservation.prices import CLOSED, PriceGrid, Prices
from evmarkets.envs.reservation.settlement import settle

BRIEF, THOROUGH = 10_000, 300_000  # efforts: for one day of many, and for a scenario's only day
_GAIN = 1e-9  # a smaller improvement is a tie, and the earlier prices stay
_MOST_MOVES = 400  # in one climb
_LEAST_PLAYS = 3000


class Plan(NamedTuple):
    profit: float
    prices: Prices


@njit(cache=True)
def profits(day: Day, tariffs_per_kwh: Floats, fees: Floats) -> Floats:
    """The day's profit under each of several price lists. `fees` has shape (lists, slots)."""
    book, earned = empty_book(len(day.slot)), np.empty(len(fees))
    for index in range(len(fees)):
        paid = _play(day, book, tariffs_per_kwh[index], fees[index])
        earned[index] = paid - settle(day, book.served)[0]
    return earned


@njit(cache=True)
def _play(day: Day, book: Book, tariff_per_kwh: float, fees: Floats) -> float:
    for driver in range(len(day.slot)):
        book.served[driver], book.taken[driver], book.fee[driver] = False, 0, 0.0
    run_events(day, book, day.events, tariff_per_kwh, fees)
    return revenue(day, book)


@njit(cache=True)
def _climb(
    day: Day, least_cost: Floats, tariff: float, fees: Floats, slots: Indices, moves: Floats
) -> tuple[float, int]:
    """Try each move, a new fee for one slot, until none helps. `fees` is changed in place.

    Returns the profit, and the number of days played.
    """
    book = empty_book(len(day.slot))
    best = _play(day, book, tariff, fees) - settle(day, book.served)[0]
    plays, untried = 0, len(moves)
    while untried and plays < 5 * _MOST_MOVES:
        slot = slots[plays % len(moves)]
        kept, fees[slot] = fees[slot], moves[plays % len(moves)]
        profit = paid = _play(day, book, tariff, fees)
        for driver in range(len(least_cost)):
            profit -= least_cost[driver] * book.served[driver]
        if profit > best + _GAIN:  # most moves fail even at the least cost, and need no settlement
            profit = paid - settle(day, book.served)[0]
        if profit > best + _GAIN:
            best, untried = profit, len(moves)
        else:
            fees[slot] = kept
        plays, untried = plays + 1, untried - 1
    return best, plays


def plan_of(day: Day, prices: Prices) -> Plan:
    """The prices and their profit. A slot in which nobody reserves is closed: its fee is moot."""
    book = empty_book(len(day.slot))
    profit = _play(day, book, *prices) - settle(day, book.served)[0]
    used = np.isin(np.arange(len(prices.fees)), day.slot[book.status == Status.RESERVED])
    return Plan(profit, prices._replace(fees=np.where(used, prices.fees, CLOSED)))


def best_without_reservations(day: Day, grid: PriceGrid) -> Plan:
    closed = np.full((len(grid.tariffs), grid.slots), CLOSED)
    earned = profits(day, grid.tariffs, closed)
    index = np.argmax(earned >= earned.max() - _GAIN)
    return Plan(float(earned[index]), Prices(float(grid.tariffs[index]), closed[index]))


def search(day: Day, grid: PriceGrid, effort: int) -> Plan:
    """Iterated local search, which starts from the best tariff without reservations.

    `effort` is the number of plays for a day of the thesis's size. A larger day gets fewer.
    """
    least_cost, rng, drivers = least_costs(day), np.random.default_rng(0), len(day.slot)
    best = best_without_reservations(day, grid)
    if not drivers or not day.sockets:
        return best
    # Each tariff keeps its own best fees, which start at par with the rivals, or closed.
    par = np.repeat(grid.nearest(grid.par_fees)[:, None], grid.slots, axis=1)
    at_par, closed = (profits(day, grid.tariffs, fees) for fees in (par, np.full_like(par, CLOSED)))
    known, earned = np.where((closed > at_par)[:, None], CLOSED, par), np.maximum(at_par, closed)

    @lru_cache(64)
    def moves_at(index: int) -> tuple[list[Floats], Indices, Floats]:
        candidates = thresholds_at(day, grid, grid.tariffs[index]).candidates
        slots = np.repeat(np.arange(grid.slots, dtype=np.int32), [*map(len, candidates)])
        return candidates, slots, np.concatenate(candidates)

    size = drivers / 60
    plays_left = max(effort * min(size, size**-1.3), min(effort * size, _LEAST_PLAYS))
    while plays_left > 0:
        ranking = np.argsort(-earned, kind="stable")
        leader = ranking[0]
        if rng.random() < 0.5:
            index = ranking[int(len(ranking) * rng.random() ** 4)]
        else:
            index = np.clip(leader + rng.integers(-4, 5), 0, len(ranking) - 1)
        candidates, slots, moves = moves_at(int(index))
        borrowed = known[leader] + grid.par_fees[index] - grid.par_fees[leader]
        fees = np.where(rng.random(grid.slots) < 0.5, known[index], grid.nearest(borrowed))
        first = int(rng.integers(grid.slots))
        for slot in range(first, min(first + 2, grid.slots)):  # neighbours compete for sockets
            fees[slot] = candidates[slot][rng.integers(len(candidates[slot]))]
        order = rng.permutation(len(moves))[:_MOST_MOVES]
        tariff = float(grid.tariffs[index])
        profit, plays = _climb(day, least_cost, tariff, fees, slots[order], moves[order])
        plays_left -= max(plays, 100)
        if profit > earned[index]:
            earned[index], known[index] = profit, fees
        if profit > best.profit + _GAIN:
            best = plan_of(day, Prices(tariff, fees))
    return best
