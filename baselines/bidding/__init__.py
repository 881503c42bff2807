"""The stations' strategies in the market of Bayani, Farokhi Soofi and Manshadi."""

from evmarkets.baselines.base import Baselines
from evmarkets.baselines.bidding import mechanisms

BASELINES = {
    "StationBidding": Baselines(
        baselines={
            "no-stations": mechanisms.NoStations,
            "match-tariff": mechanisms.MatchTariff,
            "bilevel": mechanisms.Bilevel,
        },
        anchors=lambda scenario: ("no-stations", "bilevel"),
    )
}
