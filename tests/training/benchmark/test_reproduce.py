import json
import re
from datetime import date
from pathlib import Path

import pytest

import evmarkets
from evmarkets.baselines.papers import claims_for
from evmarkets.baselines.papers.claims import Findings, Plot, number, self_check, statement
from evmarkets.envs.core.drawing import panels
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.training.benchmark.reproduce import MARKETS
from support import run_python, write_entsoe


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    out = tmp_path_factory.mktemp("claims")
    finished = run_python("-m", "evmarkets", "reproduce", "Bidding", "--out", out, "--json")
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


@pytest.mark.parametrize("market", MARKETS)
def test_every_market_has_claims(market):
    assert claims_for(market).PAPER
    assert all(map(callable, claims_for(market).EXPERIMENTS))


def test_the_page_holds_every_claim_and_figure_and_needs_no_other_file(result):
    report = Path(result["report"])
    page = report.read_text("utf-8")
    assert page.count('<div class="claim ') == len(result["claims"] + result["self_checks"])
    links = re.findall(r'(?:src|href)="([^"#][^"]{4})', page)
    assert links == ["data:"] * (1 + len(result["figures"]))
    for figure in result["figures"]:
        assert (report.parent / figure["file"]).read_bytes().startswith(b"\x89PNG")
    assert json.loads(report.with_suffix(".json").read_text())["claims"] == result["claims"]


def test_a_reason_is_given_exactly_where_we_do_not_agree(result):
    for claim in result["claims"]:
        assert claim["tolerance"]
        assert bool(claim["reason"]) == (claim["verdict"] != "agrees")
        assert claim["reason"] != "No reason is known."


def test_a_changed_key_turns_a_verdict(result, tmp_path):
    changed = evmarkets.reproduce("bidding", pv_mw=0, out=tmp_path, jobs=1, progress=False)
    before = {claim["claim"]: claim["verdict"] for claim in result["claims"]}
    turned = [c for c in changed["claims"] if before[c["claim"]] == "agrees" != c["verdict"]]
    assert turned
    assert {claim["reason"] for claim in turned} == {"This run changed pv_mw."}
    assert "pv_mw = 0" in Path(changed["report"]).read_text("utf-8")


@pytest.mark.parametrize(
    ("markets", "keys", "message"),
    [
        (["biding"], {}, "Did you mean 'bidding'"),
        (["bidding"], {"spots": 1}, "Unknown key 'spots'"),
        ([], {"spots": -1}, "'spots'"),
        ([], {"demand_kwh": [1, 2, 3, 4, 5]}, "In the contracts market: .*'demand_kwh'"),
        (["reservation"], {"prices_file": "none.csv"}, "none.csv"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(markets, keys, message, tmp_path):
    with pytest.raises(evmarkets.InputError, match=message):
        evmarkets.reproduce(*markets, out=tmp_path / "out", progress=False, **keys)
    assert not (tmp_path / "out").exists()


def two_experiments(monkeypatch, figure="figure-1"):
    def reached(setup):
        setup.scenario(ReservationScenario, sockets=2)
        return Findings([number("a", 1, 2)], [Plot(figure, "", panels(1, height_in=1)[0])])

    def not_reached(setup):
        return Findings([number("b", 1, 2, reason="A misprint.")])

    monkeypatch.setattr(claims_for("reservation"), "EXPERIMENTS", [reached, not_reached])


def test_files_and_dates_are_recorded_and_only_keys_that_reach_a_claim_are_blamed(
    tmp_path, monkeypatch
):
    two_experiments(monkeypatch)
    prices = write_entsoe(tmp_path / "prices.csv", [[50] * 24] * 3)
    keys = {"prices_file": prices, "prices_day": date(2024, 6, 2), "sockets": 3}
    evmarkets.reproduce("reservation", out=tmp_path, jobs=1, progress=False, **keys)
    stored = json.loads((tmp_path / "claims.json").read_text())
    assert stored["overrides"] == keys | {"prices_file": str(prices), "prices_day": "2024-06-02"}
    reasons = [claim["reason"] for claim in stored["claims"]]
    assert reasons == ["This run changed prices_day, prices_file.", "A misprint."]


def test_a_reused_folder_keeps_no_figure_of_an_earlier_run(tmp_path, monkeypatch):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "mine.png").touch()
    for figure in ("old", "new"):
        two_experiments(monkeypatch, figure)
        evmarkets.reproduce("reservation", out=tmp_path, jobs=1, progress=False)
    assert {path.stem for path in tmp_path.glob("figures/*")} == {"mine", "reservation-new"}


def test_verdicts_follow_from_the_tolerance():
    def verdict(computed, **tolerance):
        return number("x", -200, computed, **tolerance).verdict

    assert [verdict(x, within=1) for x in (-201, -199, -201.1)] == ["agrees", "agrees", "differs"]
    assert [verdict(x, within_share=0.1) for x in (-180, -179)] == ["agrees", "differs"]
    assert verdict(float("nan"), within=1) == "undetermined"
    verdicts = [statement("x", "", "", holds, rule="").verdict for holds in (True, False, None)]
    assert verdicts == ["agrees", "differs", "undetermined"]


def test_self_checks_leave_the_totals_and_each_difference_has_a_cause(tmp_path, monkeypatch):
    def experiment(setup):
        claims = [number("a", -200, -150, cause="paper"), number("b", 0, 1), number("c", 2, 2)]
        return Findings([*claims, self_check(number("d", 1, 1))])

    monkeypatch.setattr(claims_for("reservation"), "EXPERIMENTS", [experiment])
    found = evmarkets.reproduce("reservation", out=tmp_path, jobs=1, progress=False)
    rows = [(claim["cause"], claim["relative_difference"]) for claim in found["claims"]]
    assert rows == [("paper", 0.25), ("unexplained", None), (None, 0)]
    assert [check["claim"] for check in found["self_checks"]] == ["d"]
    totals = found["markets"]["reservation"]
    assert (totals["agrees"], totals["differs"]) == (1, 2)
    assert totals["causes"] == {"paper": 1, "our-assumption": 0, "unexplained": 1}
    assert "+25.00%" in Path(found["report"]).read_text("utf-8")
