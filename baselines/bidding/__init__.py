"""The stations' strategies in the market of Bayani, Farokhi Soofi and Manshadi."""

from evmarkets.baselines.base import Suite
from evmarkets.baselines.bidding import mechanisms

SUITES = {
    "StationBidding": Suite(
        baselines={
            "no-stations": mechanisms.NoStations,
            "match-tariff": mechanisms.MatchTariff,
            "bilevel": mechanisms.Bilevel,
        },
        anchors=lambda scenario: ("no-stations", "bilevel"),
    )
}
