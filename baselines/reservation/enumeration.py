"""The best prices for a small day, by branch and bound on the market itself.

At each tariff a best fee is a threshold, so it is enough to play every list of thresholds that the
quick bound does not rule out. That proves the MILP's optimum in milliseconds, without a solver.
"""

import numpy as np

from evmarkets.baselines.reservation.search import (
    GAIN,
    Plan,
    best_without_reservations,
    plan_of,
    play_day,
)
from evmarkets.baselines.reservation.thresholds import choices, least_costs, slot_bound
from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.reservation.booking import empty_book
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.prices import CLOSED, Prices, PriceSteps
from evmarkets.envs.reservation.settlement import empty_flow, least_cost

MOST_WORK = 5e6  # lists of fees × drivers at one tariff, if the bound were to rule out none


def is_small(scenario: ReservationScenario) -> bool:
    """Whether every day of this size can be enumerated. Evenly spread drivers are the worst."""
    candidates = scenario.drivers * scenario.sockets / scenario.slots + 1
    return scenario.drivers * candidates**scenario.slots <= MOST_WORK


def best_plan(day: ReservationDay, price_steps: PriceSteps) -> Plan:
    """No prices that can be posted once earn over 10⁻⁹ more."""
    start = best_without_reservations(day, price_steps)
    if not len(day.slot) or not day.sockets:
        return start
    steps = price_steps.tariffs, price_steps.fee_step, price_steps.fee_steps
    return plan_of(day, _best_prices(day, least_costs(day), *steps, *start))


@kernel()
def _best_prices(
    day: ReservationDay,
    least_costs: Floats,
    tariffs: Floats,
    fee_step: float,
    fee_steps: int,
    best_profit: float,
    best: Prices,
) -> Prices:
    drivers, slots = len(day.slot), len(best.fees)
    book, flow, fees = empty_book(drivers), empty_flow(drivers, slots), np.empty(slots)
    candidates, bounds = np.empty((2, slots, drivers * day.sockets + 1))
    counts, chosen = np.empty(slots, np.int32), np.empty(slots, np.int32)
    # Limits on what the slots before one can bring at their fees, and those from it on at any.
    before, onwards = np.zeros(slots + 1), np.zeros(slots + 1)
    for tariff in tariffs:
        highest, walks_in = choices(day, tariff, fee_step, fee_steps)
        margins = tariff * day.energy_kwh - least_costs
        _list_candidates(day.slot, highest, candidates, counts)
        for slot in range(slots - 1, -1, -1):
            for index in range(counts[slot]):
                fee = candidates[slot, index]
                bounds[slot, index] = slot_bound(day.slot, highest, walks_in, margins, slot, fee)
            onwards[slot] = onwards[slot + 1] + bounds[slot, : counts[slot]].max()

        slot, chosen[0] = 0, -1
        while slot >= 0:
            chosen[slot] += 1
            if chosen[slot] == counts[slot]:
                slot -= 1
                continue
            fees[slot] = candidates[slot, chosen[slot]]
            before[slot + 1] = before[slot] + bounds[slot, chosen[slot]]
            if before[slot + 1] + onwards[slot + 1] <= best_profit + GAIN:
                continue
            if slot + 1 < slots:
                slot += 1
                chosen[slot] = -1
                continue
            profit = paid = play_day(day, book, Prices(tariff, fees))
            for driver in range(drivers):
                profit -= least_costs[driver] * book.served[driver]
            if profit > best_profit + GAIN:  # most fail even at the least cost
                profit = paid - least_cost(day, book.served, flow)
            if profit > best_profit + GAIN:
                best_profit, best = profit, Prices(tariff, fees.copy())
    return best


@kernel()
def _list_candidates(
    slots: Indices, highest_fees: Floats, candidates: Floats, counts: Indices
) -> None:
    """Each slot's row gets CLOSED, and then each of its thresholds once."""
    candidates[:, 0], counts[:] = CLOSED, 1
    for driver, slot in enumerate(slots):
        for fee in highest_fees[driver]:
            new = fee > -np.inf
            for index in range(counts[slot]):
                new &= candidates[slot, index] != fee
            if new:
                candidates[slot, counts[slot]] = fee
                counts[slot] += 1
