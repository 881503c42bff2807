"""What all the games share: fee curves, revenue and equilibria, from a game's probabilities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize, root

from evmarkets.baselines.reservation.games.limits import check_number
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import InputError

_TOLERANCE = 1e-9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Equilibrium(NamedTuple):
    """Each tuple has an entry per type. `classes` says if "none", "some" or "all" reserve."""

    classes: tuple[str, ...]
    thresholds: tuple[float, ...]
    fees: tuple[float, ...]
    revenue_per_server: float


class Game(ABC):
    """Thresholds and fees are one number per type, or one number for all types."""

    servers: int
    rates: Floats  # mean number of drivers of each type

    @abstractmethod
    def _reserving(self, kind: int, lead: float, thresholds: Floats) -> tuple[float, float]:
        """The chance of service, and expected utility, of a driver who reserves at this lead."""

    @abstractmethod
    def _walking_in(self, thresholds: Floats) -> Floats:
        """The same for a walk-in of each type. Shape (types, 2)."""

    @abstractmethod
    def _kinks(self, kind: int, thresholds: Floats) -> Floats:
        """The leads at which `_reserving` is not smooth."""

    def chances(self, thresholds: ArrayLike) -> tuple[Floats, Floats]:
        """π_AR and π_AR': each type's chance of service at its threshold, reserving and not."""
        reserving, walking_in = self._prospects(self._checked(thresholds))
        return reserving[:, 0], walking_in[:, 0]

    def fees(self, thresholds: ArrayLike) -> Floats:
        """(A.5) and (A.24): the fees at which the drivers at the thresholds are indifferent.

        At thresholds of 1 these are the fees above which it is an equilibrium that none reserve.
        """
        return self._fees(self._checked(thresholds))

    def reservations(self, thresholds: ArrayLike) -> Floats:
        """The expected number of each type that reserve and are served."""
        levels = self._checked(thresholds)
        served = np.zeros(len(levels))
        for kind, lowest in enumerate(levels):
            edges = np.unique(np.clip([0, 1, *self._kinks(kind, levels)], lowest, 1))
            for start, width in zip(edges, np.diff(edges), strict=False):
                leads = start + width * (_NODES + 1) / 2
                chances = [self._reserving(kind, lead, levels)[0] for lead in leads]
                served[kind] += width / 2 * _WEIGHTS @ chances
        return self.rates * served

    def revenue_per_server(self, thresholds: ArrayLike) -> float:
        """Expected revenue at the fees that bring these thresholds about."""
        return float(self.fees(thresholds) @ self.reservations(thresholds) / self.servers)

    def equilibria(self, fees: ArrayLike) -> list[Equilibrium]:
        """The equilibria at these fees, highest revenue first.

        Roots are sought from a grid, so two that almost touch can be missed.
        """
        posted = self._per_type("fees", fees)
        found: list[Floats] = []
        patterns = product((0.0, 1.0, np.nan), repeat=len(posted))
        # Corners come first, so that a root at 0 or 1 is classed as "all" or "none".
        for pattern in sorted(patterns, key=lambda pattern: np.isnan(pattern).sum()):
            for levels in self._completions(np.array(pattern), posted):
                gain = self._fees(levels) - posted  # from reserving, at the threshold
                stays = ((gain < _TOLERANCE) | (levels == 0)) & (
                    (gain > -_TOLERANCE) | (levels == 1)
                )
                if stays.all() and not any(np.allclose(levels, old, atol=1e-5) for old in found):
                    found.append(levels)
        results = (self._equilibrium(levels, posted) for levels in found)
        return sorted(results, key=lambda result: -result.revenue_per_server)

    def highest_fee(self, kind: int, others: ArrayLike | None = None) -> float:
        """The highest fee at which a type's driver at the threshold is indifferent.

        It is found by grid and local search.

        Args:
            kind: The type's position, from 0.
            others: Thresholds at which the other types are held, as in (A.6) and (A.7). The
                type's own entry is ignored. If None they vary too, as in (A.11) and (A.12).

        Returns:
            The fee, in the unit of the utilities.

        Example:
            `game.highest_fee(0, others=0)` is the limit for type 1 when all of type 2 reserve.
        """
        count = len(self.rates)
        check_number("kind", kind, 0, count - 1, whole=True)
        free = np.full(count, True) if others is None else np.arange(count) == kind
        levels = self._checked(0 if others is None else others)

        def fee(values: Floats) -> float:
            levels[free] = values
            return float(self._fees(levels)[kind])

        return fee(_maximise(fee, int(free.sum())))

    def no_reservation_fee(self) -> float:
        """(A.10): the one fee for all types above which it is an equilibrium that none reserve."""
        return float(self.fees(1).max())

    def best_fees(self, common_threshold: bool = False) -> Equilibrium:
        """Differentiated rates: the equilibrium of highest revenue, by grid and local search."""
        size = 1 if common_threshold else len(self.rates)

        def revenue(levels: Floats) -> float:
            return self.revenue_per_server(np.resize(levels, len(self.rates)))

        levels = np.resize(_maximise(revenue, size), len(self.rates))
        return self._equilibrium(levels, self._fees(levels))

    def best_fixed_fee(self) -> Equilibrium:
        """A fixed rate: the same with one fee for all types, by a grid that is refined twice."""
        low, high = 0.0, max(self._fees(levels).max() for levels in _grid(len(self.rates), 21))
        found = []
        for _ in range(3):
            found += [each for fee in np.linspace(low, high, 17) for each in self.equilibria(fee)]
            best = max(found, key=lambda result: result.revenue_per_server)
            low, high = best.fees[0] + (high - low) / 16 * np.array([-1, 1])
        return best

    def _prospects(self, levels: Floats) -> tuple[Floats, Floats]:
        reserving = [self._reserving(kind, lead, levels) for kind, lead in enumerate(levels)]
        return np.array(reserving), self._walking_in(levels)

    def _fees(self, levels: Floats) -> Floats:
        reserving, walking_in = self._prospects(levels)
        return (reserving[:, 1] - walking_in[:, 1]) / reserving[:, 0]

    def _completions(self, pattern: Floats, fees: Floats) -> Iterator[Floats]:
        """Thresholds with each NaN replaced so that its type may be indifferent."""
        free = np.isnan(pattern)

        def filled(values: ArrayLike) -> Floats:
            levels = pattern.copy()
            levels[free] = np.clip(values, 0, 1)
            return levels

        def gains(values: Floats | float) -> Floats:
            # Past the ends the excess keeps a slope, so that the root finder turns back.
            return (self._fees(filled(values)) - fees)[free] + values - np.clip(values, 0, 1)

        if not free.any():
            yield pattern
        elif free.sum() == 1:
            points = np.linspace(0, 1, 65)
            positive = np.array([gains(point)[0] > 0 for point in points])
            for index in np.flatnonzero(np.diff(positive)):
                yield filled(brentq(lambda x: gains(x)[0], *points[index : index + 2]))
        else:
            # In a crowded game fees are flat, except where about one driver walks in.
            one_walks_in = np.full(free.sum(), 1 / max(self.rates.sum(), 2))
            for start in (*_grid(free.sum(), 4), one_walks_in):
                yield filled(root(gains, start, options={"maxfev": 60, "xtol": 1e-11}).x)

    def _equilibrium(self, levels: Floats, fees: Floats) -> Equilibrium:
        classes = tuple({0: "all", 1: "none"}.get(level, "some") for level in levels)
        revenue = float(fees @ self.reservations(levels) / self.servers)
        return Equilibrium(classes, tuple(levels.tolist()), tuple(fees.tolist()), revenue)

    def _checked(self, thresholds: ArrayLike) -> Floats:
        levels = self._per_type("thresholds", thresholds)
        if ((levels < 0) | (levels > 1)).any():
            raise InputError(f"thresholds must be from 0 to 1, not {thresholds!r:.80}.")
        return levels

    def _per_type(self, name: str, values: ArrayLike) -> Floats:
        try:
            return np.broadcast_to(np.asarray_chkfinite(values, float), self.rates.shape).copy()
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be one finite number, or one for each of the {len(self.rates)} "
                f"types, not {values!r:.80}."
            ) from None


def _maximise(value: Callable[[Floats], float], size: int) -> Floats:
    """The thresholds of highest value: the best of a grid, improved by local search."""
    start, options = max(_grid(size, 21), key=value), {"xatol": 1e-6, "fatol": 1e-12}
    best = minimize(
        lambda x: -value(x), start, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options
    )
    return np.asarray(best.x)


def _grid(size: int, points: int) -> list[Floats]:
    """Starting thresholds: a full grid for up to two types, and its diagonal for more."""
    axis = (np.arange(points) + 0.5) / points
    if size > 2:
        return [np.full(size, level) for level in axis]
    return [np.array(levels) for levels in product(axis, repeat=size)]
