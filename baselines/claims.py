"""A paper's claims, and the rules that turn our numbers into verdicts on them.

Each market's `claims` package lists its experiments in `EXPERIMENTS`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from matplotlib.figure import Figure

from evmarkets.envs.scenario import Scenario, merge

Verdict = Literal["agrees", "differs", "undetermined"]
ScenarioT = TypeVar("ScenarioT", bound=Scenario)


@dataclass(frozen=True)
class Claim:
    """`claim` opens with its place in the paper. `reason` is shown only if it does not agree."""

    claim: str
    published: float | str
    computed: float | str
    tolerance: str
    verdict: Verdict
    reason: str = ""


@dataclass(frozen=True)
class Plot:
    """Our version of a figure. `name`, such as "figure-3", names its file."""

    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Findings:
    claims: Sequence[Claim]
    plots: Sequence[Plot] = ()


@dataclass(frozen=True)
class Setup:
    """The keys that a user changed, and whether to run the small form that tests use.

    `reached` gathers those of the user's keys that have gone into a scenario.
    """

    overrides: Mapping[str, Any] = field(default_factory=dict)
    small: bool = False
    reached: set[str] = field(default_factory=set, init=False, compare=False)

    def scenario(
        self, kind: type[ScenarioT], base: Mapping[str, Any] | None = None, /, **swept: Any
    ) -> ScenarioT:
        """`paper`, then the experiment's `base` keys, then the user's, then the keys it sweeps."""
        own = {name: value for name, value in self.overrides.items() if name in kind.model_fields}
        self.reached.update(own.keys() - swept.keys())
        return kind.load(None, **merge(merge(base or {}, own), swept))


# An experiment is a module-level function, so that it can run in another process.
Experiment = Callable[[Setup], Findings]


def number(
    claim: str,
    published: float,
    computed: float,
    *,
    within: float = 0.0,
    within_share: float = 0.0,
    reason: str = "",
) -> Claim:
    """A published number, to an absolute tolerance or a share of itself, whichever is wider."""
    stated = [f"±{within:g}"] * bool(within) + [f"±{100 * within_share:g}%"] * bool(within_share)
    close = abs(computed - published) <= max(within, within_share * abs(published))
    if not math.isfinite(computed):
        return Claim(claim, published, "no value", " or ".join(stated), "undetermined", reason)
    verdict: Verdict = "agrees" if close else "differs"
    return Claim(claim, published, float(computed), " or ".join(stated) or "exact", verdict, reason)


def statement(
    claim: str, published: str, computed: str, holds: bool | None, *, rule: str, reason: str = ""
) -> Claim:
    """A trend or a theorem. `rule` says how `holds` was decided; None means the data cannot."""
    verdict: Verdict = "undetermined" if holds is None else "agrees" if holds else "differs"
    return Claim(claim, published, computed, rule, verdict, reason)
