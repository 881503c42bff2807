"""The published results follow the protocol, and the shipped policies earn them."""

import gymnasium as gym
import pytest

import evmarkets
from evmarkets import InputError
from evmarkets.training.agents.published import FOLDER, POLICIES
from evmarkets.training.agents.run import Record
from evmarkets.training.agents.tuned import tuning_from
from evmarkets.training.benchmark.compare import merged
from evmarkets.training.benchmark.summary import columns_of, place_of
from evmarkets.training.suites import SUITES, tasks_of

TASKS = tasks_of([], None, {}, "challenge")
every_task = pytest.mark.parametrize("task", TASKS, ids=lambda task: task.name)


@pytest.fixture(scope="module")
def best_column():
    result = merged([FOLDER / "challenge.json"])
    best = max(result["summary"]["columns"], key=lambda column: column["score"] or -1)
    return columns_of(result)[best["agent"]]


@pytest.mark.parametrize("suite", SUITES)
def test_each_task_has_five_seeds_of_the_tuned_algorithms_and_steps(suite):
    result = merged([FOLDER / f"{suite}.json"])
    assert (result["suite"], result["quick"], result["failures"]) == (suite, False, [])
    trained = {place_of(task): task["trained_on"] for task in result["tasks"]}
    assert {(env, on) for (env, _), on in trained.items()} == {
        (task.entry.id, task.name) for task in tasks_of([], None, {}, suite)
    }
    rows = [row for row in result["results"] if row["runs"]]
    assert {place_of(row) for row in rows} == trained.keys()
    for row in rows:
        best = tuning_from("published").of(row["env"], trained[place_of(row)]).best()
        assert row["column"] != "best-shipped" or row["agent"] == next(iter(best))
        assert [run["seed"] for run in row["runs"]] == [0, 1, 2, 3, 4]
        steps = best[row["agent"]].settings.steps
        for run in row["runs"]:  # the last rollout or generation may run over
            assert steps <= run["curve"][-1]["steps"] < 1.1 * steps


@every_task
def test_the_policies_are_the_best_columns_runs_with_the_tuned_settings(task, best_column):
    row = best_column[task.entry.id, task.name]
    settings = tuning_from("published").needed_for(task).best()[row["agent"]].settings
    assert [run["seed"] for run in row["runs"]] == [0, 1, 2, 3, 4]
    for run in row["runs"]:
        record = Record.read(POLICIES / task.entry.name / task.name / f"seed{run['seed']}")
        assert (record.agent, record.steps, record.differences(task)) == (
            settings,
            settings.steps,
            [],
        )
        returns = [point["mean_return"] for point in run["curve"]]
        assert [point.mean_return for point in record.curve] == pytest.approx(returns, rel=1e-6)


@every_task
@pytest.mark.slow
def test_a_shipped_policy_earns_its_published_score(task, best_column):
    from evmarkets.baselines.batches import played_by

    row, env = best_column[task.entry.id, task.name], task.make_env()
    span = row["regret"] / (1 - row["score"])
    floor = row["mean_return"] - row["score"] * span
    played = played_by(env, evmarkets.load_policy("pretrained-3", env), row["episodes"])
    # Rounding differs between processors, and may tip a driver's choice.
    assert (played.mean_return - floor) / span == pytest.approx(row["runs"][3]["score"], abs=0.005)


def test_pretrained_plays_its_own_task_and_is_chosen_on_selection_episodes():
    runs = sorted((POLICIES / "V2GStackelberg" / "peak").iterdir())
    best = max(runs, key=lambda run: Record.read(run).best.mean_return)
    result = evmarkets.score("V2GStackelberg", "pretrained", best, episodes=3, progress=False)
    assert (result["scenario"], result["notes"]) == ("peak", [])
    assert result["agents"]["pretrained"] == result["agents"][str(best)]


def test_a_users_folder_of_that_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    evmarkets.train("V2GContract", algo="cma", steps=1, out="pretrained", progress=False)
    assert evmarkets.score("V2GContract", "pretrained", progress=False)["scenario"] == "paper"


@pytest.mark.parametrize(
    ("env", "agent", "cause"),
    [
        ("V2GContract-v0", "pretrained-5", "seeds 0 to 4"),
        ("V2GContract-v0", "pretrained", "trained on 41 observations.*scenario was season"),
        ("StationBidding-v0", "pretrained", "No pretrained agent ships for StationBidding-v0"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(env, agent, cause):
    with pytest.raises(InputError, match=cause):
        evmarkets.load_policy(agent, gym.make(f"evmarkets/{env}"))
