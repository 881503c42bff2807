"""The rules that decide a trend from paired days. None means that the days cannot decide."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.statistics import standard_error

VISIBLE = 0.01  # a smaller share of a curve's height would not show in a figure
LITTLE = 0.10  # our reading of "hardly changes"

EXCEEDS = f"paired days; above 0 by two standard errors, and not shown to be under {VISIBLE:.0%}"
THROUGHOUT = f"{EXCEEDS}; no markup shows the opposite"
STAYS_NEAR = f"paired days; within {LITTLE:.0%}, by two standard errors"


def mean(values: ArrayLike) -> float:
    """Over the values that are not NaN, and NaN if there are none."""
    known = _known(values)
    return float(known.mean()) if known.size else np.nan


def margin(days: Floats) -> float:
    """Two standard errors of the mean."""
    error = standard_error(_known(days))
    return np.nan if error is None else 2 * error


def exceeds(higher: Floats, lower: Floats) -> bool | None:
    gap, error = mean(higher - lower), margin(higher - lower)
    if gap + error <= VISIBLE * max(abs(mean(higher)), abs(mean(lower))):
        return False
    return True if gap > error else None


def exceeds_throughout(higher: Floats, lower: Floats) -> bool | None:
    """For curves of shape (markups, days): on average, and nowhere the other way round."""
    if any(map(exceeds, lower, higher)):
        return False
    return exceeds(over_markups(higher), over_markups(lower))


def rises(curve: Floats) -> bool | None:
    """From the first markup to the last, with no fall from one to the next."""
    if any(map(exceeds, curve[:-1], curve[1:])):
        return False
    return exceeds(curve[-1], curve[0])


def is_little(change: Floats, level: Floats) -> bool | None:
    size, error, limit = abs(mean(change)), margin(change), LITTLE * abs(mean(level))
    return True if size + error <= limit else False if size - error > limit else None


def every(verdicts: Iterable[bool | None]) -> bool | None:
    found = set(verdicts)
    return False if False in found else None if None in found else True


def over_markups(curve: Floats) -> Floats:
    return np.apply_along_axis(mean, 0, curve)


def _known(values: ArrayLike) -> Floats:
    array = np.asarray(values, np.float64)
    return array[~np.isnan(array)]
