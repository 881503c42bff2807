"""How both markets compile their loops and round their actions.

Python hands a kernel plain tuples, which the kernel names at once. numba takes about a microsecond
to check the type of a named tuple, which is a large share of a single step.
"""

import numpy as np
from numba.extending import register_jitable

from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.compiled import kernel

# Without checks for division by zero, numba can drop the reference counting inside a loop.
compiled = kernel(error_model="numpy", _nrt=True)
# Counting references to each array of a named tuple would slow a step by half. These functions
# count none, so they must neither allocate nor return an array.
uncounted = kernel(error_model="numpy", forceinline=True, _nrt=False)
# A function that returns views becomes part of its caller, and counts only if that does.
views = kernel(inline="always")
# An equation that compiled loops call on numbers, and other code on arrays.
formula = register_jitable(error_model="numpy")


def rounded_up(exact: Floats) -> Observation:
    """An action in float32. Rounding upwards keeps a demand met, and an indifferent EV signed."""
    action = exact.astype(np.float32)
    return np.where(action < exact, np.nextafter(action, np.float32(1)), action)
