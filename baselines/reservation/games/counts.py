"""Poisson counts of drivers."""

import numpy as np
from scipy.special import gammaln, xlogy

from evmarkets.envs.core.arrays import Floats


def poisson(mean: float, size: int) -> Floats:
    """The chances of 0 … size − 1."""
    counts = np.arange(size)
    return np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))


def capped_mean(mean: float, cap: int) -> float:
    """The mean of the smaller of a Poisson variable and `cap`."""
    return float(cap - poisson(mean, cap) @ np.arange(cap, 0, -1))


def tail_start(mean: float) -> int:
    """A count that a Poisson variable reaches with a chance below 1e-15."""
    return int(mean + 9 * mean**0.5 + 15)
