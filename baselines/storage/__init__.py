"""The storage market of Satchidanandan and Dahleh."""

from evmarkets.baselines.base import Suite
from evmarkets.baselines.storage import bidders, operators

SUITES = {
    "StorageOperator": Suite(
        baselines={
            "no-storage": operators.NoStorage,
            "mean-deadline": operators.MeanDeadline,
            "stochastic-program": operators.StochasticProgram,
            "clairvoyant": operators.Clairvoyant,
        },
        anchors=lambda scenario: ("no-storage", "stochastic-program"),
    ),
    "StorageBidder": Suite(
        baselines={
            "stay-out": bidders.StayOut,
            "truthful": bidders.Truthful,
            "leave-early": bidders.LeaveEarly,
            "overstate": bidders.Overstate,
            "best-response": bidders.BestResponse,
        },
        anchors=lambda scenario: (
            "stay-out",
            "best-response" if scenario.payments == "none" else "truthful",
        ),
    ),
}
