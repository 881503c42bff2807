"""The best of all reports under the full mechanism, by branch and bound.

On a day when it is neither late nor fined, the EV earns what its report saves the system, which
is the largest of some linear functions. Whether a count of departures is fined changes only where
a reported probability crosses an *edge*: a count's frequency, plus or minus that day's window.
So for a box of reports between edges, the largest saving less the least expected loss bounds them
all, where a count is fined only if every report in the box would have it fined. In a box with no
edge inside, the best corner meets that bound.
"""

import heapq
from math import comb
from typing import Any, NamedTuple

import numpy as np

from evmarkets.baselines.storage.bidder.season import Counts
from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics

MARGIN = 3e-7  # that a report keeps from an edge, which is more than a float32 action moves it
MAX_HISTORIES = 20_000  # of counts over all days, for a search of about a second at most
_ROUNDING = 1e-12


class Reports(NamedTuple):
    """What the search needs of a market. Nothing here depends on the EV's true distribution."""

    edges: Floats  # rising from 0 to 1
    lower: Floats  # (days, counts) a slot with this count is unfined if its report is above this
    upper: Floats  # (days, counts) and below this
    savings: Floats  # (dispatches, slots) over the season, for a report that is sure of the slot
    orders: Indices  # (dispatches, slots) the slots by falling saving
    weights: Floats  # (slots,) splitting first where the saving changes most halves the search
    late_costs: Floats  # (slots,) the least that is lost by staying late until each
    fines: Floats  # (days,)
    counts: Counts

    @classmethod
    def of(cls, dynamics: BidderDynamics) -> "Reports":
        table, days = dynamics.answers.table, np.arange(1, len(dynamics.fines) + 1)[:, None]
        assert table is not None
        shares = np.arange(len(days) + 1) / days  # (days, counts)
        lower, upper = shares - dynamics.windows[:, None], shares + dynamics.windows[:, None]
        costs = table.system_cost
        swings = abs(costs - np.median(costs, axis=1, keepdims=True)).max(axis=0)
        return cls(
            edges=np.union1d(np.clip([lower, upper], 0, 1)[:, shares <= 1], [0, 1]),
            lower=lower,
            upper=upper,
            savings=len(days) * (dynamics.answers.ev.plan_without.cost - costs),
            orders=np.argsort(costs, axis=1).astype(np.int32),
            weights=0.3 + swings / (swings.max() or 1),
            late_costs=dynamics.scenario.missed_deadline_cost + table.energy_value.min(axis=0),
            fines=dynamics.fines,
            counts=Counts.of(*dynamics.shape),
        )

    @staticmethod
    def fit(slots: int, days: int) -> bool:
        return comb(days + slots, slots) <= MAX_HISTORIES

    def best(self, truth: Floats) -> tuple[Floats, float]:
        """The best report, and a bound on the expected return of any policy that takes part."""
        # As a tuple, its length is known when the kernel is compiled, which unrolls the loops.
        return _search(self, tuple(truth.tolist()))


@kernel()
def _search(market: Reports, truth: Any) -> tuple[Floats, float]:
    """Always split the box with the highest bound. A box is two rows of places in `edges`."""
    slots, edges = len(truth), market.edges
    whole = np.zeros((2, slots), np.int32)
    whole[1] = len(edges) - 1
    boxes, report, losses = [whole], np.zeros(slots), np.zeros(len(market.counts.counts))
    # Minus the bound, the box, its saving, and whether the bound has its own loss or its parent's
    waiting = [(-np.inf, len(boxes) - 1, _best_corner(market, whole, 0.0, report), False)]
    bound = -np.inf
    while waiting:
        key, place, saving, own = heapq.heappop(waiting)
        box = boxes[place]
        if not own:
            loss = _least_loss(market, truth, box, losses)
            heapq.heappush(waiting, (loss - saving, place, saving, True))
            continue
        slot, widest = -1, 0.0
        for each in range(slots):
            width = (box[1, each] - box[0, each] - 1) * market.weights[each]
            if width > widest:
                slot, widest = each, width
        if slot < 0:
            bound = max(bound, -key)
            if _best_corner(market, box, MARGIN, report) > -np.inf:
                break
            continue
        for side in range(2):
            half = box.copy()
            half[side, slot] = (box[0, slot] + box[1, slot]) // 2
            less = _best_corner(market, half, 0.0, report)
            if less > -np.inf:
                _tighten(edges, half)
                boxes.append(half)
                heapq.heappush(waiting, (key + saving - less, len(boxes) - 1, less, False))
    return report, bound


