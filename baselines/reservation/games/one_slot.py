"""Games with one or more types of driver, who are lost if not served at once (A.1, A.2, A.4)."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.reservation.games.counts import poisson, tail_start
from evmarkets.baselines.reservation.games.equilibria import Game
from evmarkets.baselines.reservation.games.limits import MAX_RATE, MAX_SERVERS, check_number
from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.errors import InputError, unknown

Formulas = Literal["exact", "thesis", "thesis-capped"]

MAX_TYPES = 4
MAX_SLOTS = 24
MAX_SERVERS_EACH = 4


class DriverType(NamedTuple):
    """A type of driver in a `TypesGame`, which checks the values.

    Args:
        rate: The mean number of such drivers, from 0 to 100.
        servers: How many each needs at once, at most 4. A tuple gives the need in each of up to 24
            slots, S_m of (A.2).
        utility: The worth of being served.

    Example:
        >>> from evmarkets.baselines.reservation import games
        >>> games.DriverType(3, servers=2)
        DriverType(rate=3, servers=2, utility=1.0)
    """

    rate: float
    servers: int | tuple[int, ...] = 1
    utility: float = 1.0


class TypesGame(Game):
    """Servers are handed out one at a time. A driver who gets fewer than asked is not served.

    The formulas "thesis" are the printed ones as we read them: (A.2) puts the driver at the
    threshold behind all reservations, even later ones of another type, (A.3) draws servers with
    replacement, and (A.14) serves the same share of every type. Where requests just equal the free
    servers, our reading of (A.3) gives a chance above 1, and "thesis-capped" makes that 1.

    Over several slots, (A.2) multiplies each slot's chance of room. We read (A.3) as holding its
    lottery in the driver's first slot only, which gives Lemma 0.2. "exact" takes only types that
    start together and never need more servers later, so that the first slot decides.

    Args:
        servers: The number of servers, from 1 to 100.
        types: One to four types of driver.
        formulas: "exact", "thesis" or "thesis-capped".

    Raises:
        InputError: If an argument is out of range, or "exact" cannot take these types.

    Example:
        >>> from evmarkets.baselines.reservation import games
        >>> game = games.TypesGame(6, [games.DriverType(rate=6)])
        >>> game.fees(0.5).round(4).tolist()
        [0.2406]
    """

    def __init__(
        self, servers: int, types: Sequence[DriverType], formulas: Formulas = "exact"
    ) -> None:
        check_number("servers", servers, 1, MAX_SERVERS, whole=True)
        if formulas not in get_args(Formulas):
            raise unknown("formulas", formulas, get_args(Formulas))
        if not isinstance(types, Sequence) or not all(isinstance(t, DriverType) for t in types):
            raise InputError(f"types must be a list of DriverType, not {types!r:.80}.")
        check_number("The number of types", len(types), 1, MAX_TYPES, whole=True)
        for kind in types:
            check_number("A type's rate", kind.rate, 0, MAX_RATE)
            check_number("A type's utility", kind.utility, 1e-6, 1e6)
        self.servers, self.types, self.formulas = servers, tuple(types), formulas
        self.rates = np.array([kind.rate for kind in types], dtype=float)
        self._needs = needs = _needs_by_slot(types, min(servers, MAX_SERVERS_EACH))
        if formulas == "exact":
            if (np.diff(needs) > 0).any():
                raise InputError(
                    'Types that start late, or need more servers later, need formulas="thesis" '
                    'or "thesis-capped".'
                )
            self._needs = needs[:, :1]
        self._slots = [np.flatnonzero(row).tolist() for row in self._needs]
        self._most_asked = servers + int(needs.max()) * tail_start(self.rates.sum())
        self._lotteries = [self._lottery(row[row > 0][0]) for row in needs]

    def reservations(self, thresholds: ArrayLike) -> Floats:
        """The expected number of each type that reserve and are served, by the game's formulas.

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
        if self.formulas == "exact":
            return super().reservations(thresholds)
        reserving = self.rates * (1 - self._checked(thresholds))
        shares = np.ones(len(reserving))  # (A.13) and (A.14), multiplied over slots as in (A.2)
        for slot, needs in enumerate(self._needs.T):
            others = self._asked(reserving, self._most_asked, slot)
            totals = np.arange(len(others)) + needs[needs > 0, None]
            shares[needs > 0] *= np.minimum(self.servers / totals, 1) @ others
        return reserving * shares

    def _reserving(self, kind: int, lead: float, thresholds: Floats) -> tuple[float, float]:
        ahead = 1 - (np.maximum(thresholds, lead) if self.formulas == "exact" else thresholds)
        chance = self._room(kind, self.rates * ahead, self._slots[kind])
        return chance, chance * self.types[kind].utility

    def _walking_in(self, thresholds: Floats) -> Floats:
        """(A.3)."""
        reserving, chances = self.rates * (1 - thresholds), np.empty(len(thresholds))
        for first in {slots[0] for slots in self._slots}:
            reserved = self._asked(reserving, self.servers, first)
            others = self._asked(self.rates * thresholds, self._most_asked, first)
            for kind, (start, *later) in enumerate(self._slots):
                if start == first:
                    wins = reserved @ self._lotteries[kind] @ others
                    chances[kind] = wins * self._room(kind, reserving, later)
        return np.stack([chances, chances * [kind.utility for kind in self.types]], axis=1)

    def _kinks(self, kind: int, thresholds: Floats) -> Floats:
        return thresholds

    def _room(self, kind: int, ahead: Floats, slots: Sequence[int]) -> float:
        """(A.2): the chance that so many reservations of each type leave room in these slots."""
        spare = self.servers - self._needs[kind]
        return math.prod(float(self._asked(ahead, spare[m] + 1, m).sum()) for m in slots)

    def _asked(self, means: Floats, size: int, slot: int) -> Floats:
        """The chances that so many drivers of each type ask for 0 … size − 1 servers in all."""
        total = np.ones(1)
        for need, mean in zip(self._needs[:, slot].tolist(), means, strict=True):
            if need:
                own = np.zeros(size)
                own[::need] = poisson(mean, len(own[::need]))
                total = np.convolve(total, own)[:size]
        return total

    def _lottery(self, needed: int) -> Floats:
        """A walk-in's chance, by servers reserved (rows) and asked by other walk-ins (columns)."""
        free = self.servers - np.arange(self.servers)[:, None]
        others = np.arange(self._most_asked)
        chance = np.ones((len(free), len(others)))
        for got in range(needed):
            requests = others + needed - got if self.formulas == "exact" else others + 1
            chance *= np.maximum(free - got, 0) / requests
        chance[others + needed < free] = 1.0
        return chance if self.formulas == "thesis" else np.minimum(chance, 1.0)


