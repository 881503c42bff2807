"""The energy and regulation market (3.2), as a cost curve for each slot.

Each kWh that the parked EVs could draw in a slot is put to one use: left idle, bought and used,
bought and sold back, or offered as capacity. So the slot's least cost is convex in its load, with
one knee, where all of it is offered as capacity.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.reservation.config import ReservationScenario


class Supply(NamedTuple):
    """Prices, shape (slots,), and the curves that follow from them, per kWh of availability."""

    upward: Flags  # whether the slot has upward regulation, or else downward
    day_ahead_per_kwh: Floats
    real_time_per_kwh: Floats
    capacity_per_kw: Floats
    called_share: float
    loads: Floats  # (slots, 3): no load, the knee and full load
    costs: Floats  # (slots, 3)
    bids: Floats  # (slots, 3, 3): day-ahead energy, real-time energy and capacity at each
    slopes: Floats  # (slots, 2)
    merit_order: Indices  # (2 slots,): positions in the flattened slopes, cheapest first


def supply_for(scenario: ReservationScenario, day_ahead_per_kwh: Floats) -> Supply:
    middles = (np.arange(scenario.slots) + 0.5) / scenario.slots
    upward, called = middles < 0.5, scenario.called_share
    day_ahead = np.broadcast_to(day_ahead_per_kwh, middles.shape).copy()
    real_time = day_ahead + scenario.real_time_amplitude_per_kwh * np.sin(2 * np.pi * middles)
    capacity = np.where(upward, scenario.up_capacity_per_kw, scenario.down_capacity_per_kw)

    knees = np.where(upward, 1 - called, called)
    unit_costs = np.stack([day_ahead, np.where(upward, -real_time, real_time), -capacity], axis=1)
    bids = np.array([_best_bids(*slot) for slot in zip(upward, knees, unit_costs, strict=True)])
    loads = np.stack([np.zeros_like(knees), knees, np.ones_like(knees)], axis=1)
    costs = np.einsum("tkb,tb->tk", bids, unit_costs)
    slopes = np.diff(costs) / np.maximum(np.diff(loads), 1e-300)
    slopes[:, 1] = slopes.max(axis=1)  # also after rounding, and where a piece has no width
    merit_order = np.argsort(slopes.round(12), axis=None, kind="stable").astype(np.int32)
    return Supply(
        upward, day_ahead, real_time, capacity, called, loads, costs, bids, slopes, merit_order
    )


def _best_bids(upward: bool, knee: float, unit_costs: Floats) -> Floats:
    """The cheapest bids that deliver at least nothing, `knee` and 1. (3.2a) allows a surplus."""

    def cheapest(*bids: Floats) -> Floats:
        return min(bids, key=lambda bid: float(bid @ unit_costs))

    day_ahead, real_time, capacity = np.eye(3)
    idle = np.zeros(3)
    if upward:  # (3.2e): only energy bought a day ahead can be sold back or held as capacity
        idle, offered, full = cheapest(idle, day_ahead + real_time), day_ahead + capacity, day_ahead
    else:
        offered, full = capacity, cheapest(day_ahead, real_time)
    if knee == 1:
        full = cheapest(full, offered)
    idle = cheapest(idle, offered, full)
    return np.array([idle, cheapest((1 - knee) * idle + knee * full, offered, full), full])


def bids_for(supply: Supply, available_kwh: Floats, load_kwh: Floats) -> Floats:
    """Day-ahead kWh, real-time kWh and capacity in kW that serve a load. Shape (slots, 3)."""
    slots = zip(available_kwh, load_kwh, supply.loads, supply.bids, strict=True)
    return np.array(
        [[np.interp(load, kwh * at, kwh * bid) for bid in bids.T] for kwh, load, at, bids in slots]
    )
