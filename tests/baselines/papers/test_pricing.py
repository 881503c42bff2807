"""The reproduction gives the right verdicts, and its checks can fail."""

import numpy as np
import pytest

from evmarkets.baselines.papers.claims import Setup
from evmarkets.baselines.papers.pricing import EXPERIMENTS, paired, theorems, trends
from evmarkets.baselines.papers.pricing.comparisons import above_throughout
from evmarkets.baselines.papers.pricing.sweep import sweep
from evmarkets.baselines.pricing import mechanisms
from evmarkets.envs.core.drawing import pixels
from evmarkets.envs.pricing.contracts import Contract
from evmarkets.envs.pricing.menu import Menu

PEAK = "Figures 4 and 5, the most profitable markup"
COUNTEREXAMPLE = "Theorem 5, for any utilities"


def verdicts(experiment, **keys):
    return {claim.claim: claim.verdict for claim in experiment(Setup(keys, small=True)).claims}


@pytest.mark.slow
def test_the_small_form_covers_every_theorem_and_figure():
    found = [experiment(Setup(small=True)) for experiment in EXPERIMENTS]
    claims = {claim.claim: claim for findings in found for claim in findings.claims}
    assert len(claims) == sum(len(findings.claims) for findings in found)
    places = {name.split(",")[0] for name in claims}
    assert places == {
        *(f"Theorem {number}" for number in range(1, 9)),
        *("Lemma 1", "Lemma 2", "Figures 4 and 5"),
        *(f"Figure {number}" for number in (3, *range(5, 13))),
    }
    plots = [plot for findings in found for plot in findings.plots]
    assert [plot.name for plot in plots] == [f"figure-{number}" for number in range(3, 13)]
    assert pixels(plots[0].figure).std() > 0

    differing = {"Theorem 1, with one negative hour", PEAK, "Figure 6, mean stay", COUNTEREXAMPLE}
    agreeing = {"Figure 3, share admitted", "Figures 4 and 5, profit"}
    agreeing |= {claim.claim for claim in found[0].claims if "(22)" not in claim.claim} - differing
    assert {claims[name].verdict for name in agreeing} == {"agrees"}
    assert {claims[name].verdict for name in differing} == {"differs"}
    assert all(claims[name].reason for name in differing)
    assert {name for name in claims if claims[name].cause == "paper"} == {COUNTEREXAMPLE}
    assert "earn 0.75 β, and the formula gives 0.5 β" in claims[COUNTEREXAMPLE].computed
    assert claims[PEAK].relative_difference == pytest.approx(10 / 1.5 - 1)
    assert claims["Theorem 7"].self_check
    assert not claims["Theorem 4"].self_check


def test_the_figures_profit_counts_what_the_battery_earns():
    keys = {"arrivals_per_hour": 0, "solar_mean_kwh": 0, "solar_sd_kwh": 0}
    profit = sweep(Setup(keys, small=True)).v2g["profit"]
    # One cycle a day: filled at 0.10, and sold at 0.299.
    per_kwh = 0.299 * 0.95 - 0.1 / 0.95
    assert profit.mean(axis=(1, 2)) == pytest.approx([20 * per_kwh, 5 * per_kwh])


@pytest.mark.slow
def test_the_calibrated_utility_turns_the_peak():
    assert verdicts(trends, utility_scale=0.16)[PEAK] == "agrees"


@pytest.mark.slow
def test_theorem_5_fails_once_drivers_differ_in_the_energy_that_they_take():
    found = verdicts(theorems, ev_power_kw=8, utility_scale=0.02, fixed_profit=0.01)
    assert found["Theorem 5, under the utility (22)"] == "differs"
    assert found["Theorem 5, under Assumption 1"] == "agrees"


def test_a_premise_that_never_arises_decides_nothing():
    found = verdicts(theorems, v2g=False)
    assert {found[name] for name in found if name.startswith(("Lemma 1", "Theorem 7"))} == {
        "undetermined"
    }
    assert found["Theorem 3"] == "agrees"
    found = verdicts(theorems, arrivals_per_hour=0)
    del found[COUNTEREXAMPLE]  # it uses no arrival
    assert set(found.values()) == {"undetermined"}
    assert verdicts(trends, arrivals_per_hour=0)["Figure 6, mean stay"] == "undetermined"


@pytest.mark.slow
def test_broken_mechanisms_fail_their_own_theorems(monkeypatch):
    for mechanism in ("MarginalCost", "WelfareSafe", "Clairvoyant", "MyopicOptimal"):
        right = getattr(mechanisms, mechanism).markup
        monkeypatch.setattr(
            getattr(mechanisms, mechanism),
            "markup",
            lambda self, driver, right=right: 0.9 * right(self, driver) + 0.01,
        )
    found = verdicts(theorems)
    assert {found[name] for name in ("Theorem 3", "Theorem 4", "Lemma 2", "Theorem 6")} == {
        "differs"
    }
    assert found["Theorem 2"] == found["Lemma 1"] == "agrees"


@pytest.mark.slow
def test_a_menu_that_drops_extra_use_fails_the_theorems_on_choice(monkeypatch):
    choose = Menu.choose

    def without_extra_use(menu, values):
        index = choose(menu, values)
        if index is not None:
            index -= menu._contracts[index].extra_use_kwh
            menu.solve(index)
        return index

    monkeypatch.setattr(Menu, "choose", without_extra_use)
    found = verdicts(theorems, wear_cost_per_kwh=0, fixed_profit=0)
    assert {found[name] for name in ("Theorem 2", "Theorem 7", "Theorem 8, on the driver")} == {
        "differs"
    }


@pytest.mark.slow
def test_extra_use_that_restricts_the_station_fails_lemma_1(monkeypatch):
    vehicle = Contract.vehicle
    monkeypatch.setattr(
        Contract,
        "vehicle",
        lambda own, level: vehicle(own._replace(extra_use_kwh=4 - own.extra_use_kwh), level),
    )
    assert verdicts(theorems)["Lemma 1"] == "differs"


@pytest.mark.parametrize(
    ("gaps", "exceeds", "little"),
    [
        ([20, 21, 22], True, False),
        ([-20, -21, -22], False, False),
        ([2, 3, 4], True, True),
        ([0.2, 0.3, 0.4], False, True),  # sure, but too small to see
        ([0, 0, 0], False, True),
        ([-20, 5, 30], None, None),
        ([20, np.nan, np.nan], None, None),
    ],
)
def test_rules_for_paired_days(gaps, exceeds, little):
    level = np.array([50.0, 100.0, 150.0])
    assert paired.exceeds(level + gaps, level) is exceeds
    assert paired.is_little(np.array(gaps), level) is little


def test_a_dip_spoils_a_rise_and_a_crossing_spoils_a_lead():
    days = np.array([0.0, 0.1, 0.2])
    rising, dipping = (np.add.outer(means, days) for means in ([1, 2, 3], [2, 1, 9]))
    assert (paired.rises(rising), paired.rises(dipping)) == (True, False)
    assert paired.exceeds_throughout(rising + 1, rising) is True
    crossing = above_throughout(dipping, rising)
    assert crossing.holds is False
    assert crossing.computed.endswith("the other way round at 1 of 3 markups")
