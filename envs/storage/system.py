"""The power system on one day, and what its energy costs."""

from typing import NamedTuple, Self

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.storage.config import StorageScenario

KWH_PER_MWH = 1000.0


class System(NamedTuple):
    """Arrays have an entry per slot, and costs are per MWh."""

    demand_kwh: Floats
    generator_cost: Floats
    reserve_cost: Floats
    max_dispatch_kwh: Floats
    step_kwh: float  # 0 for continuous levels
    tier_values: Floats  # (tiers,) of energy that EVs leave with, the highest first
    options_kwh: Floats  # (options, slots); no rows if dispatch is free

    @classmethod
    def of(cls, scenario: StorageScenario) -> Self:
        fleet_kwh, step_kwh = scenario.capacities_kwh.sum(), scenario.step_kwh
        limits = zip(scenario.demand_kwh, fixed_limits_kwh(scenario), strict=True)
        return cls(
            np.array(scenario.demand_kwh),
            np.array(scenario.generator_cost),
            np.array(scenario.reserve_cost),
            np.array([dispatch_limit_kwh(*each, fleet_kwh, step_kwh) for each in limits]),
            step_kwh,
            scenario.tier_values,
            np.array(scenario.dispatch_options_kwh).reshape(-1, scenario.slots),
        )


def fixed_limits_kwh(scenario: StorageScenario) -> Floats:
    """The highest dispatch that the keys allow in each slot, or infinity."""
    if scenario.dispatch_options_kwh:
        return np.max(scenario.dispatch_options_kwh, axis=0)
    limit, step = scenario.max_dispatch_kwh, scenario.step_kwh
    if limit is not None and step:
        limit = step * np.floor(limit / step + 1e-9)
    return np.full(scenario.slots, np.inf if limit is None else limit)


@kernel()
def dispatch_limit_kwh(
    demand_kwh: float, fixed_limit_kwh: float, fleet_kwh: float, step_kwh: float
) -> float:
    """Without a fixed limit, all that the slot could use: more pays only at a negative cost."""
    if fixed_limit_kwh < np.inf:
        return fixed_limit_kwh
    usable = demand_kwh + fleet_kwh
    return step_kwh * np.ceil(usable / step_kwh - 1e-9) if step_kwh else usable


@kernel()
def reserve_bill(shortfall_kwh: float, cost_per_mwh: float) -> float:
    """c_s of Section V: linear in a shortfall, and quadratic in a surplus.

    At a negative price a surplus is sold at that price. This keeps the bill convex, which every
    solver of this market relies on.
    """
    shortfall_mwh = shortfall_kwh * (1 / KWH_PER_MWH)
    if shortfall_mwh < 0 and cost_per_mwh > 0:
        return cost_per_mwh * shortfall_mwh * shortfall_mwh
    return cost_per_mwh * shortfall_mwh
