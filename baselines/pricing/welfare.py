"""A proven bound on a day's profit, whatever the policy knows and however it prices."""

from collections import defaultdict

from evmarkets.envs.pricing.bounds import Cut, lower_bounds
from evmarkets.envs.pricing.env import StationPricingEnv
from evmarkets.envs.pricing.menu import TIE_TOLERANCE


def profit_bound(env: StationPricingEnv) -> float:
    """No driver pays more than their utility, so profit is at most welfare.

    By weak duality, serving any set of EVs costs at least their energy at the empty station's
    dual prices. Welfare is then a sum over drivers, of whom at most `spots` enter in an hour.
    """
    scenario = env.scenario
    cut = env.sampler.empty_plan(env.day).cuts[0]
    gains_by_hour = defaultdict(list)
    for driver in env.day.drivers:
        hour = int(driver.arrival_hours)
        from_now = Cut(0.0, cut.charge_cost[hour:], cut.discharge_value[hour:])
        costs = lower_bounds(from_now, scenario.ev_battery, env.contracts.axes, driver.level_kwh)
        # Tolerance lets a driver pass up the best contract, and sign at a hair below zero.
        gain = (env.utilities.of(driver) - costs).max() + 2 * TIE_TOLERANCE
        gains_by_hour[hour].append(max(gain, 0.0))
    best = (sorted(gains, reverse=True)[: scenario.spots] for gains in gains_by_hour.values())
    return float(sum(map(sum, best)) - cut.constant)
