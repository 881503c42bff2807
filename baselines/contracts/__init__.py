"""The pricing game and the contracts of Jember et al."""

from evmarkets.baselines.base import Suite
from evmarkets.baselines.contracts import screening_mechanisms as screening
from evmarkets.baselines.contracts import stackelberg_mechanisms as stackelberg

SUITES = {
    "V2GStackelberg": Suite(
        baselines={
            "initial-prices": stackelberg.InitialPrices,
            "paper-iteration": stackelberg.PaperIteration,
            "stackelberg": stackelberg.Stackelberg,
        },
        anchors=lambda scenario: ("initial-prices", "stackelberg"),
    ),
    "V2GContract": Suite(
        baselines={
            "no-contract": screening.NoContract,
            "take-it-or-leave-it": screening.TakeItOrLeaveIt,
            "ccp": screening.Ccp,
            "optimal-menu": screening.OptimalMenu,
            "full-information": screening.FullInformation,
        },
        anchors=lambda scenario: ("no-contract", "optimal-menu"),
    ),
}
