"""Turns an exact action into the float32 that is played."""

import numpy as np

from evmarkets.envs.arrays import Floats, Observation


def rounded_up(exact: Floats) -> Observation:
    """Rounding upwards keeps a demand met, and an indifferent EV on its item."""
    action = exact.astype(np.float32)
    return np.where(action < exact, np.nextafter(action, np.float32(1)), action)
