"""The thesis gives no pay for regulation capacity, so each station claim is also tried at none."""

from dataclasses import replace
from functools import wraps

from evmarkets.baselines.papers.claims import Claim, Experiment, Findings, Setup
from evmarkets.baselines.papers.reservation.days import Control

NO_PAY = {"up_capacity_per_kw": 0.0, "down_capacity_per_kw": 0.0}
_VERBS = {"agrees": "agrees", "differs": "differs", "undetermined": "is undetermined"}


def also_without_capacity_pay(experiment: Experiment) -> Experiment:
    @wraps(experiment)
    def controlled(setup: Setup) -> Findings:
        paid = experiment(setup)
        unpaid = experiment(Control({**setup.overrides, **NO_PAY}, setup.small))
        pairs = zip(paid.claims, unpaid.claims, strict=True)
        return replace(paid, claims=[weigh(*pair) for pair in pairs])

    return controlled


def weigh(paid: Claim, unpaid: Claim) -> Claim:
    """A verdict that changes with our pay is neither to the thesis's credit nor its fault."""
    if paid.self_check or paid.verdict == unpaid.verdict:
        return paid
    reason = (
        "This turns on our pay for capacity, which the thesis does not give. With it the claim "
        f"{_VERBS[paid.verdict]}, and with none it {_VERBS[unpaid.verdict]} ({unpaid.computed})."
    )
    if paid.verdict == "agrees":
        return replace(paid, verdict="undetermined", reason=reason)
    return replace(paid, reason=f"{reason} {paid.reason}".strip(), cause="our-assumption")
