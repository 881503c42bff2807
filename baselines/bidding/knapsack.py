"""Shares an amount among hours whose profits are piecewise linear, by branch and bound.

A node allows each hour a run of its pieces, and is bounded by their concave hulls. Filling the
steepest edges first leaves at most one hour between two corners, and that hour's run is split.
"""

import heapq
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from evmarkets.envs.bidding.fleets import fill
from evmarkets.envs.core.arrays import Floats

MAX_NODES = 20_000  # the bound holds after any number of them
_GAP = 1e-7  # as a share of the profit
_SLACK = 1e-9  # of the amount


class Piece(NamedTuple):
    start: float
    end: float
    base: float  # the profit at an amount z is base + slope × z
    slope: float

    def at(self, amount: float) -> float:
        return self.base + self.slope * amount


Pieces = tuple[Piece, ...]  # each starts where the one before it ends


class Problem(NamedTuple):
    amount: float
    ceiling: float  # a quick limit on the profit, which spares most problems their pieces
    hours: Callable[[], list[Pieces]]


class Shared(NamedTuple):
    profit: float
    problem: int
    amounts: Floats  # (hours,)
    pieces: list[Pieces]  # the runs that they were chosen from


def best_share(problems: Sequence[Problem], known: float) -> tuple[Shared | None, float]:
    """The best solution of any problem if it earns more than `known`, and a bound on them all."""
    best, order = None, count()
    nodes: list[tuple[float, int, int, list[Pieces] | None]] = [
        (-problem.ceiling, next(order), index, None) for index, problem in enumerate(problems)
    ]
    heapq.heapify(nodes)
    for _ in range(MAX_NODES):
        if not nodes or -nodes[0][0] <= known + _GAP * abs(known):
            break
        *_, index, runs = heapq.heappop(nodes)
        runs = runs or problems[index].hours()
        if (relaxed := _relax(runs, problems[index].amount)) is None:
            continue
        bound, amounts, hour, on_hull = relaxed
        place = piece_at(runs[hour], amounts[hour])
        profit = bound - on_hull + runs[hour][place].at(amounts[hour])
        if profit > known:
            best, known = Shared(profit, index, amounts, runs), profit
        if len(runs[hour]) > 1:
            for part in (runs[hour][: place or 1], runs[hour][place or 1 :]):
                child = [*runs[:hour], part, *runs[hour + 1 :]]
                heapq.heappush(nodes, (-bound, next(order), index, child))
    return best, max(known, -nodes[0][0]) if nodes else known


def piece_at(pieces: Pieces, amount: float) -> int:
    """The place of the piece that holds an amount. At a jump it is the one before, and higher."""
    return sum(piece.end + _SLACK < amount for piece in pieces[:-1])


def _relax(runs: list[Pieces], amount: float) -> tuple[float, Floats, int, float] | None:
    """The hulls' best profit and amounts, the hour that is filled last, and that hour's profit."""
    corners, edges = zip(*map(_hull, runs), strict=True)
    amounts, profits = np.array(corners).T
    hours = np.repeat(np.arange(len(runs)), [len(each) for each in edges])
    widths, slopes = np.concatenate(edges).T
    left = amount - amounts.sum()
    if not -_SLACK <= left <= widths.sum() + _SLACK:
        return None
    steepest = np.argsort(-slopes, kind="stable")
    hours, filled = hours[steepest], fill(left, widths[steepest])
    amounts = amounts + np.bincount(hours, filled, len(runs))
    profits = profits + np.bincount(hours, filled * slopes[steepest], len(runs))
    last = int(hours[filled > 0][-1]) if filled.any() else 0
    return float(profits.sum()), amounts, last, float(profits[last])


@lru_cache(maxsize=4096)
def _hull(pieces: Pieces) -> tuple[tuple[float, float], Floats]:
    """The first corner of the concave hull, and a row of width and slope for each edge."""
    highest: dict[float, float] = {}
    for piece in pieces:
        for amount in piece[:2]:
            highest[amount] = max(highest.get(amount, -np.inf), piece.at(amount))
    corners, edges = [(pieces[0].start, highest.pop(pieces[0].start))], list[tuple[float, float]]()
    for amount, profit in highest.items():
        while True:
            width = amount - corners[-1][0]
            slope = (profit - corners[-1][1]) / width
            if not edges or slope < edges[-1][1]:
                break
            del corners[-1], edges[-1]
        corners.append((amount, profit))
        edges.append((width, slope))
    return corners[0], np.reshape(edges, (-1, 2))
