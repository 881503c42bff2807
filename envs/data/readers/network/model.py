"""A power network, reduced to what a DC power flow needs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.envs.core.arrays import Floats, Indices


class Polynomial(NamedTuple):
    """A convex cost per hour, with the coefficient of the highest power of MW first."""

    coefficients: Floats

    def at(self, mw: ArrayLike) -> Floats:
        return np.polyval(self.coefficients, np.asarray(mw))

    def slope(self, mw: float) -> float:
        return float(np.polyval(np.polyder(self.coefficients), mw))

    def corners(self, low_mw: float, high_mw: float, segments: int, needed_mw: float) -> Floats:
        """Where to cut the range into straight segments. All above `needed_mw` is one more."""
        if not self.coefficients[:-2].any():
            return np.array([low_mw, high_mw])
        top_mw = needed_mw if low_mw < needed_mw < high_mw else high_mw
        return np.unique(np.r_[np.linspace(low_mw, top_mw, segments + 1), high_mw])


class Piecewise(NamedTuple):
    """A convex cost per hour through points. Its first and last segments extend beyond them."""

    mw: Floats
    cost: Floats

    def at(self, mw: ArrayLike) -> Floats:
        return self._lines(mw).max(axis=-1)

    def slope(self, mw: float) -> float:
        return float(self.slopes[self._lines(mw).argmax()])

    def corners(self, low_mw: float, high_mw: float, segments: int, needed_mw: float) -> Floats:
        return np.r_[low_mw, self.mw[(low_mw < self.mw) & (self.mw < high_mw)], high_mw]

    @property
    def slopes(self) -> Floats:
        return np.diff(self.cost) / np.diff(self.mw)

    def _lines(self, mw: ArrayLike) -> Floats:
        return self.cost[:-1] + self.slopes * (np.asarray(mw)[..., None] - self.mw[:-1])


@dataclass(frozen=True)
class Network:
    """The parts in service. Generators and branches name a bus by its position in `buses`."""

    buses: Indices  # the numbers that the user knows them by
    load_mw: Floats
    shunt_mw: Floats
    reference: int

    generator_bus: Indices
    min_mw: Floats
    max_mw: Floats
    costs: tuple[Polynomial | Piecewise, ...] | None

    from_bus: Indices
    to_bus: Indices
    # A branch carries mw_per_radian × (the angle across it − shift_radians).
    mw_per_radian: Floats
    shift_radians: Floats
    min_flow_mw: Floats
    max_flow_mw: Floats

    notes: tuple[str, ...] = ()  # what was left out of the case, for the user
