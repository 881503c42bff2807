"""The cheapest way to charge the served EVs: the LP of (3.2) and (3.3), solved as a flow.

The loads that the EVs can put on the slots form a polymatroid, and each slot's cost is convex. So
it is optimal to fill the pieces of the cost curves in merit order, each as far as it will go.
"""

import numpy as np
from numba import njit

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.reservation.day import Day

_NONE_KWH = 1e-12


@njit(cache=True)
def settle(day: Day, served: Flags) -> tuple[float, Floats]:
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

    scratch = np.empty((3, slots), np.int32)
    for position in supply.merit_order:
        slot, piece = position // 2, position % 2
        width = available[slot] * (supply.loads[slot, piece + 1] - supply.loads[slot, piece])
        cost += supply.slopes[slot, piece] * _raise_load(slot, width, draw, spare, unmet, scratch)
    return cost, draw


@njit(cache=True)
def _raise_load(
    target: int, most_kwh: float, draw: Floats, spare: Floats, unmet: Floats, scratch: Indices
) -> float:
    """Add up to `most_kwh` to one slot's load, leaving the other loads as they are.

    This is a breadth-first search for augmenting paths. An EV that has all its energy can still
    move some to the target, if another EV takes its place in the slot that it leaves.
    """
    queue, mover, moves_to = scratch[0], scratch[1], scratch[2]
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


@njit(cache=True, inline="always")
def _shift(draw: Floats, spare: Floats, ev: int, slot: int, kwh: float) -> None:
    draw[ev, slot] += kwh
    spare[ev, slot] -= kwh
