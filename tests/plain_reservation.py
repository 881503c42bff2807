"""Advance reservation, stated plainly. It shares only the drawn drivers with the source."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy.optimize import linprog

TIE = 1e-9


def chance_of_service(sockets, rate, lead, stay, taken):
    """(3.5), case by case."""
    area = lead**2 + stay**2 / 2
    if lead < stay:
        area -= (stay - lead) ** 2 / 2
    if lead > 1 - stay:
        area -= (stay - (1 - lead)) ** 2 / 2
    mean = rate * area
    weights = [mean**k / math.factorial(k) for k in range(taken, 100)]
    return sum(weights[: sockets - taken]) / sum(weights) if sum(weights) else 1.0


def options(scenario, day, i, tariff, taken):
    """A driver's gain from reserving before the fee, and from walking in."""
    surplus = (scenario.rival_tariff_per_kwh - tariff) * day.energy_kwh[i] + day.advantage[i]
    lead = (day.arrival_hours[i] - day.request_hours[i]) / scenario.booking_window_hours
    stay = min((day.departure_hours[i] - day.arrival_hours[i]) / scenario.booking_window_hours, 1)
    chance = chance_of_service(scenario.sockets, scenario.expected_demand, lead, stay, taken)
    return surplus + scenario.certainty_value, chance * surplus


def play(scenario, day, prices_at, options=options):
    """Each served driver's (has reserved, payment). `prices_at(hour)` gives (tariff, fees)."""
    served, coming = {}, {}
    drivers = range(len(day.energy_kwh))
    events = [(day.request_hours[i], False, i) for i in drivers]
    events += [(day.arrival_hours[i], True, i) for i in drivers]
    for hour, arrives, i in sorted(events):
        taken = sum(
            max(day.arrival_hours[i], day.arrival_hours[j])
            < min(day.departure_hours[i], day.departure_hours[j])
            for j in served
        )
        if taken >= scenario.sockets:
            continue
        if arrives:
            if i in coming:
                served[i] = False, coming[i]
            continue
        tariff, fees = prices_at(hour)
        fee = fees[math.floor(day.arrival_hours[i])]
        reserving, walking = options(scenario, day, i, tariff, taken)
        if reserving - fee >= max(walking, 0) - TIE:
            served[i] = True, tariff * day.energy_kwh[i] + fee
        elif walking >= 0:
            coming[i] = tariff * day.energy_kwh[i]
    return served


def market_prices(scenario, t):
    """Whether slot t is upward, and the prices of the five bids of (3.1), as costs."""
    day_ahead = scenario.day_ahead_per_kwh[t % len(scenario.day_ahead_per_kwh)]
    sine = math.sin(2 * math.pi * (t + 0.5) / scenario.slots)
    real_time = day_ahead + scenario.real_time_amplitude_per_kwh * sine
    costs = (
        day_ahead,
        real_time,
        -real_time,
        -scenario.down_capacity_per_kw,
        -scenario.up_capacity_per_kw,
    )
    return t < scenario.slots // 2, costs


def parked_hours(day, i, t):
    return max(0.0, min(day.departure_hours[i], t + 1) - max(day.arrival_hours[i], t))


def energy_bill(scenario, day, served, power_kw=None):
    """(3.2) and (3.3) as one LP. Per slot: E_DA, E_down, E_up, P_down, P_up, and each EV's draw."""
    width, pf = 5 + len(served), scenario.called_share
    kw = [scenario.socket_kw] * len(day.slot) if power_kw is None else power_kw
    costs, bounds, rows, limits = [], [], [], []

    def at_most(terms, limit):
        row = np.zeros(scenario.slots * width)
        row[list(terms)] = list(terms.values())
        rows.append(row)
        limits.append(limit)

    for t in range(scenario.slots):
        up, prices = market_prices(scenario, t)
        room = [kw[i] * parked_hours(day, i, t) for i in served]
        costs += [*prices, *[0] * len(served)]
        gates = [(0, None if allowed else 0) for allowed in (True, not up, up, not up, up)]
        bounds += gates + [(0, kwh) for kwh in room]
        e_da, e_down, e_up, p_down, p_up, *draws = range(t * width, (t + 1) * width)
        bought = {e_da: -1, e_down: -1, e_up: 1, p_down: -pf, p_up: pf}
        at_most(dict.fromkeys(draws, 1) | bought, 0)
        at_most({e_da: 1, e_down: 1, p_down: 1}, sum(room))
        at_most({p_up: 1, e_up: 1, e_da: -1}, 0)
    for k, i in enumerate(served):
        draws = range(5 + k, scenario.slots * width, width)
        at_most(dict.fromkeys(draws, -scenario.charging_efficiency), -day.energy_kwh[i])
    result = linprog(costs, rows, limits, bounds=bounds)
    assert result.success
    return result.fun


def profit(scenario, day, prices_at):
    served = play(scenario, day, prices_at)
    return sum(paid for _, paid in served.values()) - energy_bill(scenario, day, list(served))


def day_seen(scenario, names, observation):
    """The drivers that an observation lists, as the manual describes its entries."""
    seen = dict(zip(names, map(float, observation), strict=True))

    def column(name, unit=1.0):
        return np.array([seen[f"{name}_{i}"] * unit for i in range(scenario.drivers)])

    arrival = column("arrival", scenario.slots)
    own_limits = "power_0" in seen
    return SimpleNamespace(
        request_hours=arrival - column("lead", scenario.booking_window_hours),
        arrival_hours=arrival,
        departure_hours=arrival + column("stay", scenario.slots),
        energy_kwh=column("energy", scenario.slots * scenario.socket_kw),
        advantage=np.sinh(column("advantage", 2)),
        power_kw=scenario.socket_kw * (column("power") if own_limits else np.ones(len(arrival))),
    )


def enumerate_profits(scenario, day, tariffs):
    """The best profit at each tariff, over every list of fees that can be posted."""
    steps = round(scenario.fee_limit / scenario.fee_step)
    fees = [k * scenario.fee_step for k in range(-steps, steps)] + [math.inf]
    bills, choices, best = {}, {}, []

    def remembered(scenario, day, *case):
        if case not in choices:
            choices[case] = options(scenario, day, *case)
        return choices[case]

    for tariff in tariffs:
        earned = []
        for posted in itertools.product(fees, repeat=scenario.slots):
            served = play(scenario, day, lambda _, prices=(tariff, posted): prices, remembered)
            who = tuple(sorted(served))
            if who not in bills:
                bills[who] = energy_bill(scenario, day, who)
            earned.append(sum(paid for _, paid in served.values()) - bills[who])
        best.append(max(earned))
    return best
