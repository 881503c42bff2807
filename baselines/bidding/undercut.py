"""One station's best offers and shares against its rivals', when all EVs charge alike.

Fleets buy in order of price, and stop within one lot: an hour at home, or rivals' equal offers in
an hour. Given that lot, the station does best to ask the most that still comes before it, and to
ration its sales. In the lot's own hour it may also match the rivals, and share with them. Money is
per 1,000 EVs here: kW per EV times a price per MWh.
"""

from collections import defaultdict
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evmarkets.baselines.bidding.curves import Curve
from evmarkets.baselines.bidding.knapsack import Piece, Pieces, Problem, best_share, piece_at
from evmarkets.envs.bidding.auction import HAIR
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import Day
from evmarkets.envs.core.arrays import Floats

CLEARANCE = 1e-7  # of the day's energy, between a plan and a kink, for an action's rounding


class Opening(NamedTuple):
    """What is left to the station if fleets stop within one lot. All is per EV."""

    hour: int  # of the lot
    lot_kw: float
    matched: bool  # the station joins the lot with all its power
    left_kwh: float  # for the station and the lot
    priced_kw: Floats  # (hours,) the lots before it, as they count for the LMPs
    offers: Floats  # (hours,)
    most_kw: Floats  # (hours,) 0 where the station cannot go so low


def openings(day: Day, station: int, offers: Floats, shares: Floats) -> list[Opening]:
    """Every action is matched or beaten within one of these. Postings are (hours, stations)."""
    lots = defaultdict[tuple[float, bool, int], float](float)  # sorted, they follow the tie rule
    for hour in range(HOURS):
        lots[day.tariff[hour], True, hour] = day.home_kw
        for rival in np.flatnonzero(shares[hour] * day.station_kw[hour]):
            if rival != station:
                lots[offers[hour, rival], False, hour] += shares[hour, rival] * day.station_kw[hour]

    lowest, highest = day.lowest_offer[:, station], day.highest_offer[:, station]
    found, priced_kw, left_kwh = [], np.zeros(HOURS), day.need_kwh
    for (price, at_home, hour), lot_kw in sorted(lots.items()):
        if left_kwh <= 0:
            break
        can_match = not at_home and lowest[hour] <= price <= highest[hour]
        for matched in (False, True)[: 1 + can_match]:
            undercut = np.arange(HOURS) >= (HOURS if at_home else hour + matched)
            own = np.minimum(np.floor(price) - undercut, highest)
            most_kw = day.station_kw * (own >= lowest)
            found.append(Opening(hour, lot_kw, matched, left_kwh, priced_kw.copy(), own, most_kw))
        priced_kw[hour] += lot_kw * (1 if at_home else 1 - HAIR)
        left_kwh -= lot_kw
    return found


def best_postings(day: Day, cases: list[Opening], curves: list[Curve]) -> tuple[Floats, Floats]:
    """The offers and shares with the highest profit, if purchases are firm."""
    steps = [(curve.top_kw - CLEARANCE * day.need_kwh, curve.high) for curve in curves]
    best, _ = best_share(_problems(cases, steps, 1.0), -np.inf)
    if best is None:
        return day.tariff, np.zeros(HOURS)
    case, sold_kw = cases[best.problem], best.amounts.copy()
    hour, with_lot_kw = case.hour, sold_kw[case.hour]
    if case.matched:
        sold_kw[hour] = case.most_kw[hour]
    elif best.pieces[hour][piece_at(best.pieces[hour], with_lot_kw)].at(with_lot_kw) > 0:
        sold_kw[hour] = min(with_lot_kw, case.most_kw[hour])
    else:
        sold_kw[hour] = max(with_lot_kw - case.lot_kw, 0.0)
    return case.offers, sold_kw / np.where(case.most_kw > 0, case.most_kw, np.inf)


def profit_bound(day: Day, cases: list[Opening], curves: list[Curve], known: float) -> float:
    """No action earns more, if purchases are firm. One is `known` to earn so much."""
    steps = [(curve.top_kw + CLEARANCE * day.need_kwh, curve.low) for curve in curves]
    # Starting below what is known lets a bound that is wrong show itself.
    return float(best_share(_problems(cases, steps, 1 - HAIR), known - 1e-3 * abs(known))[1])


def _problems(
    cases: list[Opening], steps: list[tuple[Floats, Floats]], priced_share: float
) -> list[Problem]:
    """`steps` holds the tops and the prices of each hour's curve."""
    cheapest = np.array([prices.min() for _, prices in steps])

    def ceiling(case: Opening) -> float:
        margin = ((case.offers - cheapest) * (case.most_kw > 0)).max()
        return max(margin, 0.0) * min(case.left_kwh, case.most_kw.sum())

    def hours(case: Opening) -> list[Pieces]:
        return [
            _pieces(case, hour, (tops_kw - case.priced_kw[hour]) / priced_share, prices)
            for hour, (tops_kw, prices) in enumerate(steps)
        ]

    return [Problem(case.left_kwh, ceiling(case), partial(hours, case)) for case in cases]


def _pieces(case: Opening, hour: int, room_kw: Floats, prices: Floats) -> Pieces:
    """An hour's profit, by what the station and the lot sell together."""
    own_kw, lot_kw = float(case.most_kw[hour]), case.lot_kw * (hour == case.hour)
    tops_kw, margins = room_kw[:-1].tolist(), (case.offers[hour] - prices).tolist()
    cuts = {0.0, own_kw, lot_kw, own_kw + lot_kw, *(t for t in tops_kw if 0 < t < own_kw + lot_kw)}
    pieces = []
    for start, end in pairwise(sorted(cuts)):
        margin = margins[sum(top < end for top in tops_kw)]
        if case.matched:
            base, slope = 0.0, own_kw / (own_kw + lot_kw)
        elif margin > 0:  # the station sells first
            base, slope = (0.0, 1.0) if start < own_kw else (own_kw, 0.0)
        else:  # it leaves to the lot all that the lot can take
            base, slope = (0.0, 0.0) if start < lot_kw else (-lot_kw, 1.0)
        pieces.append(Piece(start, end, margin * base, margin * slope))
    return tuple(pieces) or (Piece(0.0, 0.0, 0.0, 0.0),)
