"""Each station's best response to the others' actions, on the environment's present day."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.bidding.bids import Action, with_best_bids, with_charge
from evmarkets.baselines.bidding.bilevel import ROUNDING, day_key
from evmarkets.baselines.bidding.curves import Curve, trace
from evmarkets.baselines.bidding.undercut import best_postings, openings, profit_bound
from evmarkets.baselines.deviation import BestResponse, Strategies, act
from evmarkets.envs.arrays import Floats
from evmarkets.envs.bidding.auction import HAIR, Outcome
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.bidding.parallel import StationBiddingParallelEnv

_latest_curves: dict[object, list[Curve]] = {}


class Seat(StationBiddingEnv):
    """The market as one station meets it: the others' actions are fixed, and money is its own."""

    def __init__(self, market: StationBiddingParallelEnv, actions: Floats, station: int) -> None:
        vars(self).update(vars(market.single))
        self.actions, self.station = actions, station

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
    places = range(offers.shape[1])
    cases = [openings(day, seat.station, offers[:, at], shares[:, at]) for at in places]
    curves = _curves(seat)
    price_lists = [curves]
    if scenario.two_settlement:
        highest_bid = scenario.bid_ranges_per_mwh[seat.station][1]
        price_lists.append(with_charge(curves, highest_bid, scenario.deviation_charge_per_mwh))

    candidates: list[Any] = [present, seat.action_for(0.0, 0.0)]
    for prices in price_lists:
        # With `per_bus`, each fleet is planned for as if all the others charged as it does.
        plans = [best_postings(day, each, prices) for each in cases]
        candidates.append(with_best_bids(seat, *np.transpose(plans, (1, 2, 0))))
    if scenario.two_settlement:
        own = offers[..., seat.station], shares[..., seat.station]
        candidates.append(with_best_bids(seat, *own))
    profits = [outcome.profit, *(seat.outcome_of(action).profit for action in candidates[1:])]
    best, response = max(profits), candidates[np.argmax(profits)]

    if scenario.per_bus:
        best, response = _bus_by_bus(seat, response, best, candidates)
    bound = None
    if not (scenario.per_bus or scenario.two_settlement):
        bound = profit_bound(day, cases[0], curves, best / thousands) * thousands * (1 + ROUNDING)
    # A plan stops at kinks, and the bound allows for a hair more of the day's sales.
    tolerance = HAIR * thousands * day.need_kwh * float(abs(day.tariff).mean() or 1)
    return BestResponse.computed(outcome.profit, best, response, bound, tolerance)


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
