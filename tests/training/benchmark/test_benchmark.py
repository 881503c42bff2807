import csv
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import typer

import evmarkets
from evmarkets import cli, display
from evmarkets.training.benchmark import charts, jobs
from evmarkets.training.benchmark import runner as benchmark
from evmarkets.training.benchmark.jobs import Job
from support import write_entsoe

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
    links = re.findall(r'(?:src|href)="([^"#]{5})', page)
    assert links == ["data:"] * 4  # the icon, scores, learning curves and a day
    assert "<b>" not in page
    assert "=1+1&lt;b&gt;x" in page
    assert json.loads(report.with_name("results.json").read_text())["results"] == result["results"]
    rows = list(csv.DictReader(report.with_name("results.csv").read_text("utf-8").splitlines()))
    assert {row["scenario"] for row in rows} == {"'=1+1<b>x.toml"}
    assert [float(row["score"]) for row in rows] == [row["score"] for row in result["results"]]


@pytest.mark.parametrize(("score", "told"), [(-0.5, False), (-3, True)])
def test_a_chart_explains_its_arrow_only_if_it_has_one(score, told):
    row = {"agent": "ppo", "column": "ppo", "score": score, "interval": None}
    (panel,) = charts.score_chart([row], {}).axes
    assert list(panel.lines[0].get_xdata()) == [-0.5]
    assert ("Arrows" in panel.get_xlabel()) == told


def test_results_equal_those_of_score(result):
    agent, folder = result["results"][-1], Path(result["report"]).parent
    runs = [folder / run["folder"] for run in agent["runs"]]
    scores = evmarkets.score("StationPricing", *runs, episodes=2, progress=False)["agents"]
    assert [row["score"] for row in scores.values()] == [run["score"] for run in agent["runs"]]
    assert agent["score"] == pytest.approx(sum(run["score"] for run in agent["runs"]) / 2)


def scores_of(result):
    return [(row["agent"], row["score"], row["interval"]) for row in result["results"]]


@pytest.mark.slow
def test_a_benchmark_killed_midway_ends_as_one_left_alone(result, tmp_path):
    scenario = next(Path(result["report"]).parent.glob("*.toml"))
    keys = {"scenario": str(scenario), "out": str(tmp_path), **TINY}
    script = f"import evmarkets; evmarkets.benchmark('StationPricing', jobs=1, **{keys})"
    with subprocess.Popen([sys.executable, "-c", script]) as command:
        while not list(tmp_path.glob("runs/*seed1*.unfinished/run.json")):
            assert command.poll() is None
            time.sleep(0.01)
        command.kill()
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*seed0*")}
    assert len(finished) == 2  # the run, and what it played
    again = evmarkets.benchmark("StationPricing", jobs=2, **keys)
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    assert scores_of(again) == scores_of(result)
    assert not list(tmp_path.glob("runs/*.unfinished"))


@pytest.mark.slow
def test_failed_jobs_are_reported_beside_the_others_and_tried_again(result, tmp_path, monkeypatch):
    scenario = next(Path(result["report"]).parent.glob("*.toml"))
    keys = {"scenario": scenario, "out": tmp_path, "jobs": 1, **TINY}
    run, ran, broken = Job.run, [], ["seed1", "marginal-cost"]

    def unless_broken(job):
        ran.append(job.name)
        if any(name in job.name for name in broken):
            raise MemoryError("<i>full")
        return run(job)

    monkeypatch.setattr(Job, "run", unless_broken)
    first = evmarkets.benchmark("StationPricing", **keys)
    assert [(each["agent"], each["seed"], each["error"]) for each in first["failures"]] == [
        ("marginal-cost", None, "MemoryError: <i>full"),
        ("ppo", 1, "MemoryError: <i>full"),
    ]
    # Without the floor there are returns, and no scores.
    assert [(row["mean_return"], row["score"]) for row in first["results"][:-1]] == [
        (row["mean_return"], None)
        for row in result["results"][:-1]
        if row["agent"] != "marginal-cost"
    ]
    page = Path(first["report"]).read_text("utf-8")
    assert "Seed 1 of ppo failed, and is left out. MemoryError: &lt;i&gt;full" in page
    assert "marginal-cost failed, so there are no scores." in page
    with pytest.raises(typer.Exit) as ended:
        cli._show(first, False, display.benchmark)
    assert ended.value.exit_code == 1

    ran.clear()
    broken.clear()
    assert scores_of(evmarkets.benchmark("StationPricing", **keys)) == scores_of(result)
    assert len(ran) == 2


