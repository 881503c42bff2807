"""A dispatch problem's limits, and the search for the one that a solution breaks most."""

from typing import NamedTuple

from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.compiled import kernel

TOLERANCE_MW = 1e-9
_DRIFT_MW = 1e-6  # far above the rounding that running sums of flows gather
# For kernels that allocate nothing. Counting references to their arrays, as numba does without its
# semi-private `_nrt` option, makes a dispatch about a tenth slower.
inner_kernel = kernel(error_model="numpy", _nrt=False)


class Model(NamedTuple):
    """What all problems of a batch share."""

    factors: Floats  # (buses, limits)
    low: Floats  # (limits,)
    high: Floats  # (limits,)
    bus: Indices  # (columns,)
    sign: Floats  # (columns,)


class Flows(NamedTuple):
    """The last solution that was searched. Zeros in the first two start afresh."""

    net_mw: Floats  # (buses,)
    levels: Floats  # (limits,) running sums
    new_mw: Floats  # (buses,) room for the next solution


@inner_kernel
def most_broken(model: Model, flows: Flows, x: Floats, load: Floats) -> int:
    """The limit that `x` breaks most, or −1.

    A pivot changes few buses, so running sums find the suspects. Those are then summed afresh,
    which keeps the answer independent of the sums' rounding.
    """
    factors, low, high = model.factors, model.low, model.high
    net, levels, new = flows.net_mw, flows.levels, flows.new_mw
    for bus in range(len(load)):
        new[bus] = -load[bus]
    for j in range(len(model.bus)):
        if x[j] != 0:
            new[model.bus[j]] += model.sign[j] * x[j]
    for bus in range(len(load)):
        change, net[bus] = new[bus] - net[bus], new[bus]
        if change != 0:
            for limit in range(len(levels)):
                levels[limit] += change * factors[bus, limit]
    suspect = TOLERANCE_MW
    for limit in range(len(levels)):
        suspect = max(suspect, low[limit] - levels[limit], levels[limit] - high[limit])
    broken, worst = -1, TOLERANCE_MW
    for limit in range(len(levels)):
        if max(low[limit] - levels[limit], levels[limit] - high[limit]) > suspect - _DRIFT_MW:
            level = 0.0
            for bus in range(len(load)):
                level += net[bus] * factors[bus, limit]
            excess = max(low[limit] - level, level - high[limit])
            if excess > worst:
                broken, worst = limit, excess
    return broken
