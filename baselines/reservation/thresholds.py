"""With the tariff fixed, only a few fees can be best. This lists them, and bounds their profit.

Raising a fee changes nobody's choice until it passes a threshold: the highest fee at which some
driver, seeing some number of sockets taken, still reserves. So a best fee is a threshold, or the
slot is closed.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.reservation.booking import highest_fee, surplus_at, would_walk_in
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.prices import CLOSED, PriceSteps


class Thresholds(NamedTuple):
    tariff_per_kwh: float
    highest_fees: Floats  # (drivers, sockets), rising with the sockets taken; −inf for none
    walks_in: Flags  # (drivers,): whether the driver comes without a reservation
    candidates: list[Floats]  # for each slot, its thresholds in rising order, and then CLOSED


def thresholds_at(
    day: ReservationDay, price_steps: PriceSteps, tariff_per_kwh: float
) -> Thresholds:
    fees, walks_in = choices(day, tariff_per_kwh, price_steps.fee_step, price_steps.fee_steps)
    in_slots = (fees[day.slot == slot] for slot in range(price_steps.slots))
    candidates = [np.unique(np.append(own[own > -np.inf], CLOSED)) for own in in_slots]
    return Thresholds(tariff_per_kwh, fees, walks_in, candidates)


@kernel()
def choices(
    day: ReservationDay, tariff_per_kwh: float, fee_step: float, fee_steps: int
) -> tuple[Floats, Flags]:
    """The `highest_fees` and `walks_in` of `Thresholds`."""
    fees, walks_in = np.empty(day.risk.shape), np.empty(len(day.slot), np.bool_)
    for driver in range(len(day.slot)):
        surplus = surplus_at(day, driver, tariff_per_kwh)
        walks_in[driver] = would_walk_in(surplus)
        for taken in range(day.sockets):
            exact = highest_fee(surplus, day.risk[driver, taken], day.certainty_value)
            steps = min(np.floor(exact / fee_step), fee_steps - 1.0)
            fees[driver, taken] = steps * fee_step if steps >= -fee_steps else -np.inf
    return fees, walks_in


def least_costs(day: ReservationDay) -> Floats:
    """A cost for each driver. Summed over any set of drivers, it is at most their true cost.

    Each slot's convex cost is replaced by its tangent at the day's mean load. EVs then do not
    interact, and each fills its cheapest slots.
    """
    supply = day.supply
    mean_load = day.drawn_kwh.sum() / max(day.available_kwh.sum(), 1e-9)
    slopes = np.where(mean_load < supply.loads[:, 1], supply.slopes[:, 0], supply.slopes[:, 1])
    intercepts = (supply.costs - slopes[:, None] * supply.loads).min(axis=1)
    order = np.argsort(slopes)
    filled = np.minimum(day.available_kwh[:, order].cumsum(axis=1), day.drawn_kwh[:, None])
    return day.available_kwh @ intercepts + np.diff(filled, prepend=0.0) @ slopes[order]


def quick_bound(day: ReservationDay, thresholds: Thresholds, least_cost: Floats) -> float:
    """A limit on profit at this tariff, as if the station could refuse any driver it liked."""
    if not day.sockets:
        return 0.0
    margins = thresholds.tariff_per_kwh * day.energy_kwh - least_cost
    highest, total = thresholds.highest_fees, 0.0
    for slot in range(len(thresholds.candidates)):
        # A slot's bound rises with the fee until some driver can no longer reserve.
        fees = {CLOSED, *highest[day.slot == slot, -1].tolist()} - {-np.inf}
        choosing = day.slot, highest, thresholds.walks_in, margins
        total += max(slot_bound(*choosing, slot, fee) for fee in fees)
    return total


@kernel()
def slot_bound(
    slots: Indices, highest_fees: Floats, walks_in: Flags, margins: Floats, slot: int, fee: float
) -> float:
    """The most that a slot's drivers can bring at a fee. `margins` are before it, at least cost."""
    total = 0.0
    for driver in range(len(slots)):
        if slots[driver] == slot:
            reserving = margins[driver] + fee if fee <= highest_fees[driver, -1] else 0.0
            total += max(reserving, margins[driver] * walks_in[driver], 0.0)
    return total
