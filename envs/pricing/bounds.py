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


def costs_alone(
    prices_per_kwh: Floats, battery: Battery, axes: MenuAxes, level_kwh: float
) -> Floats:
    """Each contract's cost at these hours' prices, as if the grid traded any amount at them.

    Where it does, these are the marginal costs of contracts that only charge.
    """
    eta_in, eta_out = battery.efficiencies
    cut = Cut(0.0, prices_per_kwh / eta_in, prices_per_kwh * eta_out)
    return lower_bounds(cut, battery, axes, level_kwh)


@kernel()
def schedule_in_slack(trade: GridTrade, battery: Battery, ev: Vehicle) -> tuple[float, Floats]:
    """The cost and the EV's flows that `fill_slack` finds."""
    ev_flows = np.empty((ev.hours_left, 2))
    return fill_slack(trade, battery, ev, ev_flows, np.empty((3, ev.hours_left))), ev_flows


@kernel(error_model="numpy", _nrt=False)
def fill_slack(
    trade: GridTrade, battery: Battery, ev: Vehicle, ev_flows: Floats, work: Floats
) -> float:
    """Try to attain the EV's bound in hours where the grid trades more at the dual price.

    Returns the cost (infinite on failure), and changes `trade.flows` and `ev_flows` in place.
    A feasible plan at the lower bound is optimal, so success needs no solver.
    """
    prices, duals, flows, discount, grid_kw = trade
    stay, power, (eta_in, eta_out) = ev.hours_left, battery.power_kw, battery.efficiencies
    least_gain, most_gain = battery.min_kwh - ev.level_kwh, battery.max_kwh - ev.level_kwh
    order, charging, discharging = work[0, :stay], work[1, :stay], work[2, :stay]
    for hour in range(stay):  # a stable sort by the dual price
        place = hour
        while place and duals[int(order[place - 1])] > duals[hour]:
            order[place], place = order[place - 1], place - 1
        order[place] = hour
        ev_flows[hour, 0] = ev_flows[hour, 1] = 0.0
    for place in range(stay):
        charging[place] = duals[int(order[place])] / eta_in
        discharging[place] = -duals[int(order[stay - 1 - place])] * eta_out
    gains, throughput = (max(float(ev.need_kwh), least_gain), most_gain), float(ev.throughput_kwh)
    bound, into, out = _cheapest_schedule(charging, discharging, power, gains, throughput)
    cost = 0.0
    for way, left, at_bus in ((0, into, 1 / eta_in), (1, out, -eta_out)):
        for place in range(stay if left else 0):
            hour = int(order[stay - 1 - place if way else place])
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
            return np.inf
    gained = 0.0
    for hour in range(stay):
        gained += ev_flows[hour, 0] - ev_flows[hour, 1]
        if not least_gain - _TINY <= gained <= most_gain + _TINY:
            return np.inf
    return cost if cost <= bound + _ROUNDING else np.inf


@kernel(error_model="numpy")
def lower_bounds(cut: Cut, battery: Battery, axes: MenuAxes, level_kwh: float) -> Floats:
    """The cut's least value for each contract, or infinity where the EV itself cannot meet it.

    The EV is scheduled alone at the cut's prices. Its level is limited only on departure.
    """
    constant, charge_cost, discharge_value = cut
    max_stay, energies = len(axes.stays), axes.energies
    costs = np.full((max_stay, len(energies), len(axes.extra_uses)), np.inf)
    sorted_costs = np.empty((2, max_stay))
    for stay in range(1, min(max_stay, len(charge_cost)) + 1):
        charging, discharging = sorted_costs[0, :stay], sorted_costs[1, :stay]
        insert(charging, charge_cost[stay - 1])
        insert(discharging, -discharge_value[stay - 1])
        for row, energy in enumerate(energies):
            if fits(battery, energy, stay, level_kwh):
                bound_uses(costs[stay - 1, row], charging, discharging, battery, energy, level_kwh)
    return costs.ravel() + constant


@kernel(forceinline=True, _nrt=False)
def fits(battery: Battery, energy_kwh: float, stay_hours: int, level_kwh: float) -> bool:
    """Whether the EV can take this energy in this time."""
    return energy_kwh <= min(stay_hours * battery.power_kw[0], battery.max_kwh - level_kwh) + _TINY


@kernel(error_model="numpy", forceinline=True, _nrt=False)
def bound_uses(
    costs: Floats,
    charging: Floats,
    discharging: Floats,
    battery: Battery,
    energy_kwh: float,
    level_kwh: float,
) -> None:
    """Write the bound for 0, 1, … kWh of extra use, given a stay's sorted hourly costs."""
    gains = max(energy_kwh, battery.min_kwh - level_kwh), battery.max_kwh - level_kwh
    cost, falling = np.inf, True
    for extra_use in range(len(costs)):
        if falling:
            before, throughput = cost, abs(energy_kwh) + extra_use
            cost = _cheapest_schedule(charging, discharging, battery.power_kw, gains, throughput)[0]
            # Cost is convex in extra use, so once more of it stops paying it never pays.
            falling = extra_use == 0 or cost < before
        costs[extra_use] = cost


@kernel(forceinline=True, _nrt=False)
def insert(ascending: Floats, value: float) -> None:
    """Sort a value into an array whose last place is free."""
    place = len(ascending) - 1
    while place and ascending[place - 1] > value:
        ascending[place] = ascending[place - 1]
        place -= 1
    ascending[place] = value


@kernel(error_model="numpy", forceinline=True, _nrt=False)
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


@kernel(forceinline=True, _nrt=False)
def _fill(sorted_costs: Floats, power: float, energy: float) -> float:
    """The cost of moving `energy` in the cheapest hours."""
    total = 0.0
    for hour in range(len(sorted_costs)):
        if energy <= power:
            return total + sorted_costs[hour] * energy
        total += sorted_costs[hour] * power
        energy -= power
    return total
