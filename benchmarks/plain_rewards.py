"""Each environment's reward for one step, from the plain statements that the tests use.

A function gets the environment before the step, the action, and the environment after it. From the
last it reads only what the action means in money or energy.
"""

import math
import sys
from functools import cache
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

import plain_bidding
import plain_contracts
import plain_pricing
import plain_reservation
import plain_storage
from evmarkets.envs.bidding.auction import EPSILON
from evmarkets.envs.bidding.clearing import BID_TIE_PER_MWH
from evmarkets.envs.contracts.stackelberg.dynamics import Fleet
from evmarkets.envs.core.arrays import Floats


def pricing(env: Any, action: Floats, after: Any) -> float:
    keys, state, driver = env.scenario, env.station.plan.state, env.driver
    keys = keys.model_copy(update={"utility_scale": env.utilities.scale})  # the day's own
    costs = plain_pricing.whole_menu(keys, *vars(state).values(), driver.level_kwh)
    contract, price = plain_pricing.choice(keys, driver, costs, env.markup_scale.rates(action))
    return price - costs[contract] if contract else 0.0


def bidding(env: Any, action: Floats, after: Any) -> float:
    day, evs, buses = env.day, env.network.evs, env.network.fleet_bus
    shape = after.outcome.station_mw.shape  # (hours, fleets, stations)
    offers, shares, bids = (
        part if part is None else np.broadcast_to(part, shape) for part in after.outcome.postings
    )
    limit_kw = 1000 * env.scenario.sales_limit_mw / evs[:, None]
    on_sale_kw = np.minimum(shares * day.station_kw[:, None, None], limit_kw)
    fleets, plans = range(len(evs)), []
    for f in fleets:
        # Fleets that meet the same offers and power share one program.
        same = f and all(np.array_equal(x[:, f], x[:, 0]) for x in (offers, on_sale_kw))
        own = offers[:, f], on_sale_kw[:, f]
        plans.append(plans[0] if same else plain_bidding.fleet_plan(env.scenario, day, *own)[1:])
    profit = 0.0
    for hour in plain_bidding.HOURS:
        sold_kw = [_shared(plans[f][0][hour], offers[hour, f], on_sale_kw[hour, f]) for f in fleets]
        sold = evs[:, None] * sold_kw / 1000
        home, priced = evs * [plan[1][hour] for plan in plans] / 1000, (1 - EPSILON) * sold
        lmp = plain_bidding.clearing(env, hour, home + priced.sum(axis=1))[1][buses]
        profit += (sold * (offers[hour] - lmp[:, None])).sum()
        if bids is not None:
            demands = [
                (fleet, mw, bids[hour, fleet, station] + BID_TIE_PER_MWH * (len(evs) - fleet))
                for (fleet, station), mw in np.ndenumerate(priced)
            ]
            _, ahead, _, cleared = plain_bidding.clearing(env, hour, home, bids=demands)
            cleared = np.reshape(cleared, sold.shape).sum(axis=1) / (1 - EPSILON)
            profit += cleared @ (lmp - ahead[buses])
            profit -= (sold.sum() - cleared.sum()) * env.scenario.deviation_charge_per_mwh
    return profit


def _shared(sold: Floats, offers: Floats, on_sale: Floats) -> list[float]:
    """Stations with equal offers share their sales by size."""
    return [
        size and size * sold[offers == offer].sum() / on_sale[offers == offer].sum()
        for offer, size in zip(offers, on_sale, strict=True)
    ]


def reservation(env: Any, action: Floats, after: Any) -> float:
    keys, day, posted = env.scenario, env.day, after.posted

    def prices_at(hour: float) -> Any:
        return posted[min(math.floor(hour) + keys.booking_window_hours, len(posted) - 1)]

    paid = {
        driver: payment
        for driver, (reserved, payment) in plain_reservation.play(keys, day, prices_at).items()
        if (day.request_hours if reserved else day.arrival_hours)[driver] < after.hour
    }
    profit = sum(paid.values()) - plain_reservation.energy_bill(keys, day, list(paid))
    return profit - (env.totals["revenue"] - env.totals["cost"])


def stackelberg(env: Any, action: Floats, after: Any) -> float:
    fleet = Fleet.of(env.batch)
    today = {
        "soc": fleet.soc,
        "min_discharge_kwh": fleet.least_kwh,
        "max_discharge_kwh": fleet.most_kwh,  # the reserve is already in it
        "capacity_kwh": np.inf,
        "reserve_soc": 0.0,
        "demand_kwh": env.dynamics.terms(env.batch)[-1],
    }
    keys = SimpleNamespace(**vars(env.scenario) | today)
    return plain_contracts.game_utilities(keys, Fleet.of(after.batch).prices)[0]


def contract(env: Any, action: Floats, after: Any) -> float:
    keys, menu = env.scenario, after.lot
    shares = env.lot.evs / keys.ev_count
    return plain_contracts.menu_utility(keys, menu.energy_kwh, np.exp(menu.log_rewards), shares)


def operator(env: Any, action: Floats, after: Any) -> float:
    day, slot = after.day, env.slot
    if slot < 0:
        return -day.dispatch_kwh @ day.generator_cost / 1000
    demand, dispatch = day.demand_kwh[slot], day.dispatch_kwh[slot]
    kept, taken = day.kept_kwh[slot], day.taken_kwh[slot]
    shortfall = demand - dispatch + kept + taken - (day.kept_kwh[slot - 1] if slot else 0)
    bill = plain_storage.bill(shortfall, day.reserve_cost[slot])
    return env.scenario.ev_value * taken / 1000 - bill


def bidder(env: Any, action: Floats, after: Any) -> float:
    """A day of the season. The dispatch and the payment were fixed before, so they are state."""
    keys, season = env.scenario, env.season
    departures = after.season.departures[: env.day].astype(int).tolist()
    deadlines = season.deadlines[env.day - 1].astype(int)
    reported = deadlines[keys.bidder] = departures[-1]
    leaving = np.bincount(deadlines, keys.capacities_kwh, keys.slots)
    taken = _handed_over_kwh(keys, season.net_demand_kwh, leaving)[reported]
    value = keys.ev_value * taken * keys.capacities_kwh[keys.bidder] / leaving[reported] / 1000
    return (
        season.payment
        + (season.expected_value - value if keys.payments == "full" else 0.0)
        + (-keys.missed_deadline_cost if reported > env.deadline else value)
        - plain_storage.fine(keys, season.report, departures)
    )


def _handed_over_kwh(keys: Any, net_demand: Floats, leaving: Floats) -> list[float]:
    """What leaves in each slot under the cheapest schedule, from every choice in every slot."""

    def levels(most: float) -> list[float]:
        return [keys.step_kwh * steps for steps in range(round(most / keys.step_kwh) + 1)]

    @cache
    def onward(slot: int, held: float) -> tuple[float, list[float]]:
        if slot == keys.slots:
            return 0.0, []
        best: tuple[float, list[float]] = math.inf, []
        # Of equally cheap choices, the first keeps least and then hands over least.
        for kept, taken in product(levels(leaving[slot + 1 :].sum()), levels(leaving[slot])):
            cost, later = onward(slot + 1, kept)
            shortfall = net_demand[slot] + kept + taken - held
            cost += plain_storage.bill(shortfall, keys.reserve_cost[slot])
            cost -= keys.ev_value * taken / 1000
            if cost < best[0] - 1e-11:
                best = cost, [taken, *later]
        return best

    return onward(0, 0.0)[1]
