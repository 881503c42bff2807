"""A linear relaxation in which every fleet has its own plan: a bound, and a plan to try.

Each fleet's choices are a `Hull`. The cost of all charging is built from tangents, and the cost of
home charging, which stations do not pay, is replaced by the plane of `added_cost`.
"""

from itertools import compress

import numpy as np
from scipy import sparse

from evmarkets.baselines.bidding.added_cost import Plane, ceiling, plane_bound, tangent
from evmarkets.baselines.bidding.hull import Extension, Hull, hull, one_offer
from evmarkets.baselines.bidding.sales import Case, cases, fleet_days, shares_of_power
from evmarkets.envs.bidding.auction import EPSILON, Outcome, limit_binds
from evmarkets.envs.bidding.clearing import clear_many
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.bidding.network import MarketNetwork
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import SolverError
from evmarkets.envs.solvers.warm import Cuts, solve_with_cuts, sparse_program

MAX_ROUNDS = 100  # the bound holds after any number of them
SCOUTING_ROUNDS = 5
MAX_CASES = 400  # of all fleets together. With more, the bound under (3f) uses a single tangent.


def relaxed_bound(network: MarketNetwork, day: BiddingDay, known: Outcome) -> float:
    """No action of the same shape as the one behind `known` earns more."""
    above = ceiling(network, day, np.ones(day.lowest_offer.shape[1], np.bool_), known.postings)
    if not limit_binds(network, day):
        hulls = [hull(day, _levels(day), 1 - EPSILON, pooled=True)] * len(network.evs)
        return _solve(network, day, hulls, above)[0]

    days = fleet_days(network, day)
    every_case = [cases(own) for own in days]
    quick, losses = plane_bound(network, every_case, tangent(network, day, known.fleet_mw), above)
    # A case that cannot beat the known plan even under that bound is left out.
    slack = max(quick - known.profit, 0.0) + EPSILON * abs(quick)
    kept = [[*compress(own, loss <= slack)] for own, loss in zip(every_case, losses, strict=True)]
    if sum(map(len, kept)) > MAX_CASES:
        return quick
    hulls = [hull(day, own, 1 - EPSILON) for own in kept]
    common = None
    if known.postings.offers.shape[1] == 1:
        common = one_offer(days, hulls, network.evs / 1000, _breakpoints(day, hulls, known))
    return min(quick, _solve(network, day, hulls, above, common)[0] + above.rounding)


def per_bus_plan(network: MarketNetwork, day: BiddingDay) -> tuple[Floats, Floats]:
    """Offers and shares, (hours, fleets), that give the most revenue less generation cost."""
    # Hourly prices give a level for every hour, and the first rounds show which few are of use.
    days = fleet_days(network, day)
    hulls = [hull(own, _levels(own), pooled=True) for own in days]
    _, columns = _solve(network, day, hulls, rounds=SCOUTING_ROUNDS)
    used = np.array(columns)[network.evs > 0].max(axis=0) > 1e-9
    hulls = [hull(day, list(compress(own.cases, used)), pooled=True) for own in hulls]
    _, columns = _solve(network, day, hulls)
    if limit_binds(network, day):
        # Much is charged at home then, and the rule for ties says in which hours.
        home_kwh = [(own.home_kw @ x).sum() for own, x in zip(hulls, columns, strict=True)]
        hulls = [hull(day, [_case_with(*own)]) for own in zip(days, home_kwh, strict=True)]
        _, columns = _solve(network, day, hulls)
    offers, shares = [], []
    for fleet_day, own, x in zip(days, hulls, columns, strict=True):
        case = own.cases[x[: len(own.cases)].argmax()]
        offers.append(np.full(HOURS, case.top_offer))
        shares.append(shares_of_power(day, fleet_day, case.shares(own.sold_kw.sum(axis=0) @ x)))
    return np.transpose(offers), np.transpose(shares)


