"""When an EV leaves over a season, computed without simulation.

An EV observes nothing of the others, so its departures follow from its own strategy alone.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evmarkets.baselines.deviation import KnownPolicy
from evmarkets.baselines.rollout import Policy
from evmarkets.baselines.storage.bidder.response import Response
from evmarkets.baselines.storage.bidder.season import Counts, Season
from evmarkets.envs.core.arrays import Floats, Indices, Observation
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.market import checked_action
from evmarkets.envs.storage.bidder.dynamics import (
    BidderDynamics,
    read_departure,
    read_report,
    seen_in,
)
from evmarkets.envs.storage.bidder.env import departure_action
from evmarkets.envs.storage.payments import strays

_FIRST_WAY = np.zeros(1, np.int32)  # with no departure counted yet
_WAYS_AT_ONCE = 1000  # so that a network's arrays stay in the cache
_counts_of = lru_cache(maxsize=1)(Counts.of)


class Departures(NamedTuple):
    probabilities: Floats  # (days, true deadline, reported deadline)
    fines: float  # expected over the season


class ResponsePolicy(KnownPolicy):
    """Plays a response that takes part, from the EV's observation alone."""

    def __init__(self, response: Response) -> None:
        assert response.season is not None
        self.response, self.action = response, response.season.action
        self.days, self.slots = len(response.season.fines), len(response.season.truth)

    def __call__(self, observation: Observation) -> NDArray[np.float32]:
        seen = seen_in(np.array([observation], np.float64))
        if seen.deadline.size != self.slots:
            raise InputError(f"This response takes an observation of a day of {self.slots} slots.")
        if not seen.deadline.any():
            return self.action.copy()
        done, deadline = round(seen.season_done[0] * self.days), int(seen.deadline.argmax())
        counts = np.rint((seen.reported_probability[0] + seen.frequency_gap[0]) * done)
        return departure_action(self.response.departure(deadline, counts), deadline, self.slots)


class Enumerated:
    """A policy without memory or chance that takes rows, asked about all that its EV can observe.

    An observation follows from the report, the day, its deadline and the counts of departures.
    """

    def __init__(self, policy: Policy, dynamics: BidderDynamics, ev: int) -> None:
        self._policy, self._windows, (slots, days) = policy, dynamics.windows, dynamics.shape
        self.counts, self._found = _counts_of(slots, days), dict[bytes, Departures]()
        self._first = np.zeros((1, len(dynamics.observation_ranges)), np.float32)
        seen = seen_in(self._first)
        seen.reporting[:] = seen.window[:] = 1.0
        seen.true_probability[:] = dynamics.fleet.distributions[ev]
        self.action = self._actions(self._first)[0]
        self._report = np.zeros(slots)
        read_report(self.action, self._report)

    def over(self, season: Season) -> Departures:
        if (key := season.report.tobytes()) not in self._found:
            self._found[key] = _by_counts(self, season)
        return self._found[key]

    def departures(self, days_done: int, ways: Indices) -> Indices:
        """The slot that it reports, as (ways, true deadline)."""
        slots, today, parts = len(self._report), self._first.copy(), []
        seen = seen_in(today)
        seen.reporting[:], seen.season_done[:] = 0.0, days_done / len(self._windows)
        seen.window[:] = min(self._windows[days_done], 1.0)
        seen.reported_probability[:] = self._report
        today = today.repeat(slots, axis=0)
        seen_in(today).deadline[:] = np.eye(slots)
        for first in range(0, len(ways), _WAYS_AT_ONCE):
            listed = self.counts.counts[ways[first : first + _WAYS_AT_ONCE]]
            rows = np.tile(today, (len(listed), 1))
            if days_done:
                whole = np.column_stack([listed, days_done - listed.sum(axis=1)])
                gaps = whole / days_done - self._report
                seen_in(rows).frequency_gap[:] = gaps.repeat(slots, axis=0)
            parts.append(self._actions(rows)[:, -1])
        return _read_departures(np.concatenate(parts).reshape(-1, slots))

    def _actions(self, rows: Observation) -> Floats:
        actions, _ = self._policy.predict(rows, deterministic=True)
        return checked_action(actions, (len(rows), self.counts.successors.shape[1] + 1))


@kernel()
def _read_departures(actions: Floats) -> Indices:
    reported = np.empty(actions.shape, np.int32)
    for way, deadline in np.ndindex(actions.shape):
        reported[way, deadline] = read_departure(actions[way, deadline], deadline, actions.shape[1])
    return reported


def departures_of(strategy: Floats | ResponsePolicy | Enumerated, season: Season) -> Departures:
    """`season` is that of the strategy's report."""
    slots = len(season.truth)
    if isinstance(strategy, Enumerated):
        return strategy.over(season)
    if not isinstance(strategy, ResponsePolicy):
        return _steady([read_departure(strategy[-1], true, slots) for true in range(slots)], season)
    if strategy.response.counts is None:
        return _steady(strategy.response.departures(0, _FIRST_WAY)[0], season)
    return _by_counts(strategy.response, season)


def _steady(reported: list[int] | Indices, season: Season) -> Departures:
    """Every day, it reports the same slot for the same deadline."""
    departures, slots = np.array(reported, np.int32), len(season.truth)
    probabilities = season.truth[:, None] * np.eye(slots)[departures]
    every_day = np.broadcast_to(probabilities, (len(season.fines), slots, slots))
    return Departures(every_day, season.expected_fines(departures))


def _by_counts(response: Response | Enumerated, season: Season) -> Departures:
    """Carry the probability of each way to have reported forward from day to day."""
    counts, slots = response.counts, len(season.truth)
    assert counts is not None
    probabilities, fines = np.zeros((len(season.fines), slots, slots)), 0.0
    ways, likelihoods = _FIRST_WAY, np.ones(1)
    for day, (window, fine) in enumerate(zip(season.windows, season.fines, strict=True), start=1):
        reported, weights = response.departures(day - 1, ways), np.outer(likelihoods, season.truth)
        np.add.at(probabilities[day - 1], (np.arange(slots), reported), weights)
        reached = np.bincount(counts.successors[ways[:, None], reported].ravel(), weights.ravel())
        ways = np.flatnonzero(reached).astype(np.int32)
        likelihoods, listed = reached[ways].astype(float), counts.counts[ways]
        whole = np.column_stack([listed, day - listed.sum(axis=1)])
        fines += fine * likelihoods @ strays(whole, day, season.report, window).any(axis=1)
    return Departures(probabilities, float(fines))
