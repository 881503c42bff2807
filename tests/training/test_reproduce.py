import json
import re
from pathlib import Path

import pytest

import evmarkets
from evmarkets.baselines import claims_for
from evmarkets.baselines.claims import number, statement
from evmarkets.training.reproduce import MARKETS
from support import run_python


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
    assert page.count('<div class="claim ') == len(result["claims"])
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
    ],
)
def test_bad_input_is_refused_before_anything_is_written(markets, keys, message, tmp_path):
    with pytest.raises(evmarkets.InputError, match=message):
        evmarkets.reproduce(*markets, out=tmp_path / "out", progress=False, **keys)
    assert not (tmp_path / "out").exists()


def test_verdicts_follow_from_the_tolerance():
    def verdict(computed, **tolerance):
        return number("x", -200, computed, **tolerance).verdict

    assert [verdict(x, within=1) for x in (-201, -199, -201.1)] == ["agrees", "agrees", "differs"]
    assert [verdict(x, within_share=0.1) for x in (-180, -179)] == ["agrees", "differs"]
    assert verdict(float("nan"), within=1) == "undetermined"
    verdicts = [statement("x", "", "", holds, rule="").verdict for holds in (True, False, None)]
    assert verdicts == ["agrees", "differs", "undetermined"]
