"""How both markets compile their loops and round their actions."""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from evmarkets.envs.core.arrays import Floats, Observation

# Without checks for division by zero, numba can drop the reference counting inside a loop.
compiled = njit(cache=True, error_model="numpy")
# An equation that compiled loops call on numbers, and other code on arrays.
formula = register_jitable(error_model="numpy")


def rounded_up(exact: Floats) -> Observation:
    """An action in float32. Rounding upwards keeps a demand met, and an indifferent EV signed."""
    action = exact.astype(np.float32)
    return np.where(action < exact, np.nextafter(action, np.float32(1)), action)
