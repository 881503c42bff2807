"""Games with one or more types of driver, who are lost if not served at once (A.1, A.2, A.4)."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.reservation.games.counts import poisson, tail_start
from evmarkets.baselines.reservation.games.equilibria import Game
from evmarkets.baselines.reservation.games.limits import MAX_RATE, MAX_SERVERS, check_number
from evmarkets.envs.arrays import Floats
from evmarkets.envs.errors import InputError, unknown

Formulas = Literal["exact", "thesis", "thesis-capped"]

MAX_TYPES = 4
MAX_SERVERS_EACH = 4


class DriverType(NamedTuple):
    rate: float  # the mean number of such drivers
    servers: int = 1  # that each needs at once
    utility: float = 1.0  # of being served


class TypesGame(Game):
    """Servers are handed out one at a time. A driver who gets fewer than asked is not served.

    The formulas "thesis" approximate that rule: (A.2) puts the driver at the threshold behind all
    reservations, even later ones of another type, (A.3) draws servers with replacement, and (A.14)
    serves the same share of every type. Where requests just equal the free servers, (A.3) gives a
    chance above 1, and "thesis-capped" makes that 1.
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
            most = min(servers, MAX_SERVERS_EACH)
            check_number("A type's servers", kind.servers, 1, most, whole=True)
            check_number("A type's utility", kind.utility, 1e-6, 1e6)
        self.servers, self.types, self.formulas = servers, tuple(types), formulas
        self.rates = np.array([kind.rate for kind in types], dtype=float)
        self._most_asked = servers + max(t.servers for t in types) * tail_start(self.rates.sum())
        self._lotteries = [self._lottery(kind.servers) for kind in types]

    def reservations(self, thresholds: ArrayLike) -> Floats:
        if self.formulas == "exact":
            return super().reservations(thresholds)
        reserving = self.rates * (1 - self._checked(thresholds))
        others = self._asked(reserving, self._most_asked)
        totals = np.arange(len(others)) + np.array([[kind.servers] for kind in self.types])
        return reserving * (np.minimum(self.servers / totals, 1) @ others)

    def _reserving(self, kind: int, lead: float, thresholds: Floats) -> tuple[float, float]:
        ahead = 1 - (np.maximum(thresholds, lead) if self.formulas == "exact" else thresholds)
        own = self.types[kind]
        chance = float(self._asked(self.rates * ahead, self.servers - own.servers + 1).sum())
        return chance, chance * own.utility

    def _walking_in(self, thresholds: Floats) -> Floats:
        reserved = self._asked(self.rates * (1 - thresholds), self.servers)
        others = self._asked(self.rates * thresholds, self._most_asked)
        chances = np.array([reserved @ lottery @ others for lottery in self._lotteries])
        return np.stack([chances, chances * [kind.utility for kind in self.types]], axis=1)

    def _kinks(self, kind: int, thresholds: Floats) -> Floats:
        return thresholds

    def _asked(self, means: Floats, size: int) -> Floats:
        """The chances that so many drivers of each type ask for 0 … size − 1 servers in all."""
        total = np.ones(1)
        for kind, mean in zip(self.types, means, strict=True):
            own = np.zeros(size)
            own[:: kind.servers] = poisson(mean, len(own[:: kind.servers]))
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


def four_types(servers: int = 6, rate: float = 6.0, formulas: Formulas = "exact") -> TypesGame:
    """Section A.4: one server, then two, for the first slot; one, then two, for both slots.

    All four start in the first slot and keep their servers, so the second slot refuses nobody and
    only the number of servers tells the types apart. That is Lemma 0.2.
    """
    return TypesGame(servers, [DriverType(rate, 1), DriverType(rate, 2)] * 2, formulas)