def _needs_by_slot(types: Sequence[DriverType], most: int) -> Indices:
    """The servers that each type (rows) needs in each slot."""
    rows = [t.servers if isinstance(t.servers, tuple | list) else (t.servers,) for t in types]
    for row in rows:
        check_number("A type's number of slots", len(row), 1, MAX_SLOTS, whole=True)
        for need in row:
            check_number("A type's servers", need, int(len(row) == 1), most, whole=True)
        if not any(row):
            raise InputError(f"A type's servers must be above 0 in some slot, not {row!r:.80}.")
    return np.array([*zip_longest(*rows, fillvalue=0)], dtype=np.int32).T


def four_types(servers: int = 6, rate: float = 6.0, formulas: Formulas = "exact") -> TypesGame:
    """Section A.4: one server, then two, for the first slot; one, then two, for both slots.

    All four start in the first slot and keep their servers, so the second slot refuses nobody and
    only the number of servers tells the types apart. That is Lemma 0.2.

    Args:
        servers: The number of servers, from 2 to 100.
        rate: The mean number of drivers of each type, from 0 to 100.
        formulas: As in `TypesGame`.

    Returns:
        The game, with its types in that order.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> from evmarkets.baselines.reservation import games
        >>> fees = games.four_types().fees(0.5)
        >>> np.allclose(fees[:2], fees[2:])
        True
    """
    return TypesGame(servers, [DriverType(rate, 1), DriverType(rate, 2)] * 2, formulas)
