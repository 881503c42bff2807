import csv
import json
import re
from pathlib import Path

import pytest

import evmarkets

TINY = {"quick": True, "steps": 1024, "episodes": 2, "seeds": 2, "progress": False}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("benchmark")
    scenario = folder / "=1+1<b>x.toml"
    scenario.write_text("arrivals_per_hour = 2")
    return evmarkets.benchmark("StationPricing", scenario=scenario, out=folder, jobs=1, **TINY)


def test_the_report_is_self_contained_and_names_stay_text(result):
    report = Path(result["report"])
    page = report.read_text("utf-8")
    links = re.findall(r'(?:src|href)="([^"]{5})', page)
    assert links == ["data:"] * 4  # the icon, scores, learning curves and a day
    assert "<b>" not in page
    assert "=1+1&lt;b&gt;x" in page
    assert json.loads(report.with_name("results.json").read_text())["results"] == result["results"]
    rows = list(csv.DictReader(report.with_name("results.csv").read_text("utf-8").splitlines()))
    assert {row["scenario"] for row in rows} == {"'=1+1<b>x.toml"}
    assert [float(row["score"]) for row in rows] == [row["score"] for row in result["results"]]


def test_results_equal_those_of_score(result):
    agent, folder = result["results"][-1], Path(result["report"]).parent
    runs = [folder / run["folder"] for run in agent["runs"]]
    scores = evmarkets.score("StationPricing", *runs, episodes=2, progress=False)["agents"]
    assert [row["score"] for row in scores.values()] == [run["score"] for run in agent["runs"]]
    assert agent["score"] == pytest.approx(sum(run["score"] for run in agent["runs"]) / 2)


def test_a_restart_in_two_processes_keeps_finished_runs_and_results(result):
    folder = Path(result["report"]).parent
    kept, cut_short = (folder / run["folder"] for run in result["results"][-1]["runs"])
    written = (kept / "run.json").stat().st_mtime_ns
    cut_short.rename(f"{cut_short}.unfinished")
    scenario = next(folder.glob("*.toml"))
    again = evmarkets.benchmark("StationPricing", scenario=scenario, out=folder, jobs=2, **TINY)
    assert (kept / "run.json").stat().st_mtime_ns == written
    assert [(row["score"], row["interval"]) for row in again["results"]] == [
        (row["score"], row["interval"]) for row in result["results"]
    ]


def test_rows_say_what_was_changed_and_few_seeds_get_a_note(tmp_path):
    keys = {**TINY, "seeds": 1, "steps": 1, "arrivals_per_hour": 1, "spots": 2}
    result = evmarkets.benchmark("StationPricing", scenario="paper", out=tmp_path, jobs=1, **keys)
    row = next(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    assert (row["scenario"], row["episodes"], row["quick"]) == ("paper", "2", "True")
    assert "spots=2" in row["overrides"]
    assert "training seeds" in result["tasks"][0]["notes"][-1]
