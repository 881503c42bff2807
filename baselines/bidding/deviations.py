"""Each station's best response to the others' actions, on the environment's present day."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.bidding.added_cost import ceiling, plane_bound, relaxed_sales, tangent
from evmarkets.baselines.bidding.bids import Action, with_best_bids, with_charge
from evmarkets.baselines.bidding.bilevel import ROUNDING, day_key
from evmarkets.baselines.bidding.curves import Curve, trace
from evmarkets.baselines.bidding.sales import fleet_days, shares_of_power
from evmarkets.baselines.bidding.search import Search, starting_plans
from evmarkets.baselines.bidding.undercut import Opening, best_postings, openings, profit_bound
from evmarkets.baselines.deviation import BestResponse, Strategies, act
from evmarkets.envs.bidding.auction import HAIR, Outcome, limit_binds, on_sale_kw
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.bidding.parallel import StationBiddingParallelEnv
from evmarkets.envs.core.arrays import Floats

_latest_curves: dict[object, list[Curve]] = {}


class Seat(StationBiddingEnv):
    """The market as one station meets it: the others' actions are fixed, and money is its own."""

    def __init__(self, market: StationBiddingParallelEnv, actions: Floats, station: int) -> None:
        vars(self).update(vars(market.single))
        self.actions, self.station = actions, station
        self.own = np.arange(len(actions)) == station

    def outcome_of(self, action: ArrayLike) -> Outcome:
        actions, own = self.actions.copy(), [self.station]
        actions[self.station] = action
        outcome = super().outcome_of(actions)
        return outcome._replace(revenue=outcome.revenue[..., own], cost=outcome.cost[..., own])


def best_responses(
    env: StationBiddingParallelEnv, strategies: Strategies, agents: list[str], episodes: int
) -> dict[str, BestResponse]:
    env.check_started("best_responses(), which is for the present day")
    actions = np.array(
        [
            env.checked_action(agent, act(strategies[agent], env.state())[0])
            for agent in env.possible_agents
        ]
    )
    return {agent: _respond(Seat(env, actions, env.place(agent))) for agent in agents}


def _respond(seat: Seat) -> BestResponse:
    scenario, day, present = seat.scenario, seat.day, seat.actions[seat.station].copy()
    outcome, thousands = seat.outcome_of(present), float(seat.grid.evs.sum()) / 1000
    if not (thousands and day.need_kwh):
        return BestResponse.computed(outcome.profit, outcome.profit, present, 0.0, 0.0)

    offers, shares, _ = outcome.postings
    limited = limit_binds(seat.grid, day)
    cases = _openings(seat, outcome)
    plans = _searched_plans(seat, outcome, cases) if limited else _exact_plans(seat, cases)
    candidates: list[Any] = [present, seat.action_for(0.0, 0.0)]
    candidates += [with_best_bids(seat, *plan) for plan in plans]
    if scenario.two_settlement:
        own = offers[..., seat.station], shares[..., seat.station]
        candidates.append(with_best_bids(seat, *own))
    profits = [outcome.profit, *(seat.outcome_of(action).profit for action in candidates[1:])]
    best, response = max(profits), candidates[np.argmax(profits)]

    if scenario.per_bus:
        best, response = _bus_by_bus(seat, response, best, candidates)
    bound = None
    if limited and not scenario.two_settlement:
        below = tangent(seat.grid, day, seat.outcome_of(response).fleet_mw)
        above = ceiling(seat.grid, day, seat.own, outcome.postings)
        bound = plane_bound(seat.grid, cases, below, above)[0] * (1 + ROUNDING)
    elif not (scenario.per_bus or scenario.two_settlement):
        bound = profit_bound(day, cases[0], _curves(seat), best / thousands)
        bound *= thousands * (1 + ROUNDING)
    # A plan stops at kinks, and the bound allows for a hair more of the day's sales.
    tolerance = HAIR * thousands * day.need_kwh * float(abs(day.tariff).mean() or 1)
    return BestResponse.computed(outcome.profit, best, response, bound, tolerance)


def _openings(seat: Seat, outcome: Outcome) -> list[list[Opening]]:
    """What the rivals leave open at each fleet, or at one that stands for all."""
    offers, shares, _ = outcome.postings
    if not limit_binds(seat.grid, seat.day):
        places = range(offers.shape[1])
        return [openings(seat.day, seat.station, offers[:, at], shares[:, at]) for at in places]
    rivals_kw = on_sale_kw(seat.grid, seat.day, shares)
    offers, found = np.broadcast_to(offers, rivals_kw.shape), []
    for at, day in enumerate(fleet_days(seat.grid, seat.day)):
        of_limit = rivals_kw[:, at] / np.where(day.station_kw, day.station_kw, 1)[:, None]
        found.append(openings(day, seat.station, offers[:, at], of_limit))
    return found


def _exact_plans(seat: Seat, cases: list[list[Opening]]) -> list[Floats]:
    """With `per_bus`, each fleet is planned for as if all the others charged as it does."""
    scenario, price_lists = seat.scenario, [_curves(seat)]
    if scenario.two_settlement:
        bid, charge = (
            scenario.bid_ranges_per_mwh[seat.station][1],
            scenario.deviation_charge_per_mwh,
        )
        price_lists.append(with_charge(price_lists[0], bid, charge))
    plans = ([best_postings(seat.day, own, prices) for own in cases] for prices in price_lists)
    return [np.transpose(plan, (1, 2, 0)) for plan in plans]


def _searched_plans(seat: Seat, outcome: Outcome, cases: list[list[Opening]]) -> list[Floats]:
    """Under (3f): each fleet's best plan at the present LMPs, and a search that starts there."""
    grid, day, by_fleet = seat.grid, seat.day, []
    lmps = outcome.cleared.lmp[:, grid.fleet_bus].T
    for own, lmp, fleet_day in zip(cases, lmps, fleet_days(grid, day), strict=True):
        apart = [case for case in own if not case.matched]
        values, sales = zip(*(relaxed_sales(case, lmp, lmp) for case in apart), strict=True)
        case, sold_kw = apart[np.argmax(values)], sales[np.argmax(values)]
        of_limit = sold_kw / np.where(case.most_kw > 0, case.most_kw, np.inf)
        by_fleet.append(np.array([case.offers, shares_of_power(day, fleet_day, of_limit)]))
    starts = starting_plans(grid, day, list(np.unique([plan[0] for plan in by_fleet], axis=0)))
    present = np.array([kind[:, 0, seat.station] for kind in outcome.postings[:2]])
    common = Search(grid, day, seat.own, outcome.postings).best([present, *by_fleet, *starts])
    return [common, np.stack(by_fleet, axis=2)] if seat.scenario.per_bus else [common]


def _bus_by_bus(
    seat: Seat, action: Action, profit: float, candidates: list[Action]
) -> tuple[float, Action]:
    """Take over the other candidates' postings at each bus where that pays."""
    places = np.arange(len(action)) % seat.scale.shape[2]
    for other in candidates:
        for place in np.unique(places[other != action]):
            mixed = np.where(places == place, other, action)
            if (earned := seat.outcome_of(mixed).profit) > profit:
                action, profit = mixed, earned
    return profit, action


def _curves(env: StationBiddingEnv) -> list[Curve]:
    """Responses are mostly asked for again and again on one day."""
    key = day_key(env)
    if (curves := _latest_curves.get(key)) is None:
        _latest_curves.clear()
        curves = _latest_curves[key] = trace(env.grid, env.day)
    return curves