@kernel()
def _tighten(edges: Floats, box: Indices) -> None:
    """Drop the ends of each slot's range in which the probabilities cannot sum to 1."""
    least, most = edges[box[0]].sum(), edges[box[1]].sum()
    for slot in range(box.shape[1]):
        low, high = 1 - most + edges[box[1, slot]], 1 - least + edges[box[0, slot]]
        while box[1, slot] - box[0, slot] > 1 and edges[box[0, slot] + 1] <= low:
            box[0, slot] += 1
        while box[1, slot] - box[0, slot] > 1 and edges[box[1, slot] - 1] >= high:
            box[1, slot] -= 1


@kernel()
def _best_corner(market: Reports, box: Indices, margin: float, report: Floats) -> float:
    """The largest saving of a report so far inside the box, which is filled in. -inf if none."""
    low, room, corner = np.zeros((3, len(report)))
    for slot in range(len(report)):
        start, end = market.edges[box[0, slot]], market.edges[box[1, slot]]
        low[slot] = start + margin * (start > 0)
        room[slot] = end - margin * (end < 1) - low[slot]
    best, free = -np.inf, 1 - low.sum()
    # A report on the border of boxes is fined no less than in one that has reports inside.
    if free < _ROUNDING or room.sum() < free + _ROUNDING or room.min() < 0:
        return best
    for row in range(len(market.savings)):
        left, saving = free, 0.0
        for place in range(len(report)):
            slot = market.orders[row, place]
            added = min(left, room[slot])
            corner[slot], left = low[slot] + added, left - added
            saving += corner[slot] * market.savings[row, slot]
        if saving > best:
            best, report[:] = saving, corner
    return best


@kernel()
def _least_loss(market: Reports, truth: Any, box: Indices, losses: Floats) -> float:
    """The expected fines and costs of delay under the best departures, with the box's leniency.

    Each way's successors come no earlier than itself, so one array serves every day.
    """
    (counts, successors, starts), slots, days = market.counts, len(truth), len(market.fines)
    fewest, most, late = np.zeros(slots, np.int32), np.zeros(slots, np.int32), np.zeros(slots)
    for day in range(days, -1, -1):
        fine = market.fines[day - 1] if day else 0.0
        for slot in range(slots):
            low, high = market.edges[box[0, slot]], market.edges[box[1, slot]]
            fewest[slot] = np.searchsorted(market.upper[day - 1], low, side="right")
            most[slot] = np.searchsorted(market.lower[day - 1], high) - 1
        for signed in range(starts[day + 1] - starts[day]):
            way, loss = np.uintp(signed), 0.0
            if day < days:
                least = np.inf
                for slot in range(slots - 1, -1, -1):
                    late[slot] = least
                    later = losses[np.uintp(successors[way, slot])]
                    least = min(least, later + market.late_costs[slot])
                least = np.inf
                for slot in range(slots):
                    least = min(least, losses[np.uintp(successors[way, slot])])
                    loss += truth[slot] * min(least, late[slot])
            left, strayed = day, False
            for slot in range(slots):
                count = counts[way, slot] if slot < slots - 1 else left
                left -= count
                strayed |= (count < fewest[slot]) | (count > most[slot])
            losses[way] = loss + fine * strayed
    return losses[0]
