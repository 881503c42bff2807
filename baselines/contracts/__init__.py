"""The pricing game and the contracts of Jember et al."""

from evmarkets.baselines.base import Baselines
from evmarkets.baselines.contracts.screening import mechanisms as screening
from evmarkets.baselines.contracts.stackelberg import mechanisms as stackelberg

BASELINES = {
    "V2GStackelberg": Baselines(
        baselines={
            "initial-prices": stackelberg.InitialPrices,
            "paper-iteration": stackelberg.PaperIteration,
            "stackelberg": stackelberg.Stackelberg,
        },
        anchors=lambda scenario: ("initial-prices", "stackelberg"),
    ),
    "V2GContract": Baselines(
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
