"""Training against each other: the run folder, resuming, the commands and the page."""

import json
import pickle
import shutil
from typing import get_type_hints

import numpy as np
import pytest

import evmarkets
from evmarkets import InputError, cli, results
from support import ROOT

pytest.importorskip("torch")
pytestmark = pytest.mark.slow

ENV = "StationBidding-v0"
TWO = {"offer_ranges": [[0.4, 1.4], [0.5, 1.6]]}
BRIEF = {"checkpoints": 2, "ppo": {"n_envs": 8, "options": {"n_steps": 4, "batch_size": 32}}}


def train(out, env=ENV, **more):
    usual = {"compete": True, "config": BRIEF, "progress": False}
    return evmarkets.train(env, out=out, **usual | more)


def score(*profiles, env=ENV, **more):
    return evmarkets.score(env, *profiles, **{"compete": True, "progress": False, **more})


def record(folder):
    return json.loads((folder / "run.json").read_text())


def weights(folder):
    with np.load(folder / "policy.npz") as arrays:
        return np.concatenate(
            [array.ravel() for name, array in arrays.items() if "observation" not in name]
        )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(tmp_path_factory.mktemp("run"), steps=64, repeat_days=2, **TWO)


def test_one_station_learns_exactly_what_a_single_agent_does(tmp_path):
    settings = {"n_envs": 8, "copies_per_episode": 4, "log_std_init": -2.0, "activation": "relu"}
    settings["normalise_observations"] = True
    options = {"n_steps": 4, "batch_size": 16, "learning_rate": 5e-3, "vf_coef": 0.5}
    config = {"checkpoints": 1, "selection_episodes": 1, "ppo": settings | {"options": options}}
    keys = {"offer_ranges": [[0.4, 1.4]], "load_spread": 0.1, "steps": 320, "seed": 3}
    alone = train(tmp_path / "alone", compete=False, config=config, **keys)
    together = train(tmp_path / "together", config=config, **keys)
    first, last = (point["mean_return"] for point in record(alone)["curve"])
    assert last > first
    assert record(together)["curve"][-1]["mean_return"] == pytest.approx(last)
    assert weights(together / "station_0") == pytest.approx(weights(alone), abs=1e-5)


@pytest.mark.parametrize("shared", [False, True])
def test_stations_learn_from_their_own_profit_and_so_undercut(tmp_path, shared):
    """Acting as one they would raise their offers, which start below the tariff."""
    keys = {"offer_ranges": [[0.4, 1.4]] * 2, "station_power_kw": 400, "evs_per_mwh": 0.1}
    keys["connected_share"] = [float(hour == 3) for hour in range(24)]
    config = {"checkpoints": 1, "ppo": {"options": {"n_steps": 2, "batch_size": 64}}}
    folder = train(tmp_path, steps=1280, shared=shared, config=config, **keys)
    first, last = (point["figures"]["price_per_mwh"] for point in record(folder)["curve"])
    assert last < first - 20
    names = {path.parent.name for path in folder.glob("*/policy.npz")}
    assert names == ({"shared"} if shared else {"station_0", "station_1"})


def test_trained_stations_still_react_to_their_rivals_offers(tmp_path):
    """With some settings every hidden unit dies within these steps, and memory with them."""
    folder = train(tmp_path, steps=3200, repeat_days=10, config={"checkpoints": 1}, **TWO)
    env = evmarkets.parallel_env(ENV, repeat_days=10, **TWO)
    policy, offers = evmarkets.load_policy(folder, env)["station_0"], []
    for rivals_offer in (150, 165):
        env.reset(seed=0)
        seen = env.step(
            {"station_0": env.action_for(160), "station_1": env.action_for(rivals_offer)}
        )
        offers.append(policy.predict(seen[0]["station_0"])[0][:24])
    assert abs(offers[0] - offers[1]).mean() > 1 / 80  # 1 per MWh


def test_scoring_unpickles_nothing_and_repeats_the_last_checkpoint(tmp_path, monkeypatch):
    keys = {"evs": 2, "season_days": 3, "report_grid": 2, "deadline_distributions": ["A", "D"]}
    folder = train(tmp_path, "StorageBidder", steps=64, **keys)
    for path in folder.glob("*/model.zip"):
        path.unlink()
    monkeypatch.setattr(pickle, "load", None)
    (row,) = score(folder, env="StorageBidder", split="selection")["profiles"].values()
    last = record(folder)["curve"][-1]
    assert row["nash_conv_bound"] >= row["nash_conv"] > 0
    assert all(row[name] == last[name] for name in row.keys() - {"curve"})
    env = evmarkets.parallel_env("StorageBidder", **keys)
    responses = evmarkets.best_responses(env, evmarkets.load_policy(folder, env))
    assert sum(best.gain for best in responses.values()) == pytest.approx(row["nash_conv"])