def _levels(day: BiddingDay) -> list[Case]:
    """The first case at each marginal tariff."""
    return list({day.tariff[case.hour]: case for case in reversed(cases(day))}.values())


def _case_with(day: BiddingDay, home_kwh: float) -> Case:
    """The case in which an EV charges so much at home, or the next one that stations can serve."""
    fitting = [c for c in cases(day) if c.most_kw.sum() + c.block_kw >= c.left_kwh - 1e-9]
    return next((c for c in reversed(fitting) if c.taken_kw.sum() <= home_kwh + 1e-7), fitting[0])


def _breakpoints(day: BiddingDay, hulls: list[Hull], known: Outcome) -> Floats:
    """The lowest and highest offers, and those at which the known plan's fleets stop buying.

    Any prices give a bound, and all of an hourly tariff's would make it slow.
    """
    offers = [case.top_offer for own in hulls for case in own.cases]
    stops = np.floor(np.where(known.home_mw > 0, day.tariff[:, None], -np.inf).max(axis=0))
    return np.unique(np.r_[-np.inf, stops, np.inf].clip(min(offers), max(offers)))


def _solve(
    network: MarketNetwork,
    day: BiddingDay,
    hulls: list[Hull],
    above: Plane | None = None,
    more: Extension | None = None,
    rounds: int = MAX_ROUNDS,
) -> tuple[float, list[Floats]]:
    """The relaxation's profit, and each hull's columns. It is a bound only with `above`.

    Each hour's cost follows the hulls as a column, and then come the new columns of `more`.
    """
    thousands, no_load = network.evs / 1000, np.zeros((HOURS, len(hulls)))
    idle_cost, idle_lmp = clear_many(network, day, no_load)
    priced_share = 1 - EPSILON if above else 1.0
    constant, home_price = above or Plane(float(idle_cost.sum()), no_load)
    gains = [
        size * (own.revenue + price @ own.home_kw / priced_share)
        for own, size, price in zip(hulls, thousands, home_price.T, strict=True)
    ]
    ends = np.cumsum([len(gain) for gain in gains])
    power_columns = ends - HOURS + np.arange(HOURS)[:, None]
    cost_columns = ends[-1] + np.arange(HOURS)
    cut_columns = np.column_stack([power_columns, cost_columns])

    cost = np.r_[-np.concatenate(gains), np.full(HOURS, 1 / priced_share)]
    matrix = sparse.block_diag([own.rows for own in hulls], "csr")
    low, high = np.concatenate([(own.low, own.high) for own in hulls], axis=1)
    if more:
        no_cost = sparse.csr_array((len(low), HOURS))
        matrix = sparse.block_array([[matrix, no_cost, None], [more.on_hulls, None, more.on_new]])
        cost, low, high = np.r_[cost, more.cost], np.r_[low, more.low], np.r_[high, more.high]
    lower = np.zeros(len(cost))
    lower[cost_columns] = idle_cost + day.need_kwh * idle_lmp.clip(max=0) @ thousands
    program = sparse_program(cost, lower, np.full(len(cost), np.inf), matrix, low, high)

    def tangents(columns: Floats) -> Cuts | None:
        mw = columns[power_columns].clip(0) * thousands
        true_cost, lmp = clear_many(network, day, mw)
        short = true_cost - columns[cost_columns] > 1e-6 + 1e-10 * abs(true_cost)
        if not short.any():
            return None
        entries = np.column_stack([-lmp * thousands, np.ones(HOURS)]).ravel()
        hours = np.arange(HOURS).repeat(len(thousands) + 1)
        cuts = sparse.csr_array((entries, (hours, cut_columns.ravel())))
        return cuts[short], (true_cost - (lmp * mw).sum(axis=1))[short]

    solution, _ = solve_with_cuts(program, tangents, rounds)
    if solution is None:
        raise SolverError("HiGHS found no way for the fleets to charge.")
    return constant / priced_share - solution.cost, np.split(solution.columns, ends)[:-1]
