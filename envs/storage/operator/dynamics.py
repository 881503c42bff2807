"""The operator's day: a step for the dispatch, then a step for the batteries in each slot."""

from functools import lru_cache

import numpy as np
from numba import njit

from evmarkets.envs.core.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.core.dynamics import Batch, Dynamics
from evmarkets.envs.core.splits import Split
from evmarkets.envs.storage.action_scaling import scaled_kwh
from evmarkets.envs.storage.fleet import MAX_SAMPLES, Fleet, drawn_deadline
from evmarkets.envs.storage.operator.config import OperatorScenario
from evmarkets.envs.storage.sampler import EpisodeSampler
from evmarkets.envs.storage.system import (
    KWH_PER_MWH,
    System,
    dispatch_limit_kwh,
    fixed_limits_kwh,
    reserve_bill,
)
from evmarkets.envs.storage.valuation import handed_value

# A copy's state is a table with these rows and a column per slot. MIXED_IN is the day's drawn
# distribution, CONNECTED the capacity in each slot, and PROGRESS holds the step count and the cost.
# From LEAVING on, each tier has a row with its capacity whose deadline is each slot.
DEMAND, GENERATOR, RESERVE, LIMIT, MIXED_IN, CONNECTED, DISPATCH, KEPT, TAKEN, PROGRESS, LEAVING = (
    range(11)
)
# An observation has these entries, and then a block with an entry per slot for each further name.
_NOW = ("day_ahead", "stored", "spare", "staying", "leaving", "reserve_cost_now")
_BLOCKS = (
    "slot",
    "demand",
    "generator_cost",
    "reserve_cost",
    "expected_connected",
    "connected",
    "planned_surplus",
)
_SIGNED = ("spare", "reserve_cost_now", "generator_cost", "reserve_cost", "planned_surplus")
_FIRST_BLOCK = len(_NOW)
_MOST = 10.0


class OperatorDynamics(Dynamics[OperatorScenario]):
    accounts = ("revenue", "cost", "generator_cost", "reserve_cost", "shortfall_kwh", "surplus_kwh")

    def __init__(self, scenario: OperatorScenario, split: Split = "training") -> None:
        calendar, most_outcomes = EpisodeSampler(scenario), scenario.most_outcomes()
        draws_day = scenario.prices_vary
        super().__init__(scenario := calendar.profile(split))
        self.caveats += calendar.caveats
        self.system, self.fleet = system, fleet = System.of(scenario), Fleet.of(scenario)
        slots = range(1, scenario.slots + 1)
        self.action_names = [*(f"dispatch_{slot}" for slot in slots), "keep", "hand_over"]
        ranges = {name: (-_MOST, _MOST) if name in _SIGNED else (0, 1) for name in _NOW + _BLOCKS}
        seen = {name: ranges[name] for name in _NOW} | {
            f"{name}_{slot}": ranges[name] for name in _BLOCKS for slot in slots
        }
        tiers = len(system.tier_values)
        if tiers > 1:  # one tier would only repeat what `connected` says
            seen |= {
                f"tier_{tier + 1}_leaving_{slot}": (0, 1) for tier in range(tiers) for slot in slots
            }
        self.observation_ranges = seen
        self.state_size = (LEAVING + tiers) * scenario.slots
        self._spreads = (scenario.demand_spread, scenario.cost_spread, scenario.deadline_spread)
        self.draws = scenario.fleet_size + (4 * scenario.slots if any(self._spreads) else 0)
        self.draws += draws_day
        limits_kwh = fixed_limits_kwh(scenario)
        self._bases = np.array(
            [[system.demand_kwh, *day, limits_kwh] for day in calendar.costs[split]]
        )
        self._units = (  # of the observed demand, costs and stored energy
            float(system.demand_kwh.max() * (1 + scenario.demand_spread)) or 1.0,
            float(np.abs(calendar.costs["training"]).max(axis=(1, 2)).mean()) or 1.0,
            float(fleet.capacities_kwh.sum()) or 1.0,
        )
        self._terms = system.options_kwh, system.step_kwh, system.tier_values, self._units
        highest = max(np.abs(costs).max() for costs in calendar.costs.values())
        if highest * (1 + scenario.cost_spread) > _MOST * self._units[1]:
            self.caveats.append(
                f"Costs reach {highest:,.0f} per MWh. They are paid in full, but the observation "
                f"shows at most {_MOST * self._units[1]:,.0f}."
            )
        if samples := planning_samples(scenario, most_outcomes):
            self.caveats.append(
                f"stochastic-program plans on {samples:,} samples of the EVs' deadlines here, so "
                "its dispatch is not proved optimal."
            )

    def start(self, batch: Batch, copies: Indices, uniforms: Floats, split: Split) -> None:
        _start(
            *(batch.state, batch.observations, copies, uniforms, self._bases, *self.fleet),
            *(self.system.step_kwh, self._spreads, self._units),
        )

    def advance(self, batch: Batch, copies: Indices, actions: Floats) -> None:
        _advance(*batch, copies, actions, *self._terms)


