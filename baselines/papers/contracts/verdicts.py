"""When amounts count as equal, and the verdict on a statement that must hold in every case."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from evmarkets.baselines.papers.claims import Cause, Claim, statement

EQUAL = 1e-6
TO_EQUAL = f"to {EQUAL:g}"


def never_falls(values: Any) -> bool:
    return bool((np.diff(values) >= -EQUAL).all())


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values) or "none"


def in_every_case(
    claim: str,
    published: str,
    held: Sequence[Any],
    cases: str,
    *,
    rule: str,
    reason: str = "",
    cause: Cause = "unexplained",
) -> Claim:
    """One counterexample refutes a statement, and without any case it is undetermined."""
    if not held:
        reason = f"With these keys there are no {cases}."
    computed = f"holds in {sum(map(bool, held)):,} of {len(held):,} {cases}"
    holds = all(held) if held else None
    return statement(
        claim, published, computed, holds, rule=f"every case: {rule}", reason=reason, cause=cause
    )