@pytest.fixture
def again(result, tmp_path, monkeypatch):
    """Runs the command again in a copy of its folder. Gives the result and the agents that ran."""
    folder, run, ran = Path(result["report"]).parent, Job.run, []
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(Job, "run", lambda job: ran.append(job.agent) or run(job))
    monkeypatch.setattr(benchmark, "write_report", lambda *_: "")
    keys = {"scenario": next(folder.glob("*.toml")), "out": tmp_path, "jobs": 1, **TINY}

    def command():
        ran.clear()
        return evmarkets.benchmark("StationPricing", **keys), list(ran)

    return command


@pytest.mark.slow
def test_after_an_edit_of_the_code_all_plays_again_and_old_training_is_told(
    result, again, tmp_path, monkeypatch
):
    assert again()[1] == []
    for module in (benchmark, jobs):
        monkeypatch.setattr(module, "code_digest", lambda: "edited")
    shutil.rmtree(next(tmp_path.glob("runs/*seed1*")))
    second, ran = again()
    assert set(ran) == {row["agent"] for row in result["results"]}
    assert "changed since 1 of these seeds trained" in " ".join(second["tasks"][0]["notes"])
    assert scores_of(second) == scores_of(result)


@pytest.mark.parametrize("returns", [[1.0], [1.0, "2"], [1.0, float("nan")], None])
def test_damaged_returns_are_played_again(result, again, tmp_path, returns):
    file = next(tmp_path.glob("played/*marginal-cost*"))
    file.write_text(json.dumps(json.loads(file.read_text()) | {"returns": returns}))
    second, ran = again()
    assert (scores_of(second), ran) == (scores_of(result), ["marginal-cost"])


@pytest.mark.slow
def test_a_damaged_or_longer_run_is_left_out_with_the_way_to_mend_it(again, tmp_path):
    damaged, longer = sorted(tmp_path.glob("runs/*"))
    (damaged / "policy.npz").write_bytes(b"")
    evmarkets.train("StationPricing", out=longer, resume=True, steps=4097, progress=False)
    first, second = (failure["error"] for failure in again()[0]["failures"])
    assert re.search(f"policy.npz is damaged.*Remove runs/{damaged.name} to train", first)
    assert "resumed to 4,097 steps" in second


def test_nothing_is_kept_of_a_data_file_that_changes_midway(tmp_path, monkeypatch):
    prices, start = write_entsoe(tmp_path / "prices.csv", [[50] * 24] * 10), jobs.train.start

    def start_on_other_prices(*arguments, **options):
        write_entsoe(prices, [[90] * 24] * 10)
        start(*arguments, **options)

    monkeypatch.setattr(jobs.train, "start", start_on_other_prices)
    keys = {**TINY, "scenario": "paper", "arrivals_per_hour": 1, "prices_file": prices}
    with pytest.raises(evmarkets.InputError, match="prices_file has changed"):
        evmarkets.benchmark("StationPricing", out=tmp_path, jobs=1, **keys)
    assert not list(tmp_path.glob("played/*"))
    assert all(run.suffix == ".unfinished" for run in tmp_path.glob("runs/*"))


def test_bad_agent_settings_are_refused_before_any_job(tmp_path):
    config = tmp_path / "agent.toml"
    config.write_text("[ppo]\noptions = { gama = 0.5 }")
    with pytest.raises(evmarkets.InputError, match="gamma"):
        evmarkets.benchmark("V2GContract", config=config, out=tmp_path / "out", **TINY)
    assert not (tmp_path / "out").exists()


def test_rows_say_what_was_changed_and_few_seeds_get_a_note(tmp_path):
    keys = {**TINY, "seeds": 1, "steps": 1, "arrivals_per_hour": 1, "spots": 2}
    result = evmarkets.benchmark("StationPricing", scenario="paper", out=tmp_path, jobs=1, **keys)
    row = next(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    assert (row["scenario"], row["episodes"], row["quick"]) == ("paper", "2", "True")
    assert "spots=2" in row["overrides"]
    assert "training seeds" in result["tasks"][0]["notes"][-1]
