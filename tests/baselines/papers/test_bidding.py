"""The reproduction gives the right verdicts, and its checks can fail."""

from collections import Counter

import pytest

from evmarkets.baselines.papers.bidding import EXPERIMENTS, base_case, penetration, solar
from evmarkets.baselines.papers.bidding.optimum import printed
from evmarkets.baselines.papers.claims import Setup
from evmarkets.envs.bidding import auction
from evmarkets.envs.core.drawing import pixels

AT_BUS_4 = "Table I, bus 4: charged at stations, MWh"
REVENUE = "Section IV-A, the stations' revenue, $"
BID = "Table I, bus 2: mean bid, $/MWh"
CHOICES = [
    f"Figure 2c and d, the fleets' choice {among}" for among in ("among stations", "against home")
]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def verdicts(experiment, **keys):
    return {claim.claim: claim.verdict for claim in experiment(Setup(keys, small=True)).claims}


@pytest.mark.slow
def test_the_small_form_covers_every_cell_and_figure():
    found = [experiment(Setup(small=True)) for experiment in EXPERIMENTS]
    claims = {claim.claim: claim for findings in found for claim in findings.claims}
    assert len(claims) == sum(len(findings.claims) for findings in found)
    cells = Counter(name.split(",")[0] for name in claims if ":" in name)
    assert cells == {"Table I": 4 * 4, "Table II": 4 * 8, "Table III": 3 * 10}
    plots = [plot for findings in found for plot in findings.plots]
    assert [plot.name for plot in plots] == ["figure-2", "figure-3"]
    assert all(pixels(plot.figure).std() > 0 for plot in plots)

    for name, published in (
        (REVENUE, 60_596),
        ("Section IV-A, the owners' bill with stations, $", 81_697),
    ):
        assert (claims[name].published, claims[name].verdict) == (published, "agrees")
    table_i = [claim for name, claim in claims.items() if "charged at" in name or "bid," in name]
    assert [claim.verdict for claim in table_i] == ["agrees"] * 12
    profit = claims["Section IV-A, the stations' profit, $"]
    assert 0 < profit.relative_difference < 0.001
    assert f"${profit.computed - 55_621:.0f} more than the published" in profit.reason
    for name in (*CHOICES, "Table III, profit", "Table II, purchase price"):
        assert claims[name].verdict == "agrees"
    assert all(claims[name].self_check for name in (*CHOICES, "Table III, retail price"))
    assert "paper" not in {claim.cause for claim in claims.values()}
    assert all(claim.reason for claim in claims.values() if claim.verdict != "agrees")


@pytest.mark.parametrize(
    ("experiment", "keys", "claim", "verdict"),
    [
        slow(base_case, {"ev_efficiency": 0.95}, AT_BUS_4, "differs"),
        slow(base_case, {"station_limit_mw": 0.7}, REVENUE, "differs"),
        slow(base_case, {"two_settlement": True}, BID, "differs"),
        (base_case, {"fleet_buses": [2, 8]}, AT_BUS_4, "undetermined"),
        (base_case, {"evs_per_mwh": 0}, "Section IV-A, who gains", "differs"),
        (penetration, {"evs_per_mwh": 0}, "Table II, purchase price", "undetermined"),
        (solar, {"pv_mw": 0}, "Table III, profit", "differs"),
    ],
)
def test_a_key_turns_the_matching_verdict(experiment, keys, claim, verdict):
    assert verdicts(experiment, **keys)[claim] == verdict


def test_fleets_that_misread_the_offers_fail_the_claims_on_their_choices(monkeypatch):
    charge = auction.charge
    monkeypatch.setattr(auction, "charge", lambda day, offers, kw: charge(day, 500 - offers, kw))
    found = verdicts(base_case)
    assert [found[name] for name in CHOICES] == ["differs", "differs"]


@pytest.mark.parametrize(
    ("cell", "inside", "outside"),
    [("4.9k", 4974, 5001), ("94.68k", 94_689, 94_691), ("1135", 1134.1, 1133.9), ("0", 0.09, 0.11)],
)
def test_a_cell_is_good_to_one_unit_of_its_last_digit(cell, inside, outside):
    assert printed("", cell, inside, "").verdict == "agrees"
    assert printed("", cell, outside, "").verdict == "differs"