@lru_cache(maxsize=8)
def planning_samples(scenario: OperatorScenario, most: int) -> int:
    """The number of samples on which (9) is solved, or 0 if it is solved on every outcome."""
    tiers_kwh, own = Fleet.of(scenario)
    uniform = np.full(scenario.slots, 1 / scenario.slots)  # as any draw, it allows every slot
    fleet = Fleet(tiers_kwh, mixed(own, uniform, scenario.deadline_spread))
    return min(most, MAX_SAMPLES) if fleet.has_more_outcomes(most) else 0


@njit(cache=True)
def mixed(own: Floats, mixed_in: Floats, share: float) -> Floats:
    return (1 - share) * own + share * mixed_in


@njit(cache=True)
def spare_kwh(day: Floats, slot: int) -> float:
    """The energy at hand in a slot once its demand is met. Below zero, that much is lacking."""
    held = day[KEPT, slot - 1] if slot else 0.0
    return held + day[DISPATCH, slot] - day[DEMAND, slot]


@njit(cache=True)
def staying_kwh(day: Floats, slot: int) -> float:
    return day[CONNECTED, slot + 1] if slot + 1 < day.shape[1] else 0.0


@njit(cache=True, error_model="numpy", forceinline=True)
def going_kwh(day: Floats, slot: int) -> float:
    """The capacity that leaves after a slot, in all tiers."""
    going = 0.0
    for row in range(LEAVING, len(day)):
        going += day[row, slot]
    return going


@njit(cache=True)
def _cut(seen: float) -> float:
    return min(max(seen, -_MOST), _MOST)


@njit(cache=True, error_model="numpy")
def _start(
    state: Floats,
    observations: Observation,
    copies: Indices,
    uniforms: Floats,
    bases: Floats,
    tiers_kwh: Floats,
    distributions: Floats,
    step_kwh: float,
    spreads: tuple[float, float, float],
    units: tuple[float, float, float],
) -> None:
    (evs, slots), fleet_kwh = distributions.shape, tiers_kwh.sum()
    days, varies = state.reshape(len(state), -1, slots), max(spreads) > 0
    distribution, expected_kwh = np.zeros(slots), np.zeros(slots)
    for index, copy in enumerate(copies):
        day, seen, total = days[copy], observations[copy], 1e-300
        state[copy], seen[:], expected_kwh[:] = 0.0, 0.0, 0.0
        base = bases[int(uniforms[index, -1] * len(bases)) if len(bases) > 1 else 0]
        for slot in range(slots):
            for row in (DEMAND, GENERATOR, RESERVE):
                swing = 2 * uniforms[index, evs + row * slots + slot] - 1 if varies else 0.0
                day[row, slot] = base[row, slot] * (1 + spreads[min(row, 1)] * swing)
            day[LIMIT, slot] = dispatch_limit_kwh(
                day[DEMAND, slot], base[LIMIT, slot], fleet_kwh, step_kwh
            )
            if varies:  # exponential weights, once normalised, are uniform on the simplex
                day[MIXED_IN, slot] = -np.log(1 - uniforms[index, evs + 3 * slots + slot])
                total += day[MIXED_IN, slot]
        for slot in range(slots):
            day[MIXED_IN, slot] /= total
        for ev in range(evs):
            capacity_kwh = 0.0
            for tier in range(tiers_kwh.shape[1]):
                capacity_kwh += tiers_kwh[ev, tier]
            for slot in range(slots):
                distribution[slot] = mixed(distributions[ev, slot], day[MIXED_IN, slot], spreads[2])
                expected_kwh[slot] += capacity_kwh * distribution[slot]
            deadline = drawn_deadline(distribution, uniforms[index, ev])
            for tier in range(tiers_kwh.shape[1]):
                day[LEAVING + tier, deadline] += tiers_kwh[ev, tier]
        seen[0], expected = 1.0, 0.0
        for slot in range(slots - 1, -1, -1):
            day[CONNECTED, slot] = staying_kwh(day, slot) + going_kwh(day, slot)
            expected += expected_kwh[slot]
            entry = _FIRST_BLOCK + slot
            seen[entry + slots] = day[DEMAND, slot] / units[0]
            seen[entry + 2 * slots] = _cut(day[GENERATOR, slot] / units[1])
            seen[entry + 3 * slots] = _cut(day[RESERVE, slot] / units[1])
            seen[entry + 4 * slots] = expected / units[2]


