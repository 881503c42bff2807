"""The thesis's MILP for one tariff, with a binary for each candidate fee in place of its big-Ms."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pulp

from evmarkets.baselines.reservation.thresholds import Thresholds
from evmarkets.envs.core.arrays import Flags
from evmarkets.envs.reservation.booking import TIE
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.prices import Prices
from evmarkets.envs.solvers.models import solve_problem


class FeeModel:
    """Its solutions are the days that `run_events` plays at the candidate fees."""

    def __init__(self, day: ReservationDay, thresholds: Thresholds) -> None:
        self.day, self.thresholds = day, thresholds
        self.problem = problem = pulp.LpProblem("fees", pulp.LpMaximize)
        drivers = range(len(day.slot))
        # One binary says that the fee is at most a candidate, so a branch halves the range.
        self._at_most = [
            [*(self._binary(f"fee_{slot}_{k}") for k in range(len(fees) - 1)), 1]
            for slot, fees in enumerate(thresholds.candidates)
        ]
        self._posted = [
            [now - before for before, now in zip([0, *at_most], at_most, strict=False)]
            for at_most in self._at_most
        ]
        for posted in self._posted:
            for chosen in posted[1:-1]:
                problem += chosen >= 0
        self._reserves = [self._binary(f"reserves_{i}") for i in drivers]
        self._walks_in = [
            self._binary(f"walks_in_{i}") if thresholds.walks_in[i] else 0 for i in drivers
        ]
        served = [self._reserves[i] + self._walks_in[i] for i in drivers]
        fees = pulp.lpSum(self._add_driver(i) for i in drivers)
        sales = pulp.lpDot((thresholds.tariff_per_kwh * day.energy_kwh).tolist(), served)
        problem += sales + fees - _add_station(problem, day, served)  # (3.1)

    def prices(self) -> Prices:
        """The prices of the solution."""
        chosen = [np.argmax([pulp.value(x) > 0.5 for x in at_most]) for at_most in self._at_most]
        fees = [fees[k] for fees, k in zip(self.thresholds.candidates, chosen, strict=True)]
        return Prices(self.thresholds.tariff_per_kwh, np.array(fees))

    def _binary(self, name: str) -> Any:
        return self.problem.add_variable(name, cat=pulp.LpBinary)

    def _add_driver(self, i: int) -> Any:
        """(3.8) and (3.9). Returns the fee that the driver pays."""
        day, problem, sockets = self.day, self.problem, self.day.sockets
        reserves, walks_in, slot = self._reserves[i], self._walks_in[i], day.slot[i]
        fees, highest = self.thresholds.candidates[slot], self.thresholds.highest_fees[i]

        # At each fee, the driver reserves on seeing at least so many sockets taken, and not all.
        needed = [int(m) for m in highest.searchsorted(fees) if m < sockets]
        pays = [problem.add_variable(f"pays_{i}_{k}", 0) for k in range(len(needed))]
        for paid, posted in zip(pays, self._posted[slot], strict=False):
            problem += paid <= posted
        problem += reserves == pulp.lpSum(pays)

        def fee_suits(taken: int) -> Any:
            count = sum(m <= taken for m in needed)
            return self._at_most[slot][count - 1] if count else 0

        taken, most = self._commitments(i, i)
        blocked = self._binary(f"blocked_{i}")  # the fee could suit, but the station is full
        problem += blocked + reserves <= fee_suits(sockets - 1)
        problem += blocked >= fee_suits(0) - pulp.lpSum(pays[: needed.count(0)])
        problem += taken >= pulp.lpDot(needed, pays) + sockets * blocked
        # A driver who passes up a fee that could suit has seen too few taken, or is blocked.
        suits = [0, *map(fee_suits, range(sockets))]
        too_few = pulp.lpSum(max(m - 1, 0) * (suits[m + 1] - suits[m]) for m in set(needed))
        too_few -= pulp.lpDot([max(m - 1, 0) for m in needed], pays)
        problem += taken <= too_few + (sockets - 1) * reserves + most * (blocked + 1 - suits[-1])

        if self.thresholds.walks_in[i]:
            taken, most = self._commitments(i, len(day.slot) + i)
            problem += reserves + walks_in + blocked <= 1
            problem += taken >= sockets * (1 - reserves - walks_in)
            problem += taken <= most - (most - sockets + 1) * walks_in
        return pulp.lpDot(fees[: len(pays)].tolist(), pays)

    def _commitments(self, i: int, event: int) -> tuple[Any, int]:
        """The commitments that overlap a driver's stay before an event, and a limit on them."""
        day = self.day
        earlier = np.zeros(len(day.events), dtype=bool)
        earlier[day.events[: np.argmax(day.events == event)]] = True
        overlap = (day.arrival_hours < day.departure_hours[i]) & (
            day.arrival_hours[i] < day.departure_hours
        )
        overlap[i] = False
        asked, arrived = earlier.reshape(2, -1) & overlap
        taken = pulp.lpSum(self._reserves[j] for j in np.flatnonzero(asked))
        taken += pulp.lpSum(self._walks_in[j] for j in np.flatnonzero(arrived))
        return taken, int(asked.sum())


