"""The game with two slots, in which a driver who misses the first waits for the second (A.3)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.baselines.reservation.games.counts import capped_mean, poisson, tail_start
from evmarkets.baselines.reservation.games.equilibria import Game
from evmarkets.baselines.reservation.games.limits import MAX_RATE, MAX_SERVERS, check_number
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import InputError


class TwoSlotGame(Game):
    """The two types are the drivers of each slot. Service is worth 1, or 1 − slot_length² if late.

    The thesis omits the probabilities, so they follow from its rules. A reservation that the first
    slot cannot hold competes for the second by its time of booking. Walk-ins who have waited come
    after all reservations, and before the second slot's own walk-ins.

    Args:
        servers: The number of servers, from 1 to 100.
        rates: The mean number of drivers of each slot, from 0 to 100.
        slot_length: A slot's length as a share of the longest lead time, from 0 to 1.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> from evmarkets.baselines.reservation import games
        >>> game = games.TwoSlotGame(6, rates=(6, 6), slot_length=0.49)
        >>> game.fees(0.2).round(4).tolist()
        [0.2043, 0.2898]
    """

    def __init__(self, servers: int, rates: Sequence[float], slot_length: float) -> None:
        check_number("servers", servers, 1, MAX_SERVERS, whole=True)
        if not isinstance(rates, Sequence | np.ndarray) or len(rates) != 2:
            raise InputError(f"rates must be two numbers, one for each slot, not {rates!r:.80}.")
        for rate in rates:
            check_number("A rate", rate, 0, MAX_RATE)
        check_number("slot_length", slot_length, 0, 1)
        self.servers, self.rates, self.slot_length = servers, np.array(rates, float), slot_length
        self._late_utility = 1 - slot_length**2  # (A.27)
        self._size = 2 * servers + tail_start(self.rates.sum())

    def capped_revenue_per_server(self, thresholds: ArrayLike) -> float:
        """(A.26): each slot's fee is paid by at most as many drivers as there are servers.

        `revenue_per_server` follows the rule of service instead, under which a reservation that
        spills into the second slot pays too, and can displace one of that slot's own.

        Args:
            thresholds: One for both slots, or one for each.

        Returns:
            Expected revenue per server, at the fees that bring these thresholds about.

        Raises:
            InputError: If a threshold is out of range, or their number is wrong.

        Example:
            >>> from evmarkets.baselines.reservation import games
            >>> game = games.TwoSlotGame(6, rates=(6, 6), slot_length=0.49)
            >>> round(game.capped_revenue_per_server(0.2), 4)
            0.3607
        """
        means = self.rates * (1 - self._checked(thresholds))
        paying = [capped_mean(mean, self.servers) for mean in means]
        return float(self.fees(thresholds) @ paying / self.servers)

    def _reserving(self, kind: int, lead: float, thresholds: Floats) -> tuple[float, float]:
        ahead = np.clip(1 - np.maximum(thresholds, lead + self._lead_shifts(kind)), 0, 1)
        first = poisson(self.rates[0] * ahead[0], 2 * self.servers)
        # The chance of a server in the second slot, after 0, 1, … reservations spill into it.
        room = poisson(self.rates[1] * ahead[1], self.servers).cumsum()[::-1]
        on_time, spilled = first[: self.servers].sum(), first[self.servers :] @ room
        if kind == 0:
            return on_time + spilled, on_time + spilled * self._late_utility
        return (on_time * room[0] + spilled,) * 2

    def _walking_in(self, thresholds: Floats) -> Floats:
        servers, counts = self.servers, np.arange(self._size)
        reserved_1, reserved_2 = (poisson(m, 2 * servers) for m in self.rates * (1 - thresholds))
        walking_1, walking_2 = (poisson(m, self._size) for m in self.rates * thresholds)

        def wins(free: NDArray[np.integer]) -> Floats:
            """A walk-in's chance in a lottery, by free servers (rows) and other walk-ins."""
            return np.minimum(np.maximum(free, 0) / (counts + 1), 1)

        # Row s holds the chances that 0 … N servers stay free in slot 2 after s spill into it.
        free_2 = np.arange(servers + 1)[:, None]
        left = np.zeros((servers, servers + 1))
        for spilled in range(servers):
            left[spilled, servers - spilled : 0 : -1] = reserved_2[: servers - spilled]
        newcomer = (wins(free_2) @ walking_2)[np.maximum(free_2 - counts, 0)]

        # Rows are the first slot's reservations, and columns its other walk-ins.
        booked = np.arange(2 * servers)[:, None]
        free_1, spill = np.maximum(servers - booked, 0), np.maximum(booked - servers, 0)
        cases = spill, np.maximum(counts - free_1, 0)  # and how many of those walk-ins wait
        on_time, late, second = (
            reserved_1 @ table @ walking_1
            for table in (
                wins(free_1),
                (1 - wins(free_1)) * (left @ wins(free_2))[cases],
                (left @ newcomer)[cases],
            )
        )
        return np.array([[on_time + late, on_time + late * self._late_utility], [second, second]])

    def _kinks(self, kind: int, thresholds: Floats) -> Floats:
        shifts = self._lead_shifts(kind)
        return np.concatenate([thresholds - shifts, 1 - shifts])

    def _lead_shifts(self, kind: int) -> Floats:
        """What to add to a driver's lead to get the lead, in each slot, of one who books then."""
        return self.slot_length * (np.array([0.0, 1.0]) - kind)
