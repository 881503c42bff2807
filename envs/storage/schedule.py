"""The cheapest use of the batteries once dispatch and deadlines are known: the policy π* of (9).

Connected EVs can pass energy to each other freely, so only two totals matter in a slot: the energy
kept in EVs that stay, and the energy taken by EVs that leave. Among equally cheap schedules, energy
serves the demand first, then the EVs that leave, and is kept last.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.storage.system import KWH_PER_MWH, System, reserve_bill
from evmarkets.envs.storage.valuation import handed_value

TIE_PER_MWH = 1e-9
KEPT, TAKEN, WORTH = range(3)  # the rows of a plan, and of each slot's workspace
# These kernels allocate nothing. Counting references to their arrays, as numba does without its
# semi-private `_nrt` option, makes a schedule about a tenth slower.
_kernel = kernel(error_model="numpy", _nrt=False)


class ScheduleProblem(NamedTuple):
    """What a schedule depends on."""

    net_kwh: Floats  # (slots,) demand less dispatch
    prices: Floats  # (slots,) of the reserves, per MWh
    leaving_kwh: Floats  # (tiers, slots) capacity whose deadline is each slot
    tier_values: Floats  # (tiers,) per MWh, the highest first
    step_kwh: float  # 0 for continuous levels


class Schedules(NamedTuple):
    """A row for each way in which the deadlines fall."""

    costs: Floats  # (5)
    kept_kwh: Floats  # (rows, slots)
    taken_kwh: Floats
    worth_per_mwh: Floats  # of more energy in each slot; with continuous levels only


def best_schedules(system: System, dispatch_kwh: Floats, leaving_kwh: Floats) -> Schedules:
    """`leaving_kwh`, of shape (rows, tiers, slots), is the capacity whose deadline is each slot."""
    work = workspace(len(dispatch_kwh), leaving_kwh[0].sum(), system.step_kwh)
    net_kwh = system.demand_kwh - dispatch_kwh
    costs, plans = _schedule_each(
        net_kwh, system.reserve_cost, leaving_kwh, system.step_kwh, system.tier_values, work
    )
    costs += system.generator_cost @ dispatch_kwh / KWH_PER_MWH
    return Schedules(costs, plans[:, KEPT], plans[:, TAKEN], plans[:, WORTH])


def workspace(slots: int, fleet_kwh: float, step_kwh: float) -> Floats:
    return np.zeros((slots + 1, 3, round(fleet_kwh / step_kwh) + 1 if step_kwh else 1))


@kernel(error_model="numpy")
def _schedule_each(
    net_kwh: Floats, prices: Floats, leaving_kwh: Floats, step: float, values: Floats, work: Floats
) -> tuple[Floats, Floats]:
    costs, plans = np.empty(len(leaving_kwh)), np.zeros((len(leaving_kwh), 3, len(net_kwh)))
    for row in range(len(costs)):
        problem = ScheduleProblem(net_kwh, prices, leaving_kwh[row], values, step)
        costs[row] = schedule(problem, work, plans[row])
    return costs, plans


@_kernel
def schedule(problem: ScheduleProblem, work: Floats, plan: Floats) -> float:
    """Fill in `plan`, of shape (3, slots), and return (5) without the generator."""
    net_kwh, prices, leaving_kwh, tier_values, step_kwh = problem
    if step_kwh:
        _in_steps(problem, work, plan)
    else:
        _continuously(problem, plan)
    cost = held = 0.0
    for slot in range(len(net_kwh)):
        kept, taken = plan[KEPT, slot], plan[TAKEN, slot]
        cost += reserve_bill(net_kwh[slot] + kept + taken - held, prices[slot])
        cost -= handed_value(taken, slot, leaving_kwh, tier_values)
        held = kept
    return cost


@kernel(error_model="numpy", forceinline=True)
def _room_kwh(leaving_kwh: Floats, tier_values: Floats, slot: int, worth: float) -> float:
    """The capacity that leaves in this slot, and values energy above this worth."""
    room_kwh = 0.0
    for tier in range(len(tier_values)):
        room_kwh += leaving_kwh[tier, slot] if tier_values[tier] > worth else 0.0
    return room_kwh


@_kernel
def _in_steps(problem: ScheduleProblem, work: Floats, plan: Floats) -> None:
    """A dynamic program, in which `work[slot, :, held]` says what to do with so many steps.

    Costs are convex, so each further step simply goes to the best of its three uses.
    """
    net_kwh, prices, leaving_kwh, tier_values, step_kwh = problem
    slots, staying, steps_per_mwh = len(net_kwh), 0, KWH_PER_MWH / step_kwh
    for slot in range(slots - 1, -1, -1):
        # What each step is worth to the EVs that leave, the dearest first, and to later slots.
        to_leaving, to_later, going = work[slots, TAKEN], work[slot + 1, WORTH], 0
        for tier in range(len(tier_values)):
            for _ in range(int(leaving_kwh[tier, slot] / step_kwh + 0.5)):
                to_leaving[going] = tier_values[tier]
                going += 1
        connected, kept, taken = staying + going, 0, 0
        keeps, takes, worths = work[slot, KEPT], work[slot, TAKEN], work[slot, WORTH]
        keeps[0] = takes[0] = 0
        net, price, saved, moved = net_kwh[slot], prices[slot], 0.0, True
        # Start in debt by a full charge of the fleet, the most that the reserves could supply.
        for held in range(1 - connected, connected + 1 if slot else 1):
            if moved:  # a step that went to a battery has left the shortfall as it was
                shortfall = net + (kept + taken - held) * step_kwh
                saved = reserve_bill(shortfall + step_kwh, price) - reserve_bill(shortfall, price)
                saved *= steps_per_mwh
            now = to_leaving[np.uintp(taken)] if taken < going else -np.inf
            later = to_later[np.uintp(kept + 1)] if kept < staying else -np.inf
            moved = False
            if later > max(now, saved) + TIE_PER_MWH:
                kept += 1
            elif now > saved + TIE_PER_MWH:
                taken += 1
            else:
                moved = True
            if held >= 0:
                keeps[held], takes[held], worths[held] = kept, taken, max(saved, now, later)
        staying = connected
    held = 0
    for slot in range(len(net_kwh)):
        plan[TAKEN, slot] = work[slot, TAKEN, held] * step_kwh
        held = int(work[slot, KEPT, held])
        plan[KEPT, slot] = held * step_kwh


@_kernel
def _continuously(problem: ScheduleProblem, plan: Floats) -> None:
    """Solve the convex QP through its dual, the worth of energy in each slot.

    The worth stays as it is from slot to slot, unless the batteries would run empty or full.
    """
    net_kwh, prices, leaving_kwh, tier_values, _ = problem
    connected, largest_net, dearest = 0.0, 0.0, 1.0
    for slot in range(len(net_kwh)):
        connected += _room_kwh(leaving_kwh, tier_values, slot, -np.inf)
        largest_net, dearest = max(largest_net, -net_kwh[slot]), max(dearest, abs(prices[slot]))
    reach = 2 * dearest * (1 + (largest_net + connected) / KWH_PER_MWH)  # no worth is beyond it
    held, worth = 0.0, _worth_at(0.0, 0, -reach, reach, problem)
    for slot in range(len(net_kwh)):
        wanted = sum(_wanted_kwh(worth, slot, problem))
        if slot and wanted < 0:
            worth = _worth_at(0.0, slot, -reach, worth, problem)
        elif slot and wanted > connected:
            worth = _worth_at(connected, slot, worth, reach, problem)
        going = _room_kwh(leaving_kwh, tier_values, slot, -np.inf)
        connected -= going
        tie = TIE_PER_MWH * (1 + abs(worth))
        most_now = _wanted_kwh(worth - tie, slot, problem)[0]
        kept = max(_wanted_kwh(worth + tie, slot, problem)[1], min(held - most_now, connected))
        # Tiers that are worth more than the reserves' price are filled whatever is left over.
        bought = _room_kwh(leaving_kwh, tier_values, slot, prices[slot] + TIE_PER_MWH)
        plan[TAKEN, slot] = min(max(held - net_kwh[slot] - kept, bought), going)
        plan[KEPT, slot], plan[WORTH, slot], held = kept, worth, kept


@kernel(error_model="numpy", forceinline=True)
def _wanted_kwh(worth: float, first: int, problem: ScheduleProblem) -> tuple[float, float]:
    """The stored energy that slot `first` would use at this worth, and that it would pass on."""
    net_kwh, prices, leaving_kwh, tier_values, _ = problem
    now = later = staying = 0.0
    for slot in range(len(net_kwh) - 1, first - 1, -1):
        later = min(max(now + later, 0.0), staying)
        now = net_kwh[slot]
        for tier in range(len(tier_values)):
            staying += leaving_kwh[tier, slot]
            now += leaving_kwh[tier, slot] if worth < tier_values[tier] else 0.0
        if worth > prices[slot]:
            now = -np.inf
        elif prices[slot] <= 0:
            now = np.inf
        elif worth < 0:
            now -= KWH_PER_MWH * worth / (2 * prices[slot])
    return now, later


@_kernel
def _worth_at(
    held_kwh: float, slot: int, low: float, high: float, problem: ScheduleProblem
) -> float:
    """By bisection, the worth at which this slot wants just the energy that is held."""
    while high - low > 0.01 * TIE_PER_MWH * (1 + abs(low)):
        middle = (low + high) / 2
        if sum(_wanted_kwh(middle, slot, problem)) > held_kwh:
            low = middle
        else:
            high = middle
    return high
