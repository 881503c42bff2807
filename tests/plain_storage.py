"""The storage market stated plainly, EV by EV, and with no shortcut that the package takes."""

from functools import cache
from itertools import pairwise, product
from math import ceil, floor, log, prod, sqrt

import numpy as np
import pulp

from evmarkets.envs.solvers.models import solve_problem

# Example 1, with 1 MWh for its unit of energy.
EXAMPLE_1 = {
    "demand_kwh": [0, 1000],
    "generator_cost": [0, 2],
    "reserve_cost": [11, 11],
    "dispatch_options_kwh": [[0, 1000], [1000, 0]],
    "capacity_kwh": 1000,
    "energy_step_kwh": 1000,
}


def random_keys(seed, slots=3, evs=2, most_steps=2):
    """A small market. Some have negative or equal prices, a tight limit, or impossible slots."""
    rng = np.random.default_rng(seed)
    step = float(rng.choice([10, 400]))  # at 400 kWh a squared surplus weighs heavily
    costs = rng.uniform(rng.choice([-20, 5, 5]), 40, (2, slots))
    weights = rng.dirichlet(np.ones(slots), evs) * (rng.random((evs, slots)) < 0.8)
    weights[:, rng.integers(slots)] += 0.1
    return {
        "demand_kwh": rng.uniform(0, 2.5 * step, slots).tolist(),
        "generator_cost": (costs[0] if seed % 4 else costs[0].round(-1)).tolist(),
        "reserve_cost": (costs[1] + 5 if seed % 4 else costs[1].round(-1)).tolist(),
        "deadline_distributions": (weights / weights.sum(axis=1, keepdims=True)).tolist(),
        "capacity_kwh": (step * rng.integers(1, most_steps + 1, evs)).tolist(),
        "energy_step_kwh": step,
        "ev_value": float(rng.choice([0, 1, 15])),
        "max_dispatch_kwh": None if seed % 3 else 2.5 * step,
    }


def valued_keys(seed, slots=3, evs=2, most_steps=2):
    """`random_keys` with a valuation for each EV. Some trips are worth less than the reserves."""
    keys, rng = random_keys(seed, slots, evs, most_steps), np.random.default_rng([seed, 1])
    step, values = keys["energy_step_kwh"], rng.choice([0, 4, 12, 21, 33], evs, replace=False)
    steps = np.append(most_steps, rng.integers(1, most_steps + 1, evs - 1))
    return keys | {
        "capacity_kwh": (step * steps).tolist(),
        "ev_value": values.tolist(),
        "trip_kwh": (step * np.append(1, rng.integers(steps[1:] + 1))).tolist(),
        "trip_value": (values + rng.choice([8, 17, 90], evs)).tolist(),
    }


def valuations(scenario):
    """Each EV's trip, and its values per MWh up to the trip and beyond it."""
    keys = scenario.trip_kwh, scenario.trip_value, scenario.ev_value
    return np.transpose([np.broadcast_to(key, scenario.fleet_size) for key in keys]).tolist()


def valuation(scenario, ev, level_kwh):
    """v_i of Section III-A."""
    trip_kwh, trip_value, ev_value = valuations(scenario)[ev]
    return (trip_value * min(level_kwh, trip_kwh) + ev_value * max(level_kwh - trip_kwh, 0)) / 1000


def bill(shortfall_kwh, price):
    mwh = shortfall_kwh / 1000
    return price * mwh if mwh >= 0 else max(price, 0) * mwh**2 + min(price, 0) * mwh


def deadline_cases(distributions):
    for deadlines in product(*(range(len(row)) for row in distributions)):
        probability = prod(row[slot] for row, slot in zip(distributions, deadlines, strict=True))
        if probability:
            yield deadlines, probability


def limits_kwh(scenario):
    step, most = scenario.step_kwh, scenario.max_dispatch_kwh
    if most is not None:
        return [floor(most / step) * step if step else most] * scenario.slots
    usable = [demand + sum(scenario.capacities_kwh) for demand in scenario.demand_kwh]
    return [ceil(energy / step) * step if step else energy for energy in usable]


def every_schedule(scenario, dispatches, deadlines, value=valuation):
    """(5) by dispatch and storage sequence, and each EV's value by sequence. -1 is absent."""
    step, slots, sequences, worth = scenario.step_kwh, scenario.slots, [], []
    for ev, deadline in enumerate(deadlines):
        levels = np.arange(0, scenario.capacities_kwh[ev] + step / 2, step)
        own = [(0, *used) for used in product(levels, repeat=deadline + 1)]
        sequences.append([used + used[-1:] * (slots - deadline - 1) for used in own])
        at_level = {level: value(scenario, ev, level) for level in levels}
        worth.append([at_level[used[-1]] for used in own])
    totals = np.sum(list(product(*sequences)), axis=1)
    rows = np.unique(np.column_stack([totals, list(product(*worth))]), axis=0)
    totals, values = rows[:, : slots + 1], rows[:, slots + 1 :]
    shortfalls = scenario.demand_kwh + np.diff(totals) - np.array(dispatches)[:, None]
    costs = np.dot(dispatches, scenario.generator_cost)[:, None] / 1000 - values.sum(axis=1)
    for slot, price in enumerate(scenario.reserve_cost):
        energies, places = np.unique(shortfalls[..., slot], return_inverse=True)
        costs = costs + np.array([bill(energy, price) for energy in energies])[places]
    return costs, values


