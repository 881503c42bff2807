"""How a sample of days gives a verdict. A day on which a quantity does not exist holds NaN."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from evmarkets.baselines.papers.claims import Cause, Claim, Verdict, number, self_check, statement
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.statistics import standard_error

POSITIVE, NEGATIVE = (0.0, math.inf), (-math.inf, 0.0)
ROUNDING = 1e-9
_FEWEST_DAYS = 3
_TOO_FEW = f"Fewer than {_FEWEST_DAYS} days have this quantity."


def known(values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=float)
    return array[np.isfinite(array)]


def mean(values: ArrayLike) -> float:
    return float(known(values).mean()) if known(values).size else math.nan


def median(values: ArrayLike) -> float:
    return float(np.median(known(values))) if known(values).size else math.nan


def spread(values: ArrayLike) -> str:
    """The median and the range."""
    sample = known(values)
    if not sample.size:
        return "no value"
    return f"{median(sample):z.4g} ({sample.min():z.4g} to {sample.max():z.4g})"


def ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.nan


def interval(values: ArrayLike) -> tuple[float, float]:
    """Student's 95% interval of the mean."""
    sample = known(values)
    if len(sample) < _FEWEST_DAYS:
        return math.nan, math.nan
    half = stdtrit(len(sample) - 1, 0.975) * (standard_error(sample) or 0.0)
    return sample.mean() - half, sample.mean() + half


def trend(
    claim: str,
    published: str,
    quantity: str,
    per_day: ArrayLike,
    limits: tuple[float, float],
    reason: str = "",
    cause: Cause = "unexplained",
) -> Claim:
    """Agrees if the mean's whole interval is within the limits, and differs if none of it is."""
    sample, (least, most) = known(per_day).round(9), limits
    sides = (("above", least), ("below", most))
    side = " and ".join(f"{word} {limit:g}" for word, limit in sides if math.isfinite(limit))
    rule = f"95% interval of the mean over days is {side}"
    if len(sample) < _FEWEST_DAYS:
        reason = f"{_TOO_FEW} {reason}".strip()
        return statement(claim, published, "no value", None, rule=rule, reason=reason)
    low, high = interval(sample)
    holds = True if least < low and high < most else False if high <= least or most <= low else None
    computed = (
        f"{quantity}: {sample.mean():z.3g} ({low:z.3g} to {high:z.3g}); {side} on "
        f"{np.sum((least < sample) & (sample < most))} of {len(sample)} days"
    )
    if holds is None:
        reason = f"The days vary too much to decide. {reason}".strip()
    return statement(claim, published, computed, holds, rule=rule, reason=reason, cause=cause)


def one_day(
    claim: str,
    published: float,
    per_day: ArrayLike,
    *,
    within: float,
    reason: str = "",
    cause: Cause = "unexplained",
) -> Claim:
    """A number from the thesis's one unpublished day, against the range of ours.

    A further day of the same model falls in the range of n others with chance (n − 1) / (n + 1).
    `within` is half a unit of the last printed digit. The relative difference is our median's.
    """
    sample = known(per_day)
    rule = (
        "a weak test: the thesis's value may lie anywhere from our lowest day to our highest, "
        f"or up to {within:g} outside"
    )
    if len(sample) < _FEWEST_DAYS:
        return Claim(claim, published, "no value", rule, "undetermined", _TOO_FEW)
    low, high = sample.min(), sample.max()
    computed = f"median {spread(sample)} over {len(sample)} days"
    inside = low - within - ROUNDING <= published <= high + within + ROUNDING
    verdict: Verdict = "agrees" if inside else "differs"
    return Claim(claim, published, computed, rule, verdict, reason, cause, estimate=median(sample))


def identity(claim: str, published: str, computed: str, holds: bool | None, *, rule: str) -> Claim:
    """A statement that is built into our model, so that only a fault in our code can fail it."""
    return self_check(statement(claim, published, computed, holds, rule=rule))


def own_check(place: str, quantity: str, reference: float, computed: float) -> Claim:
    """Our code against our own separate calculation of a value that the thesis does not print."""
    claim = f"{place}: {quantity}"
    return replace(
        self_check(number(claim, reference, computed, within=5e-5)),
        published="none printed",
        tolerance=f"within 0.00005 of {reference:.4f}, our separate calculation from its formulas",
    )
