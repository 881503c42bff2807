"""The cheapest way to charge the served EVs: the LP of (3.2) and (3.3), solved as a flow.

The loads that the EVs can put on the slots form a polymatroid, and each slot's cost is convex. So
it is optimal to fill the pieces of the cost curves in merit order, each as far as it will go.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.kernels import uncounted

_NONE_KWH = 1e-12


class Flow(NamedTuple):
    """The energy placed so far, and room for the search for more. Only served EVs have a row."""

    draw: Floats  # (drivers, slots) in kWh
    spare: Floats  # (drivers, slots): what an EV could still draw
    unmet: Floats  # (drivers,): what it still needs
    available: Floats  # (slots,): what all could draw
    first_ev: Indices  # (slots,): the first EV that is parked in a slot
    end_ev: Indices  # (slots,): one past the last, or 0 once the slot's load cannot rise
    queue: Indices  # (slots,) that the search has reached, in order
    mover: Indices  # (slots,): the EV that would move energy out of a slot
    moves_to: Indices  # (slots,): and where to, or −1


@kernel()
def empty_flow(drivers: int, slots: int) -> Flow:
    first_ev, end_ev, queue, mover, moves_to = np.empty((5, slots), np.int32)
    draw, spare = np.empty((2, drivers, slots))
    unmet, available = np.empty(drivers), np.empty(slots)
    return Flow(draw, spare, unmet, available, first_ev, end_ev, queue, mover, moves_to)


@kernel()
def settle(day: ReservationDay, served: Flags) -> tuple[float, Floats]:
    """The station's net cost, and each served EV's draw in each slot, shape (served, slots)."""
    flow = empty_flow(served.sum(), len(day.supply.upward))
    return least_cost(day, served, flow), flow.draw


@uncounted
def least_cost(day: ReservationDay, served: Flags, flow: Flow) -> float:
    """The station's net cost. It leaves the cheapest plan in `flow`."""
    supply, slots = day.supply, len(flow.available)
    for slot in range(slots):
        flow.available[slot], flow.first_ev[slot], flow.end_ev[slot] = 0.0, len(served), 0
    cost, ev = 0.0, 0
    for driver in range(len(served)):
        if not served[driver]:
            continue
        flow.unmet[ev] = day.drawn_kwh[driver]
        for slot in range(slots):
            flow.draw[ev, slot], flow.spare[ev, slot] = 0.0, day.available_kwh[driver, slot]
        for slot in range(day.slot[driver], slots):
            kwh = flow.spare[ev, slot]
            if not kwh:
                break
            flow.available[slot] += kwh
            cost += supply.costs[slot, 0] * kwh
            flow.first_ev[slot], flow.end_ev[slot] = min(flow.first_ev[slot], ev), ev + 1
        ev += 1

    for position in supply.merit_order:
        slot, piece = position // 2, position % 2
        if flow.end_ev[slot]:
            share = supply.loads[slot, piece + 1] - supply.loads[slot, piece]
            added_kwh = _raise_load(flow, slot, flow.available[slot] * share)
            cost += supply.slopes[slot, piece] * added_kwh
    return cost


@kernel(inline="always")
def _raise_load(flow: Flow, target: int, most_kwh: float) -> float:
    """Add up to `most_kwh` to one slot's load, leaving the other loads as they are.

    This is a breadth-first search for augmenting paths. An EV that has all its energy can still
    move some to the target, if another EV takes its place in the slot that it leaves.
    """
    draw, spare, unmet, _, first_ev, end_ev, queue, mover, moves_to = flow
    left, progress = most_kwh, True
    while progress and left > _NONE_KWH:
        moves_to[:] = -1
        queue[0] = moves_to[target] = target
        head, tail, progress = 0, 1, False
        while head < tail and not progress:
            slot = queue[head]
            head += 1
            for ev in range(first_ev[slot], end_ev[slot]):
                if spare[ev, slot] <= _NONE_KWH:
                    continue
                if unmet[ev] <= _NONE_KWH:
                    for other in range(draw.shape[1]):
                        if (moves_to[other] < 0) & (draw[ev, other] > _NONE_KWH):
                            queue[tail], mover[other], moves_to[other] = other, ev, slot
                            tail += 1
                    continue
                amount, here = min(left, unmet[ev], spare[ev, slot]), slot
                while here != target:
                    amount = min(
                        amount, draw[mover[here], here], spare[mover[here], moves_to[here]]
                    )
                    here = moves_to[here]
                unmet[ev] -= amount
                _shift(draw, spare, ev, slot, amount)
                here = slot
                while here != target:
                    _shift(draw, spare, mover[here], here, -amount)
                    _shift(draw, spare, mover[here], moves_to[here], amount)
                    here = moves_to[here]
                left, progress = left - amount, True
                if not left:
                    break
        if not progress:  # no later path can lead through the slots that this search reached
            for reached in range(tail):
                end_ev[queue[reached]] = 0
    return most_kwh - left


@kernel(inline="always")
def _shift(draw: Floats, spare: Floats, ev: int, slot: int, kwh: float) -> None:
    draw[ev, slot] += kwh
    spare[ev, slot] -= kwh
