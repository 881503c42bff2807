"""When amounts count as equal, and the verdict on a statement that must hold in every case."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from evmarkets.baselines.papers.claims import Claim, self_check, statement

EQUAL = 1e-6
TO_EQUAL = f"to {EQUAL:g}"


def never_falls(values: Any) -> bool:
    return bool((np.diff(values) >= -EQUAL).all())


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values) or "none"


def own_check(claim: str, published: str, computed: str, holds: bool | None, **why: Any) -> Claim:
    """A `statement` that our model or our solvers settle in advance."""
    return self_check(statement(claim, published, computed, holds, **why))


def in_every_case(claim: str, published: str, held: Sequence[Any], cases: str, **why: Any) -> Claim:
    """A `statement` that one counterexample refutes. Without any case it is undetermined."""
    why["rule"] = f"every case: {why['rule']}"
    if not held:
        why["reason"] = f"With these keys there are no {cases}."
    computed = f"holds in {sum(map(bool, held)):,} of {len(held):,} {cases}"
    return statement(claim, published, computed, all(held) if held else None, **why)
