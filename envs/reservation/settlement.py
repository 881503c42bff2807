"""The cheapest way to charge the served EVs: the LP of (3.2) and (3.3), solved as a flow.

The loads that the EVs can put on the slots form a polymatroid, and each slot's cost is convex. So
it is optimal to fill the pieces of the cost curves in merit order, each as far as it will go.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.reservation.day import ReservationDay

_NONE_KWH = 1e-12


class _Flow(NamedTuple):
    """The energy placed so far, and room for the search for more."""

    draw: Floats  # (served, slots) in kWh
    spare: Floats  # (served, slots): what an EV could still draw
    unmet: Floats  # (served,): what it still needs
    queue: Indices  # (slots,) that the search has reached, in order
    mover: Indices  # (slots,): the EV that would move energy out of a slot
    moves_to: Indices  # (slots,): and where to, or −1


@kernel()
def settle(day: ReservationDay, served: Flags) -> tuple[float, Floats]:
    """The station's net cost, and each served EV's draw in each slot, shape (served, slots)."""
    supply, evs = day.supply, np.flatnonzero(served)
    slots = len(supply.upward)
    draw, spare = np.zeros((len(evs), slots)), np.empty((len(evs), slots))
    unmet, available = np.empty(len(evs)), np.zeros(slots)
    cost = 0.0
    for ev, driver in enumerate(evs):
        unmet[ev] = day.drawn_kwh[driver]
        for slot in range(slots):
            spare[ev, slot] = day.available_kwh[driver, slot]
            available[slot] += spare[ev, slot]
            cost += supply.costs[slot, 0] * spare[ev, slot]

    queue, mover, moves_to = np.empty((3, slots), np.int32)
    flow = _Flow(draw, spare, unmet, queue, mover, moves_to)
    for position in supply.merit_order:
        slot, piece = position // 2, position % 2
        width = available[slot] * (supply.loads[slot, piece + 1] - supply.loads[slot, piece])
        cost += supply.slopes[slot, piece] * _raise_load(flow, slot, width)
    return cost, draw


@kernel()
def _raise_load(flow: _Flow, target: int, most_kwh: float) -> float:
    """Add up to `most_kwh` to one slot's load, leaving the other loads as they are.

    This is a breadth-first search for augmenting paths. An EV that has all its energy can still
    move some to the target, if another EV takes its place in the slot that it leaves.
    """
    draw, spare, unmet, queue, mover, moves_to = flow
    left, progress = most_kwh, True
    while progress and left > _NONE_KWH:
        moves_to[:] = -1
        queue[0] = moves_to[target] = target
        head, tail, progress = 0, 1, False
        while head < tail and not progress:
            slot = queue[head]
            head += 1
            for ev in range(len(unmet)):
                if spare[ev, slot] <= _NONE_KWH:
                    continue
                if unmet[ev] <= _NONE_KWH:
                    for other in range(draw.shape[1]):
                        if moves_to[other] < 0 and draw[ev, other] > _NONE_KWH:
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
    return most_kwh - left


@kernel(inline="always")
def _shift(draw: Floats, spare: Floats, ev: int, slot: int, kwh: float) -> None:
    draw[ev, slot] += kwh
    spare[ev, slot] -= kwh
