"""Each station's best response to the others' actions, on the environment's present day."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.bidding.added_cost import ceiling, plane_bound, relaxed_sales, tangent
from evmarkets.baselines.bidding.bids import Action, with_best_bids, with_charge
from evmarkets.baselines.bidding.bilevel import ROUNDING, day_key
from evmarkets.baselines.bidding.curves import Curve, trace
from evmarkets.baselines.bidding.sales import Case, fleet_days, shares_of_power
from evmarkets.baselines.bidding.search import Search, starting_plans
from evmarkets.baselines.bidding.undercut import best_postings, cases_against, profit_bound
from evmarkets.baselines.deviation import BestResponse, Strategies, act
from evmarkets.envs.bidding.auction import EPSILON, Outcome, limit_binds, on_sale_kw
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.bidding.parallel import StationBiddingParallelEnv
from evmarkets.envs.core.arrays import Floats

_latest_curves: dict[object, list[Curve]] = {}


class ResidualMarket(StationBiddingEnv):
    """The market as one station meets it: the others' actions are fixed, and money is its own."""

    def __init__(self, market: StationBiddingEnv, actions: Floats, station: int) -> None:
        vars(self).update(vars(market))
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
    seen = env._shown(env.possible_agents)
    actions = np.array(
        [env.checked_action(agent, act(strategies[agent], own)[0]) for agent, own in seen.items()]
    )
    return {
        agent: respond(ResidualMarket(env.single, actions, env.place(agent))) for agent in agents
    }


def respond(env: ResidualMarket) -> BestResponse:
    scenario, day, present = env.scenario, env.day, env.actions[env.station].copy()
    outcome, thousands = env.outcome_of(present), float(env.network.evs.sum()) / 1000
    if not (thousands and day.need_kwh):
        return BestResponse.computed(outcome.profit, outcome.profit, present, 0.0, 0.0)

    offers, shares, _ = outcome.postings
    limited = limit_binds(env.network, day)
    cases = _cases(env, outcome)
    plans = _searched_plans(env, outcome, cases) if limited else _exact_plans(env, cases)
    candidates: list[Any] = [present, env.action_for(0.0, 0.0)]
    candidates += [with_best_bids(env, *plan) for plan in plans]
    if scenario.two_settlement:
        own = offers[..., env.station], shares[..., env.station]
        candidates.append(with_best_bids(env, *own))
    profits = [outcome.profit, *(env.outcome_of(action).profit for action in candidates[1:])]
    best, response = max(profits), candidates[np.argmax(profits)]

    if scenario.per_bus:
        best, response = _bus_by_bus(env, response, best, candidates)
    bound = None
    if limited and not scenario.two_settlement:
        below = tangent(env.network, day, env.outcome_of(response).fleet_mw)
        above = ceiling(env.network, day, env.own, outcome.postings)
        bound = plane_bound(env.network, cases, below, above)[0] * (1 + ROUNDING)
    elif not (scenario.per_bus or scenario.two_settlement):
        bound = profit_bound(day, cases[0], _curves(env), best / thousands)
        bound *= thousands * (1 + ROUNDING)
    # A plan stops at kinks, and the bound allows for a share of EPSILON more sales.
    tolerance = EPSILON * thousands * day.need_kwh * float(abs(day.tariff).mean() or 1)
    return BestResponse.computed(outcome.profit, best, response, bound, tolerance)


def _cases(env: ResidualMarket, outcome: Outcome) -> list[list[Case]]:
    """What the rivals leave open at each fleet, or at one that stands for all."""
    rivals_kw = on_sale_kw(env.network, env.day, outcome.postings.shares)
    offers = np.broadcast_to(outcome.postings.offers, rivals_kw.shape)
    days = enumerate(fleet_days(env.network, env.day)[: offers.shape[1]])
    return [cases_against(day, env.station, offers[:, at], rivals_kw[:, at]) for at, day in days]


def _exact_plans(env: ResidualMarket, cases: list[list[Case]]) -> list[Floats]:
    """With `per_bus`, each fleet is planned for as if all the others charged as it does."""
    scenario, price_lists = env.scenario, [_curves(env)]
    if scenario.two_settlement:
        _, bid = scenario.bid_ranges_per_mwh[env.station]
        price_lists.append(with_charge(price_lists[0], bid, scenario.deviation_charge_per_mwh))
    plans = ([best_postings(env.day, own, prices) for own in cases] for prices in price_lists)
    return [np.transpose(plan, (1, 2, 0)) for plan in plans]


def _searched_plans(env: ResidualMarket, outcome: Outcome, cases: list[list[Case]]) -> list[Floats]:
    """Under (3f): each fleet's best plan at the present LMPs, and a search that starts there."""
    network, day, by_fleet = env.network, env.day, []
    lmps = outcome.cleared.lmp[:, network.fleet_bus].T
    for own, lmp, fleet_day in zip(cases, lmps, fleet_days(network, day), strict=True):
        apart = [case for case in own if not case.matched]
        values, sales = zip(*(relaxed_sales(case, lmp, lmp) for case in apart), strict=True)
        case, sold_kw = apart[np.argmax(values)], sales[np.argmax(values)]
        shares = shares_of_power(day, fleet_day, case.shares(sold_kw))
        by_fleet.append(np.array([case.offers, shares]))
    starts = starting_plans(env, list(np.unique([plan[0] for plan in by_fleet], axis=0)))
    present = np.array([kind[:, 0, env.station] for kind in outcome.postings[:2]])
    common = Search(env, env.own, outcome.postings).best([present, *by_fleet, *starts])
    return [common, np.stack(by_fleet, axis=2)] if env.scenario.per_bus else [common]


def _bus_by_bus(
    env: ResidualMarket, action: Action, profit: float, candidates: list[Action]
) -> tuple[float, Action]:
    """Take over the other candidates' postings at each bus where that pays."""
    places = np.arange(len(action)) % env.scale.shape[2]
    for other in candidates:
        for place in np.unique(places[other != action]):
            mixed = np.where(places == place, other, action)
            if (earned := env.outcome_of(mixed).profit) > profit:
                action, profit = mixed, earned
    return profit, action


def _curves(env: StationBiddingEnv) -> list[Curve]:
    """Responses are mostly asked for again and again on one day."""
    key = day_key(env)
    if (curves := _latest_curves.get(key)) is None:
        _latest_curves.clear()
        curves = _latest_curves[key] = trace(env.network, env.day)
    return curves
