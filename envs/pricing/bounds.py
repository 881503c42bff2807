"""The new EV scheduled alone at dual prices, in closed form.

That bounds every contract's marginal cost from below, and often attains the bound.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.config import Battery, Pair
from evmarkets.envs.pricing.contracts import MenuAxes, Vehicle
from evmarkets.envs.pricing.program import BUY, SELL

_TINY = 1e-9
_ROUNDING = 1e-11


class Cut(NamedTuple):
    """No schedule of the new EV costs the station less than `constant` plus its flows' value."""

    constant: float
    charge_cost: Floats  # (hours,) per kWh into the EV's battery
    discharge_value: Floats  # (hours,) per kWh out of it


class GridTrade(NamedTuple):
    """What a plan buys from the grid and sells to it, and on what terms."""

    prices_per_kwh: Floats  # (hours,) buying prices
    energy_duals: Floats  # (hours,)
    flows: Floats  # (5, hours), by the column kinds of `program`
    sell_discount_per_kwh: float
    limit_kw: float


@kernel()
def schedule_in_slack(trade: GridTrade, battery: Battery, ev: Vehicle) -> tuple[float, Floats]:
    """Try to attain the EV's bound in hours where the grid trades more at the dual price.

    Returns the cost (infinite on failure) and the EV's flows, and changes `trade.flows` in place.
    A feasible plan at the lower bound is optimal, so success needs no solver.
    """
    prices, duals, flows, discount, grid_kw = trade
    stay, power, (eta_in, eta_out) = ev.hours_left, battery.power_kw, battery.efficiencies
    least_gain, most_gain = battery.min_kwh - ev.level_kwh, battery.max_kwh - ev.level_kwh
    order = np.argsort(duals[:stay], kind="mergesort")
    charging, discharging = duals[order] / eta_in, -duals[order[::-1]] * eta_out
    gains, throughput = (max(float(ev.need_kwh), least_gain), most_gain), float(ev.throughput_kwh)
    bound, into, out = _cheapest_schedule(charging, discharging, power, gains, throughput)
    ev_flows, cost = np.zeros((stay, 2)), 0.0
    for way, left, at_bus in ((0, into, 1 / eta_in), (1, out, -eta_out)):
        for hour in order[::-1] if way else order:
            if ev_flows[hour, 0] > 0:
                continue
            for kind, sign, price in ((SELL, -1, prices[hour] - discount), (BUY, 1, prices[hour])):
                if abs(duals[hour] - price) < _ROUNDING:
                    change = sign * at_bus  # of this grid flow, per kWh at the EV
                    slack = grid_kw - flows[kind, hour] if change > 0 else flows[kind, hour]
                    room = power[way] - ev_flows[hour, way]
                    moved = max(min(left, room, slack / abs(change)), 0.0)
                    ev_flows[hour, way] += moved
                    flows[kind, hour] += change * moved
                    cost += price * at_bus * moved
                    left -= moved
        if left > _ROUNDING:
            return np.inf, ev_flows
    gained = np.cumsum(ev_flows[:, 0] - ev_flows[:, 1])
    within_limits = least_gain - _TINY <= gained.min() and gained.max() <= most_gain + _TINY
    return (cost if within_limits and cost <= bound + _ROUNDING else np.inf), ev_flows


@kernel(error_model="numpy")
def lower_bounds(cut: Cut, battery: Battery, axes: MenuAxes, level_kwh: float) -> Floats:
    """The cut's least value for each contract, or infinity where the EV itself cannot meet it.

    The EV is scheduled alone at the cut's prices. Its level is limited only on departure.
    """
    constant, charge_cost, discharge_value = cut
    max_stay, energies, extra_uses = len(axes.stays), axes.energies, axes.extra_uses
    least_gain, most_gain = battery.min_kwh - level_kwh, battery.max_kwh - level_kwh
    power = battery.power_kw
    costs = np.full((max_stay, len(energies), len(extra_uses)), np.inf)
    sorted_costs = np.empty((2, max_stay))
    for stay in range(1, min(max_stay, len(charge_cost)) + 1):
        charging, discharging = sorted_costs[0, :stay], sorted_costs[1, :stay]
        _insert(charging, charge_cost[stay - 1])
        _insert(discharging, -discharge_value[stay - 1])
        for row, energy in enumerate(energies):
            if energy > min(stay * power[0], most_gain) + _TINY:
                continue
            gains, cost, falling = (max(energy, least_gain), most_gain), np.inf, True
            for column in range(len(extra_uses)):
                if falling:
                    before, throughput = cost, abs(energy) + extra_uses[column]
                    cost = _cheapest_schedule(charging, discharging, power, gains, throughput)[0]
                    # Cost is convex in extra use, so once more of it stops paying it never pays.
                    falling = column == 0 or cost < before
                costs[stay - 1, row, column] = cost + constant
    return costs.ravel()


@kernel()
def _insert(ascending: Floats, value: float) -> None:
    """Sort a value into an array whose last place is free."""
    place = len(ascending) - 1
    while place and ascending[place - 1] > value:
        ascending[place] = ascending[place - 1]
        place -= 1
    ascending[place] = value


@kernel(error_model="numpy", forceinline=True)
def _cheapest_schedule(
    charging: Floats, discharging: Floats, power: Pair, gains: Pair, throughput: float
) -> tuple[float, float, float]:
    """The least cost with its total charge and discharge, given each one's sorted hourly costs.

    `gains` are the least and the most that the battery may gain. The cost is convex and piecewise
    linear in the discharge, so walk from kink to kink.
    """
    paid_hours = 0
    while paid_hours < len(charging) and charging[paid_hours] < 0:
        paid_hours += 1
    (in_kw, out_kw), (least_gain, most_gain) = power, gains
    stay, paid_to_take = len(charging), in_kw * paid_hours
    most_out = min(
        out_kw * stay, throughput, in_kw * stay - least_gain, (throughput - least_gain) / 2
    )
    best, out = (np.inf, 0.0, 0.0), 0.0
    while True:
        into = max(min(paid_to_take, throughput - out, most_gain + out), least_gain + out, 0.0)
        cost = _fill(charging, in_kw, into) + _fill(discharging, out_kw, out)
        if cost < best[0]:
            best = (cost, into, out)
        if cost > best[0] + _TINY or out >= most_out:
            return best
        kink = min(most_out, out_kw * (np.floor((out + _TINY) / out_kw) + 1))
        for shift in (least_gain, most_gain, -throughput):
            kink = min(kink, in_kw * (np.floor((out + shift + _TINY) / in_kw) + 1) - shift)
        crossing = (throughput - most_gain) / 2
        out = min(kink, crossing) if crossing > out + _TINY else kink


@kernel(forceinline=True)
def _fill(sorted_costs: Floats, power: float, energy: float) -> float:
    """The cost of moving `energy` in the cheapest hours."""
    total = 0.0
    for hour in range(len(sorted_costs)):
        if energy <= power:
            return total + sorted_costs[hour] * energy
        total += sorted_costs[hour] * power
        energy -= power
    return total
