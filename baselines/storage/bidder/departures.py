"""When an EV leaves over a season, computed without simulation.

An EV observes nothing of the others, so its departures follow from its own strategy alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evmarkets.baselines.deviation import KnownPolicy
from evmarkets.baselines.storage.bidder.response import Response
from evmarkets.baselines.storage.bidder.season import Season
from evmarkets.envs.core.arrays import Floats, Indices, Observation
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.storage.bidder.dynamics import read_departure, seen_in
from evmarkets.envs.storage.bidder.env import departure_action
from evmarkets.envs.storage.payments import strays

_FIRST_WAY = np.zeros(1, np.int32)  # with no departure counted yet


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


def departures_of(strategy: Floats | ResponsePolicy, season: Season) -> Departures:
    """`season` is that of the strategy's report."""
    slots = len(season.truth)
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


def _by_counts(response: Response, season: Season) -> Departures:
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
