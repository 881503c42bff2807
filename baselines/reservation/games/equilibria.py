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
    """Thresholds that no driver wants to depart from. Each tuple has an entry per type.

    Attributes:
        classes: Whether "none", "some" or "all" of the type reserve.
        thresholds: The lead above which its drivers reserve.
        fees: The fee that they pay.
        revenue_per_server: The station's expected revenue, over its servers.

    Example:
        >>> from evmarkets.baselines.reservation import games
        >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
        >>> game.equilibria(1.0)[0].classes
        ('none',)
    """

    classes: tuple[str, ...]
    thresholds: tuple[float, ...]
    fees: tuple[float, ...]
    revenue_per_server: float


class Game(ABC):
    """The base of the games. Thresholds and fees are one number per type, or one for all types.

    Attributes:
        servers: The number of servers.
        rates: The mean number of drivers of each type.

    Example:
        >>> from evmarkets.baselines.reservation import games
        >>> isinstance(games.four_types(), games.Game)
        True
    """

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
        """π_AR and π_AR': each type's chance of service at its threshold, reserving and not.

        Args:
            thresholds: The leads above which drivers reserve, from 0 to 1. One per type, or one.

        Returns:
            The chances with a reservation, and those without. Each has shape (types,).

        Raises:
            InputError: If a threshold is out of range, or their number is wrong.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> np.round(game.chances(0.5), 4).tolist()
            [[0.9161], [0.6957]]
        """
        reserving, walking_in = self._prospects(self._checked(thresholds))
        return reserving[:, 0], walking_in[:, 0]

    def fees(self, thresholds: ArrayLike) -> Floats:
        """(A.5) and (A.24): the fees at which the drivers at the thresholds are indifferent.

        At thresholds of 1 these are the fees above which it is an equilibrium that none reserve.

        Args:
            thresholds: The leads above which drivers reserve, from 0 to 1. One per type, or one.

        Returns:
            A fee for each type, in the unit of the utilities.

        Raises:
            InputError: If a threshold is out of range, or their number is wrong.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> game.fees(0.5).round(4).tolist()
            [0.2406]
        """
        return self._fees(self._checked(thresholds))

    def reservations(self, thresholds: ArrayLike) -> Floats:
        """The expected number of each type that reserve and are served.

        Args:
            thresholds: The leads above which drivers reserve, from 0 to 1. One per type, or one.

        Returns:
            A number for each type.

        Raises:
            InputError: If a threshold is out of range, or their number is wrong.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> game.reservations(0.5).round(2).tolist()
            [2.95]
        """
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
        """Expected revenue at the fees that bring these thresholds about.

        Args:
            thresholds: The leads above which drivers reserve, from 0 to 1. One per type, or one.

        Returns:
            The fees times the reservations served, over the number of servers.

        Raises:
            InputError: If a threshold is out of range, or their number is wrong.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> round(game.revenue_per_server(0.5), 4)
            0.1183
        """
        return float(self.fees(thresholds) @ self.reservations(thresholds) / self.servers)

    def equilibria(self, fees: ArrayLike) -> list[Equilibrium]:
        """The equilibria at these fees, highest revenue first.

        Roots are sought from evenly spaced thresholds, so two that almost touch can be missed.

        Args:
            fees: One per type, or one for all.

        Returns:
            Each equilibrium that was found.

        Raises:
            InputError: If a fee is not a finite number, or their number is wrong.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> [found.classes for found in game.equilibria(0.2)]
            [('some',), ('some',), ('none',)]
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

        It is found by a scan and local search.

        Args:
            kind: The type's position, from 0.
            others: Thresholds at which the other types are held, as in (A.6) and (A.7). The
                type's own entry is ignored. If None they vary too, as in (A.11) and (A.12).

        Returns:
            The fee, in the unit of the utilities.

        Raises:
            InputError: If there is no such type, or a threshold is wrong.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(12, [games.DriverType(6), games.DriverType(3, servers=2)])
            >>> round(game.highest_fee(0, others=0), 3)  # when all of the second type reserve
            0.349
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
        """(A.10): the one fee for all types above which it is an equilibrium that none reserve.

        Returns:
            The highest of `fees(1)`.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> round(game.no_reservation_fee(), 4)
            0.1606
        """
        return float(self.fees(1).max())

    def best_fees(self, common_threshold: bool = False) -> Equilibrium:
        """Differentiated rates: the equilibrium of highest revenue, by a scan and local search.

        Args:
            common_threshold: Whether all types must have the same threshold.

        Returns:
            The best equilibrium that was found, with the fees that bring it about.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> round(game.best_fees().revenue_per_server, 4)
            0.1368
        """
        size = 1 if common_threshold else len(self.rates)

        def revenue(levels: Floats) -> float:
            return self.revenue_per_server(np.resize(levels, len(self.rates)))

        levels = np.resize(_maximise(revenue, size), len(self.rates))
        return self._equilibrium(levels, self._fees(levels))

    def best_fixed_fee(self) -> Equilibrium:
        """A fixed rate: the same with one fee for all types, by a scan that is refined twice.

        Returns:
            The best equilibrium that was found. Its fees are all equal.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
            >>> round(game.best_fixed_fee().revenue_per_server, 3)
            0.137
        """
        low, high = 0.0, max(self._fees(levels).max() for levels in _starts(len(self.rates), 21))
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
            for start in (*_starts(free.sum(), 4), one_walks_in):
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
    """The thresholds of highest value: the best of evenly spaced ones, improved by local search."""
    start, options = max(_starts(size, 21), key=value), {"xatol": 1e-6, "fatol": 1e-12}
    best = minimize(
        lambda x: -value(x), start, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options
    )
    return np.asarray(best.x)


def _starts(size: int, points: int) -> list[Floats]:
    """Starting thresholds: all combinations for up to two types, and equal ones for more."""
    axis = (np.arange(points) + 0.5) / points
    if size > 2:
        return [np.full(size, level) for level in axis]
    return [np.array(levels) for levels in product(axis, repeat=size)]
