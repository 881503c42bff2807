"""Station pricing stated as the paper prints it, with no shortcut and no code from the package."""

import itertools
import math

import pulp

from evmarkets.envs.solvers.models import solve_problem


def station_cost(scenario, prices, solar, battery_level, vehicles):
    """(14), with a binary wherever something could charge and discharge at once."""
    problem = pulp.LpProblem("station", pulp.LpMinimize)
    names, hours = (f"x{n}" for n in itertools.count()), range(len(prices))

    def variables(count, most):
        return [problem.add_variable(next(names), 0, most) for _ in range(count)]

    def one_way(count, most_in, most_out):
        into, out = variables(count, most_in), variables(count, most_out)
        for first, second in zip(into, out, strict=True):
            charging = problem.add_variable(next(names), cat=pulp.LpBinary)
            problem.addConstraint(first <= most_in * charging)
            problem.addConstraint(second <= most_out * (1 - charging))
        return into, out

    bought, sold = (variables(len(hours), scenario.grid_limit_kw) for _ in range(2))
    stored, released = one_way(len(hours), scenario.battery_power_kw, scenario.battery_power_kw)
    ev_out = scenario.ev_discharge_efficiency or scenario.ev_efficiency
    battery_out = scenario.battery_discharge_efficiency or scenario.battery_efficiency
    drawn = [0 for _ in hours]
    for need, stay, throughput, level in vehicles:
        into, out = one_way(
            stay, scenario.ev_power_kw, scenario.ev_discharge_kw or scenario.ev_power_kw
        )
        problem += pulp.lpSum(into) - pulp.lpSum(out) >= need
        problem += pulp.lpSum(into) + pulp.lpSum(out) <= throughput
        for hour in range(stay):
            level = level + into[hour] - out[hour]
            problem += level >= scenario.ev_min_kwh
            problem += level <= scenario.ev_max_kwh
            drawn[hour] += into[hour] * (1 / scenario.ev_efficiency) - out[hour] * ev_out
    level, efficiency = battery_level, scenario.battery_efficiency
    for hour in hours:
        (harvested,) = variables(1, solar[hour])
        level = level + efficiency * (harvested + stored[hour]) - released[hour] * (1 / battery_out)
        problem += level >= 0
        problem += level <= scenario.battery_kwh
        problem += bought[hour] - sold[hour] - drawn[hour] == stored[hour] - released[hour]
    problem += level == scenario.battery_start_kwh
    problem += pulp.lpSum(
        prices[h] * bought[h] - (prices[h] - scenario.sell_discount_per_kwh) * sold[h]
        for h in hours
    )
    outcome = solve_problem(problem)
    return outcome.value if outcome.status == "optimal" else math.inf


def whole_menu(scenario, prices, solar, battery_level, parked, ev_level):
    """(energy, stay, extra use) -> marginal cost, in the order in which drivers break ties."""
    prices, solar = list(map(float, prices)), list(map(float, solar))
    without = station_cost(scenario, prices, solar, battery_level, parked)
    energies = list(range(1, scenario.max_energy_kwh + 1))
    energies += [-energy for energy in energies] if scenario.discharge_contracts else []
    costs = {}
    for stay in range(1, min(scenario.max_stay_hours, len(prices)) + 1):
        for energy in energies:
            for extra in range(scenario.max_extra_use_kwh + 1 if scenario.v2g else 1):
                everyone = [*parked, (energy, stay, abs(energy) + extra, ev_level)]
                cost = station_cost(scenario, prices, solar, battery_level, everyone)
                costs[energy, stay, extra] = cost - without
    return costs


def utility(scenario, driver, energy, stay, extra):
    desired, preferred, noise = driver.desired_kwh, driver.preferred_stay_hours, 0
    if scenario.utility == "additive":
        desired, preferred = scenario.desired_mean_kwh, scenario.preferred_stay_mean_hours
        noise = scenario.utility_noise * driver.noise
    value = 2 * desired * energy - energy**2 if energy <= desired else desired**2
    patience, tau = 0, scenario.patience_hours
    if preferred > stay:
        patience = (math.exp((preferred - stay) / tau) - 1) / (math.exp(preferred / tau) - 1)
    loss = scenario.wear_cost_per_kwh * extra + scenario.overstay_cost_per_hour * max(
        stay - preferred, 0
    )
    if energy < 0:
        value, loss = (
            0,
            loss - energy * (scenario.wear_cost_per_kwh + scenario.recharge_cost_per_kwh),
        )
    return scenario.utility_scale * (value * patience + noise) - loss


def choice(scenario, driver, costs, rates):
    """The contract signed and its price, or (None, 0)."""
    constant, per_kwh, per_hour, per_extra = rates
    prices = {
        (energy, stay, extra): cost
        + constant
        + per_kwh * abs(energy)
        + per_hour * stay
        + per_extra * extra
        for (energy, stay, extra), cost in costs.items()
    }
    surplus = {c: utility(scenario, driver, *c) - price for c, price in prices.items()}
    best = max(surplus.values())
    if best < -1e-5:
        return None, 0
    signed = next(contract for contract, left in surplus.items() if left >= best - 1e-5)
    return signed, prices[signed]