def day_costs(scenario, dispatches, deadlines, value=valuation):
    """(5) for each dispatch under the best of all storage sequences."""
    return every_schedule(scenario, dispatches, deadlines, value)[0].min(axis=1)


def value_range(scenario, dispatch, deadlines):
    """The least and the most that each EV's energy is worth under a cheapest schedule."""
    (costs,), values = every_schedule(scenario, [dispatch], deadlines)
    cheapest = values[costs <= costs.min() + 1e-10]
    return np.array([cheapest.min(axis=0), cheapest.max(axis=0)])


def enumerated_cost(scenario, distributions, absent=None, value=valuation):
    """q*, from every dispatch, every deadline of every EV, and every storage sequence."""
    step = scenario.step_kwh
    dispatches = scenario.dispatch_options_kwh or list(
        product(*(np.arange(0, most + step / 2, step) for most in limits_kwh(scenario)))
    )
    expected = 0
    for deadlines, probability in deadline_cases(distributions):
        present = [-1 if ev == absent else slot for ev, slot in enumerate(deadlines)]
        expected = expected + probability * day_costs(scenario, dispatches, present, value)
    return expected.min()


def programmed_cost(scenario, chords=60):
    """(9) in PuLP, with the squared surplus replaced by chords, and how far that can overstate.

    With whole steps it is a MILP whose chords join the surpluses that can occur, so it is exact.
    """
    problem, step = pulp.LpProblem("storage", pulp.LpMinimize), scenario.step_kwh

    def energy(name, most):
        kind = pulp.LpInteger if step else pulp.LpContinuous
        return (step or 1) * problem.add_variable(name, 0, most / (step or 1), kind)

    limits, fleet_kwh = limits_kwh(scenario), sum(scenario.capacities_kwh)
    dispatch = [energy(f"dispatch_{slot}", most) for slot, most in enumerate(limits)]
    cost, error = pulp.lpDot(scenario.generator_cost, dispatch) / 1000, 0.0
    for case, (deadlines, probability) in enumerate(deadline_cases(scenario.distributions)):
        levels = [0] * len(deadlines)
        for slot, price in enumerate(scenario.reserve_cost):
            demand, before = scenario.demand_kwh[slot], pulp.lpSum(levels)
            for ev, deadline in enumerate(deadlines):
                if slot <= deadline:
                    levels[ev] = energy(f"level_{case}_{slot}_{ev}", scenario.capacities_kwh[ev])
            shortfall = demand - dispatch[slot] + pulp.lpSum(levels) - before
            most = limits[slot] + fleet_kwh + 1
            if step:
                points = demand - np.arange(most // step + 1, -fleet_kwh / step - 1, -1) * step
            else:
                points = np.append(np.linspace(-most, 0, chords + 1), 1)
                error += probability * max(price, 0) * (most / chords / 2000) ** 2
            paid = problem.add_variable(f"bill_{case}_{slot}")
            for left, right in pairwise(points.tolist()):
                slope = (bill(right, price) - bill(left, price)) / (right - left)
                problem += paid >= bill(left, price) + slope * (shortfall - left)
            cost += probability * paid
        for ev, (trip_kwh, trip_value, ev_value) in enumerate(valuations(scenario)):
            for_trip = problem.add_variable(f"trip_{case}_{ev}", 0, trip_kwh)
            problem += for_trip <= levels[ev]
            cost -= (
                probability * (trip_value * for_trip + ev_value * (levels[ev] - for_trip)) / 1000
            )
    problem += 1000 * cost  # in thousandths, to stay clear of the solver's tolerances
    outcome = solve_problem(problem)
    assert outcome.status == "optimal"
    return outcome.value / 1000, error


def fine(scenario, report, departures):
    """(11) to (14) after these reported deadlines."""
    day = len(departures)
    if scenario.payments != "full" or day < scenario.first_fine_day:
        return 0.0
    gap = max(abs(departures.count(slot) / day - share) for slot, share in enumerate(report))
    strayed = gap >= sqrt(log(day**scenario.window_exponent) / day)
    return scenario.fine_scale * day**scenario.fine_exponent * strayed


def best_season(scenario, report, utilities):
    """The best expected return over the tree of all histories. `utilities` is [true][reported]."""
    truth, slots = scenario.distributions[scenario.bidder], range(scenario.slots)

    @cache
    def onward(past):
        if len(past) == scenario.season_days:
            return 0.0
        later = [onward((*past, slot)) - fine(scenario, report, (*past, slot)) for slot in slots]
        return sum(
            truth[true] * max(utilities[true][slot] + later[slot] for slot in slots)
            for true in slots
        )

    return onward(())


def report_cells(scenario):
    """At three slots, reports just beside every point where two lines of (12)'s borders meet.

    Between those lines the fines are the same and the payment is convex, so one of them is best.
    """
    borders = {0.0}
    for day in range(scenario.first_fine_day, scenario.season_days + 1):
        window = sqrt(log(day**scenario.window_exponent) / day)
        borders |= {count / day + sign * window for count in range(day + 1) for sign in (-1, 1)}
    near = [edge + shift for edge in borders for shift in ((-2e-6, 1e-6, 3e-6) if edge else (0,))]
    for first, second in product(near, repeat=2):
        three = [first, second, 1 - first - second]
        if min(three) >= 0:
            yield from (np.roll(three, turn) for turn in range(3))