def welfare_bound(day: ReservationDay) -> float:
    """A limit on profit under any prices, however often revised: no driver accepts a loss."""
    if not len(day.slot):
        return 0.0
    problem = pulp.LpProblem("welfare", pulp.LpMaximize)
    served = [problem.add_variable(f"served_{i}", 0, 1) for i in range(len(day.slot))]
    worth = day.rival_tariff_per_kwh * day.energy_kwh + day.advantage + day.certainty_value + TIE
    problem += pulp.lpDot(worth.tolist(), served) - _add_station(problem, day, served)
    bound = solve_problem(problem).bound
    assert bound is not None  # serving nobody is feasible, and there is no time limit
    return float(bound)


def _add_station(problem: pulp.LpProblem, day: ReservationDay, served: Sequence[Any]) -> Any:
    """The sockets, the market (3.2) and the batteries (3.3). Returns the net energy bill."""
    for together in _crowds(day):
        problem += pulp.lpSum(served[i] for i in np.flatnonzero(together).tolist()) <= day.sockets

    supply, slots = day.supply, range(len(day.supply.upward))
    available, loads = ([pulp.LpAffineExpression() for _ in slots] for _ in range(2))
    for i, limits in enumerate(day.available_kwh.tolist()):
        draws = {t: problem.add_variable(f"draw_{i}_{t}", 0) for t in slots if limits[t] > 0}
        problem += pulp.lpSum(draws.values()) == float(day.drawn_kwh[i]) * served[i]
        for t, draw in draws.items():
            problem += draw <= limits[t] * served[i]
            available[t] += limits[t] * served[i]
            loads[t] += draw

    bill = pulp.LpAffineExpression()
    for t in slots:
        day_ahead, real_time, capacity = (
            problem.add_variable(f"{name}_{t}", 0)
            for name in ("day_ahead", "real_time", "capacity")
        )
        sign = -1 if supply.upward[t] else 1
        problem += loads[t] <= day_ahead + sign * (real_time + supply.called_share * capacity)
        if supply.upward[t]:
            problem += day_ahead <= available[t]
            problem += real_time + capacity <= day_ahead
        else:
            problem += day_ahead + real_time + capacity <= available[t]
        bill += day_ahead * supply.day_ahead_per_kwh[t] - capacity * supply.capacity_per_kw[t]
        bill += real_time * sign * supply.real_time_per_kwh[t]
    return bill


def _crowds(day: ReservationDay) -> Iterator[Flags]:
    """The largest sets of drivers whose stays share a moment, where they outnumber the sockets."""
    next_arrivals = np.append(day.arrival_hours[1:], np.inf)
    for now, then in zip(day.arrival_hours, next_arrivals, strict=True):
        present = (day.arrival_hours <= now) & (now < day.departure_hours)
        if present.sum() > day.sockets and day.departure_hours[present].min() <= then:
            yield present
