"""The storage market of Satchidanandan and Dahleh."""

from evmarkets.baselines.base import Baselines
from evmarkets.baselines.storage.bidder import mechanisms as bidder_mechanisms
from evmarkets.baselines.storage.operator import mechanisms as operator_mechanisms

BASELINES = {
    "StorageOperator": Baselines(
        baselines={
            "no-storage": operator_mechanisms.NoStorage,
            "mean-deadline": operator_mechanisms.MeanDeadline,
            "stochastic-program": operator_mechanisms.StochasticProgram,
            "clairvoyant": operator_mechanisms.Clairvoyant,
        },
        anchors=lambda scenario: ("no-storage", "stochastic-program"),
    ),
    "StorageBidder": Baselines(
        baselines={
            "stay-out": bidder_mechanisms.StayOut,
            "truthful": bidder_mechanisms.Truthful,
            "leave-early": bidder_mechanisms.LeaveEarly,
            "overstate": bidder_mechanisms.Overstate,
            "best-response": bidder_mechanisms.BestResponse,
        },
        anchors=lambda scenario: (
            "stay-out",
            "best-response" if scenario.payments == "none" else "truthful",
        ),
    ),
}