@njit(cache=True, error_model="numpy")
def _advance(
    state: Floats,
    observations: Observation,
    accounts: Floats,
    ended: Flags,
    copies: Indices,
    actions: Floats,
    options_kwh: Floats,
    step_kwh: float,
    tier_values: Floats,
    units: tuple[float, float, float],
) -> None:
    slots = options_kwh.shape[1]
    days = state.reshape(len(state), -1, slots)
    for copy in copies:
        day = days[copy]
        slot = int(day[PROGRESS, 0]) - 1
        value = generator = reserve = shortfall = 0.0
        if slot < 0:
            generator = _dispatch(day, actions[copy], options_kwh, step_kwh)
        else:
            spare, keep, hand_over = spare_kwh(day, slot), actions[copy, -2], actions[copy, -1]
            kept = scaled_kwh(keep, spare, staying_kwh(day, slot), step_kwh)
            taken = scaled_kwh(hand_over, spare - kept, going_kwh(day, slot), step_kwh)
            day[KEPT, slot], day[TAKEN, slot], shortfall = kept, taken, kept + taken - spare  # (3)
            reserve = reserve_bill(shortfall, day[RESERVE, slot])
            value = handed_value(taken, slot, day[LEAVING:], tier_values)
        day[PROGRESS, 0] += 1
        day[PROGRESS, 1] += generator + reserve - value
        paid = value, generator + reserve, generator, reserve, max(shortfall, 0), max(-shortfall, 0)
        for account, amount in enumerate(paid):
            accounts[copy, account] = amount
        ended[copy] = slot + 1 == slots
        _observe(day, slot + 1, units, observations[copy])


@njit(cache=True, error_model="numpy", forceinline=True)
def _dispatch(day: Floats, action: Floats, options_kwh: Floats, step_kwh: float) -> float:
    """Fix the dispatch, at the nearest option if there are any, and return its cost."""
    slots, rounding_kwh = day.shape[1], 0.0 if len(options_kwh) else step_kwh
    for slot in range(slots):
        natural, most = day[DEMAND, slot], day[LIMIT, slot]
        day[DISPATCH, slot] = scaled_kwh(action[slot], natural, most, rounding_kwh)
    nearest, least, cost = -1, np.inf, 0.0
    for option in range(len(options_kwh)):
        distance = 0.0
        for slot in range(slots):
            distance += (options_kwh[option, slot] - day[DISPATCH, slot]) ** 2
        if distance < least:
            nearest, least = option, distance
    for slot in range(slots):
        if nearest >= 0:
            day[DISPATCH, slot] = options_kwh[nearest, slot]
        cost += day[GENERATOR, slot] * day[DISPATCH, slot] / KWH_PER_MWH
    return cost


@njit(cache=True, error_model="numpy", forceinline=True)
def _observe(day: Floats, slot: int, units: tuple[float, float, float], seen: Observation) -> None:
    """Update what has changed on reaching this slot."""
    slots, (_, cost_unit, fleet_kwh) = day.shape[1], units
    for entry in range(_FIRST_BLOCK + slots):
        seen[entry] = 0.0
    if slot == 0:  # the EVs have now reported their deadlines
        for later in range(slots):
            surplus = (day[DISPATCH, later] - day[DEMAND, later]) / fleet_kwh
            seen[_FIRST_BLOCK + 5 * slots + later] = day[CONNECTED, later] / fleet_kwh
            seen[_FIRST_BLOCK + 6 * slots + later] = _cut(surplus)
        for tier in range(len(day) - LEAVING if len(day) > LEAVING + 1 else 0):
            block = _FIRST_BLOCK + (len(_BLOCKS) + tier) * slots
            for later in range(slots):
                seen[block + later] = day[LEAVING + tier, later] / fleet_kwh
    if slot < slots:
        seen[1] = day[KEPT, slot - 1] / fleet_kwh if slot else 0.0
        seen[2] = _cut(spare_kwh(day, slot) / fleet_kwh)
        seen[3], seen[4] = staying_kwh(day, slot) / fleet_kwh, going_kwh(day, slot) / fleet_kwh
        seen[5], seen[_FIRST_BLOCK + slot] = _cut(day[RESERVE, slot] / cost_unit), 1.0
