"""What the days so far say about a hidden distribution of types.

Given the centre, each type's weight is uniform below a cap, and the probabilities are the weights'
shares. A day tells how many EVs were in each group of types that made the same choice. No formula
draws from the posterior, so a Markov chain does, by slice sampling (Neal, 2003). It starts at a
draw from the prior, and so knows nothing of the true distribution but the record.
"""

import math
from typing import NamedTuple

import numpy as np

from evmarkets.envs.contracts.numerics import compiled, uncounted
from evmarkets.envs.contracts.screening.dynamics import Sampling, crowding
from evmarkets.envs.core.arrays import Floats, Indices

SWEEPS = 120
SETTLING_SWEEPS = 30
_CENTRES = 500
_MOST_TRIALS = 100  # by then a slice has shrunk to the present point
# The moves of a sweep: one weight, weight between two neighbours, and the centre with the weights
# following it or staying. Many EVs pin sums of weights, and only the second and last keep those.
_WEIGHT, _EXCHANGE, _CROWD, _CENTRE = range(4)


class Record(NamedTuple):
    """All that the aggregator has learned. It knows each type's choice, as it knows the menu."""

    choices: Floats  # (days so far, types) the item that each type would take, or NO_ITEM
    counts: Floats  # (days so far, items + 1) the EVs that took each item, then those that did not


class _Groups(NamedTuple):
    members: Indices  # the types of one group after another
    starts: Indices  # (groups + 1,) in `members`
    counts: Floats  # (groups,) the EVs seen in each


def posterior_draw(sampling: Sampling, record: Record, rng: np.random.Generator) -> Floats:
    """One distribution of types from the posterior."""
    return _draws(sampling, record, rng)[-1]


def posterior_mean(sampling: Sampling, record: Record) -> Floats:
    """An estimate of the posterior mean, which is the same for the same record."""
    return _draws(sampling, record, np.random.default_rng(0))[SETTLING_SWEEPS:].mean(axis=0)


def prior_mean(sampling: Sampling) -> Floats:
    """The mean of the drawn distributions, by quadrature over the centre and a variable t.

    A share w / W is the integral over t > 0 of w exp(−tW), in which the weights are independent.
    """
    centres = (np.arange(_CENTRES) + 0.5) / _CENTRES
    times, mean = np.exp(np.arange(-20, 20, 0.25))[:, None], np.zeros(len(sampling.positions))
    for centre in centres:
        caps = sampling.distribution / crowding(sampling, np.arange(len(mean)), centre)
        scaled = np.maximum(times * caps / caps.max(), 1e-300)
        transforms = -np.expm1(-scaled) / scaled  # the mean of exp(−tw)
        mean += transforms.prod(axis=1) @ (1 - np.exp(-scaled) / transforms)
    mean = np.maximum(mean, 0.0) * (sampling.distribution > 0)
    return mean / mean.sum()


def _draws(sampling: Sampling, record: Record, rng: np.random.Generator) -> Floats:
    """(SWEEPS, types): the chain after each sweep."""
    present = np.flatnonzero(sampling.distribution)
    possible = sampling._replace(
        distribution=sampling.distribution[present], positions=sampling.positions[present]
    )
    groups = _groups(np.ascontiguousarray(record.choices[:, present], np.int32), record.counts)
    draws = np.zeros((SWEEPS, len(sampling.distribution)))
    draws[:, present] = _chain(possible, groups, rng)
    return draws


@compiled
def _groups(choices: Indices, counts: Floats) -> _Groups:
    """A group that recurs on several days is listed once, with all of its EVs."""
    days, size = choices.shape
    members, starts = np.empty(days * size, np.int32), np.zeros(days * size + 1, np.int32)
    totals, found = np.zeros(days * size), 0
    for day in range(days):
        for item in range(-1, counts.shape[1] - 1):
            if not counts[day, item]:
                continue
            start = end = starts[found]
            for i in range(size):
                if choices[day, i] == item:
                    members[end] = i
                    end += 1
            group = 0
            while group < found and not _same(
                members, starts[group], starts[group + 1], start, end
            ):
                group += 1
            totals[group] += counts[day, item]
            if group == found:
                found += 1
                starts[found] = end
    return _Groups(members, starts[: found + 1], totals[:found])


@uncounted
def _same(members: Indices, start: int, end: int, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    for offset in range(end - start):
        if members[start + offset] != members[other_start + offset]:
            return False
    return True


@uncounted
def _log_likelihood(weights: Floats, groups: _Groups) -> float:
    total = log = 0.0
    for weight in weights:
        total += weight
    for group, count in enumerate(groups.counts):
        part = 0.0
        for entry in range(groups.starts[group], groups.starts[group + 1]):
            part += weights[groups.members[entry]]
        log += count * math.log(part / total)
    return log


@uncounted
def _cap(sampling: Sampling, i: int, centre: float) -> float:
    return sampling.distribution[i] / crowding(sampling, i, centre)


@uncounted
def _headroom(sampling: Sampling, weights: Floats, centre: float) -> float:
    """The largest factor on all weights that keeps each within its cap."""
    room = np.inf
    for i, weight in enumerate(weights):
        room = min(room, _cap(sampling, i, centre) / weight)
    return room


@uncounted
def _log_density(
    sampling: Sampling,
    groups: _Groups,
    weights: Floats,
    centre: float,
    move: int,
    i: int,
    value: float,
    trial: Floats,
) -> float:
    """Along a move, at this value of weight i or of the centre. Sets `trial` to the weights."""
    size = len(weights)
    for j in range(size):
        follows = _cap(sampling, j, value) / _cap(sampling, j, centre) if move == _CROWD else 1.0
        trial[j] = weights[j] * follows
    if move == _CENTRE:  # with the weights' scale integrated out
        log = size * math.log(_headroom(sampling, weights, value))
        for j in range(size):
            log -= math.log(_cap(sampling, j, value))
        return log
    if move != _CROWD:
        trial[i] = value
    if move == _EXCHANGE:
        trial[i + 1] += weights[i] - value
    return _log_likelihood(trial, groups)


@compiled
def _chain(sampling: Sampling, groups: _Groups, rng: np.random.Generator) -> Floats:
    size, centre = len(sampling.distribution), rng.random()
    weights, trial, draws = np.empty(size), np.empty(size), np.empty((SWEEPS, size))
    for i in range(size):
        weights[i] = (1 - rng.random()) * _cap(sampling, i, centre)
    for sweep in range(SWEEPS):
        for move, repeats in ((_CROWD, 1), (_WEIGHT, size), (_EXCHANGE, size - 1), (_CENTRE, 1)):
            for i in range(repeats):
                now, low, high = centre, 0.0, 1.0
                if move in (_WEIGHT, _EXCHANGE):
                    now, high = weights[i], _cap(sampling, i, centre)
                if move == _EXCHANGE:
                    both = now + weights[i + 1]
                    low, high = max(both - _cap(sampling, i + 1, centre), 0.0), min(high, both)
                level = _log_density(sampling, groups, weights, centre, move, i, now, trial)
                level -= rng.exponential()
                for _ in range(_MOST_TRIALS):
                    value = high - (high - low) * rng.random()
                    log = _log_density(sampling, groups, weights, centre, move, i, value, trial)
                    if log >= level:
                        weights, trial = trial, weights
                        centre = value if move in (_CROWD, _CENTRE) else centre
                        break
                    low, high = (value, high) if value < now else (low, value)
        weights *= _headroom(sampling, weights, centre) * (1 - rng.random()) ** (1 / size)
        for i in range(size):
            draws[sweep, i] = weights[i]
        draws[sweep] /= weights.sum()
    return draws
