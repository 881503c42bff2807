"""The pricing mechanisms of Ghosh and Aggarwal."""

from evmarkets.baselines.base import Baselines
from evmarkets.baselines.pricing import mechanisms

BASELINES = {
    "StationPricing": Baselines(
        baselines={
            "marginal-cost": mechanisms.MarginalCost,
            "welfare-safe": mechanisms.WelfareSafe,
            "fixed-profit": mechanisms.FixedProfit,
            "myopic-optimal": mechanisms.MyopicOptimal,
            "clairvoyant": mechanisms.Clairvoyant,
        },
        anchors=lambda scenario: ("marginal-cost", "myopic-optimal"),
    )
}