def test_a_run_repeats_resumes_and_logs_nash_conv(run, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    again = train(tmp_path, steps=64, repeat_days=2, **TWO)
    assert record(again)["curve"] == record(run)["curve"]
    assert (weights(run / "station_0") != weights(run / "station_1")).any()
    for name, value in {"repeat_days": 3, "shared": True, "memory": False}.items():
        with pytest.raises(InputError, match=f"cannot resume.*{name}"):
            train(again, resume=True, **{name: value})
    curve = record(train(again, resume=True, steps=96))["curve"]
    assert [point["steps"] for point in curve] == [0, 32, 64, 96]
    for agent in ("station_0", "station_1"):
        moved = abs(weights(again / agent) - weights(run / agent)).max()
        assert 0 < moved < 0.05
    events = EventAccumulator(str(again / "tensorboard")).Reload()
    logged = [event.value for event in events.Scalars("selection/nash_conv")]
    assert logged == pytest.approx([point["nash_conv"] for point in curve])


def test_stations_without_memory_play_every_day_alike(run, tmp_path):
    folder = train(tmp_path, steps=32, repeat_days=2, memory=False, **TWO)
    repeated, once = (score(folder, episodes=1, repeat_days=days) for days in (None, 1))
    assert (repeated["repeat_days"], repeated["memory"]) == (2, False)
    assert repeated["profiles"][str(folder)]["agents"] == once["profiles"][str(folder)]["agents"]
    assert f"{folder} was trained with another repeat_days." in once["notes"]
    with pytest.raises(InputError, match="Only some of the runs observe"):
        score(folder, run)


def test_single_and_competing_runs_refuse_each_other(run, tmp_path):
    single = shutil.copytree(ROOT / "tests/release/0.3.0/runs/StationBidding", tmp_path / "single")
    for call, cause in (
        (lambda: score(run, compete=False), "run of competing agents.*--compete"),
        (lambda: train(run, resume=True, compete=False), "run of competing agents"),
        (lambda: score(single), "run of a single agent.*Leave out --compete"),
        (lambda: train(single, resume=True), "run of a single agent"),
    ):
        with pytest.raises(InputError, match=cause):
            call()


def test_bad_input_names_its_cause_and_leaves_no_folder(run, tmp_path):
    out = tmp_path / "out"
    for call, cause in (
        (lambda: train(out, "V2GContract"), "only one agent"),
        (lambda: train(out, algo="sac"), "ppo, and not with sac"),
        (lambda: train(out, "StorageBidder", repeat_days=2), "no repeated game"),
        (lambda: train(out, repeat_days=0), "repeat_days must be"),
        (lambda: train(out, compete=False, shared=True), "shared is for competing agents"),
        (lambda: score("bilevel", compete=False, out=out), "out is for competing agents"),
        (lambda: score("random", env="V2GContract"), "only one agent"),
        (lambda: score("bilevl", out=out), "Did you mean 'bilevel'"),
        (lambda: score({"station_0": "random"}), "no strategy for station_1"),
        (lambda: score(lambda seen: [0.0]), "station_0: The action has shape"),
        (lambda: score(run, scenario="paper"), "policies for 2 agents"),
        (lambda: score(run, repeat_days=1), "need repeat_days above 1"),
        (lambda: score(), "at least one profile"),
    ):
        with pytest.raises(InputError, match=cause):
            call()
    assert not out.exists()


def test_the_commands_print_and_write_a_page(run, tmp_path, capsys):
    def command(*words):
        assert not cli.app([*map(str, words), "--compete"], standalone_mode=False)
        return capsys.readouterr().out

    assert "one-day deviation" in command("train", ENV, "--resume", "--out", run)
    own = tmp_path / "own.py"
    own.write_text(f"mixed = {{'station_0': {str(run)!r}, 'station_1': lambda seen: [0] * 48}}")
    words = "score", ENV, run, f"{own}:mixed", "--episodes", 1
    result = json.loads(command(*words, "--json", "--out", tmp_path))
    assert result.keys() == get_type_hints(results.CompetitionResult).keys()
    assert result == json.loads((tmp_path / "competition.json").read_text())
    page, text = (tmp_path / "competition.html").read_text("utf-8"), command(*words)
    for row in result["profiles"].values():
        assert row.keys() == get_type_hints(results.ScoredProfile).keys()
        assert all(f"{row['nash_conv']:,.3f}" in shown for shown in (page, text))
    assert all("A one-day deviation is what is measured" in shown for shown in (page, text))
    assert page.count("data:image/png") == 2
    (tmp_path / "competition.html").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        score(run, out=tmp_path)
