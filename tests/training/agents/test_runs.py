"""Training, resuming, and reading run folders."""

import json
import pickle
import shutil
import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import evmarkets
from evmarkets import InputError
from evmarkets.baselines.rollout import play
from evmarkets.training.agents.networks import CLASSES
from support import ROOT, run_python, write_entsoe

ENV = "StationPricing"
BRIEF = """
checkpoints = 2
selection_episodes = 1
ppo.n_envs = 8
ppo.normalise_observations = true
ppo.options = { n_steps = 32, batch_size = 256 }
sac.options.learning_starts = 300
td3.options.learning_starts = 300
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "brief.toml"
    path.write_text(BRIEF)
    return path


def train(out, config=None, **more):
    return evmarkets.train(ENV, out=out, config=config, progress=False, **more)


def score(*agents, **more):
    return evmarkets.score(ENV, *agents, **{"episodes": 2, "progress": False, **more})


def record(folder):
    return json.loads((folder / "run.json").read_text())


@pytest.fixture(scope="module")
def run(tmp_path_factory, config):
    return train(tmp_path_factory.mktemp("run"), config, steps=512, scenario="congested")


@pytest.mark.slow
def test_an_agent_learns_and_scores_the_same_in_a_new_process(tmp_path):
    (tmp_path / "few.toml").write_text("checkpoints = 4\nselection_episodes = 2")
    folder = train(tmp_path / "run", tmp_path / "few.toml", steps=30_000)
    here = score(folder, episodes=10)["agents"]
    assert record(folder)["curve"][0]["score"] < 0.1
    assert here[str(folder)]["score"] > 0.85
    there = run_python("-m", "evmarkets", "score", ENV, folder, "--episodes", 10, "--json")
    assert json.loads(there.stdout)["agents"] == here


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3", "a2c"])
@pytest.mark.slow
def test_each_algorithm_trains_resumes_and_reloads(tmp_path, config, algo):
    folder = train(tmp_path / algo, config, algo=algo, steps=512)
    before = record(folder)["curve"]
    train(folder, resume=True, steps=1024)
    after = record(folder)["curve"]
    assert after[: len(before)] == before
    assert [point["steps"] for point in after] == [0, 256, 512, 1024]
    env = gym.make("evmarkets/StationPricing-v0").unwrapped
    replayed = play(env, evmarkets.load_policy(folder, env), 1, "selection")
    assert replayed.mean_return == max(point["mean_return"] for point in after)


def test_the_learning_rate_anneals_and_the_last_update_still_learns(run):
    model, first = PPO.load(run / "model.zip"), record(run)["agent"]["options"]["learning_rate"]
    assert [model.lr_schedule(left) for left in (0.5, 0)] == pytest.approx([first, first / 2])
    assert model.policy.optimizer.param_groups[0]["lr"] == pytest.approx(first / 2)


@pytest.mark.parametrize("algo", ["ppo", "a2c"])
def test_a_run_of_one_rollout_learns(algo, tmp_path):
    settings = {"selection_episodes": 1, algo: {"anneal_learning_rate": True}}
    folder = train(tmp_path, settings, algo=algo, steps=1, arrivals_per_hour=1)
    assert CLASSES[algo].load(folder / "model.zip").policy.action_net.bias.any()  # it starts at 0


def test_a_seed_fixes_the_run(tmp_path, config, run):
    curves = [
        record(train(tmp_path / str(seed), config, steps=512, scenario="congested", seed=seed))[
            "curve"
        ]
        for seed in (0, 1)
    ]
    assert curves[0] == record(run)["curve"] != curves[1]


def test_tensorboard_shows_score_baselines_and_reward(tmp_path, config):
    folder = train(tmp_path / "run", config, steps=768, arrivals_per_hour=1)
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    tags = {"selection/score", "baselines/myopic-optimal", "rollout/ep_rew_mean"}
    assert tags <= set(events.Tags()["scalars"])
    logged = [event.value for event in events.Scalars("selection/score")]
    assert logged == pytest.approx([point["score"] for point in record(folder)["curve"]])


def test_model_zip_is_plain_stable_baselines(run):
    assert PPO.load(run / "model.zip").num_timesteps == 512


@pytest.mark.slow
def test_ctrl_c_leaves_a_run_that_resumes(tmp_path, config):
    folder = tmp_path / "run"
    command = [sys.executable, "-m", "evmarkets", "train", ENV, "--out", folder, "--config", config]
    with subprocess.Popen(
        [*command, "--steps", "9999999"], stderr=subprocess.PIPE, text=True
    ) as job:
        while not ((folder / "run.json").exists() and record(folder)["curve"]):
            assert job.poll() is None
            time.sleep(0.1)
        time.sleep(1)
        job.send_signal(signal.SIGINT)
        message = job.communicate(timeout=120)[1]
    assert job.returncode == 130
    assert "--resume" in message
    assert "Traceback" not in message
    stopped_at = record(folder)["curve"][-1]["steps"]
    assert stopped_at > 0
    train(folder, resume=True, steps=stopped_at + 256)
    assert record(folder)["curve"][-1]["steps"] == stopped_at + 256


def test_a_run_is_never_overwritten(tmp_path, run):
    before = record(run)
    with pytest.raises(InputError, match="already holds a run"):
        train(run, steps=1)
    for change in ({"algo": "sac"}, {"seed": 4}, {"spots": 5}):
        with pytest.raises(InputError, match=f"another {next(iter(change))}"):
            train(run, resume=True, **change)
    assert record(run) == before
    (tmp_path / "thesis.tex").write_text("")
    with pytest.raises(InputError, match="not an empty folder"):
        train(tmp_path, steps=1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ppo.options.gama = 0.5", "Did you mean 'gamma'"),
        ('ppo.options.gamma = "0.9"', "gamma must be a number"),
        ("scenarios.paper.ppo.options.gamma = 9", "from 0 to 1"),
        ("ppo.options.n_epochs = 0", "whole number"),
        ("scenarios = 3", "scenarios"),
    ],
)
def test_a_bad_option_leaves_no_folder(tmp_path, line, message):
    (tmp_path / "bad.toml").write_text(line)
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", tmp_path / "bad.toml")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_run_is_scored_on_its_own_scenario_unless_told(run):
    assert (score(run)["scenario"], score(run)["notes"]) == ("congested", [])
    assert "another spots" in score(run, scenario="paper")["notes"][0]
    with pytest.raises(InputError, match="trained on 20 observations"):
        score(run, max_stay_hours=4)


def test_data_files_count_by_content(tmp_path, config):
    prices = write_entsoe(tmp_path / "a.csv", [[50] * 24] * 12)
    folder = train(tmp_path / "run", config, steps=1, prices_file=prices)
    moved = prices.rename(tmp_path / "b.csv")
    with pytest.raises(InputError, match=r"a\.csv"):
        score(folder)
    assert score(folder, prices_file=moved)["notes"] == []
    train(folder, resume=True, steps=1, prices_file=moved)
    assert (score(folder)["notes"], record(folder)["overrides"]) == (
        [],
        {"prices_file": str(moved)},
    )
    write_entsoe(moved, [[160] * 24] * 12)
    assert "another prices_file" in score(folder, prices_file=moved)["notes"][0]


def test_scoring_unpickles_nothing(run, tmp_path, monkeypatch):
    expected = score(run)["agents"][str(run)]
    for name in ("run.json", "policy.npz"):
        shutil.copy(run / name, tmp_path)
    for module, name in ((pickle, "load"), (pickle, "Unpickler"), (torch, "load")):
        monkeypatch.delattr(module, name)
    assert score(tmp_path)["agents"][str(tmp_path)] == expected
    monkeypatch.undo()
    np.savez(tmp_path / "policy.npz", observation_mean=np.array([{}], dtype=object))
    with pytest.raises(InputError, match=r"policy\.npz is damaged"):
        score(tmp_path)


@pytest.mark.parametrize("harm", ["missing", "empty", "cut", "other"])
@pytest.mark.parametrize("name", ["run.json", "policy.npz", "model.zip", "normalisation.json"])
def test_a_damaged_file_is_named(run, tmp_path, name, harm):
    folder = shutil.copytree(run, tmp_path / "copy")
    whole = (folder / name).read_bytes()
    (folder / name).unlink()
    if harm != "missing":
        left = {"empty": b"", "cut": whole[: len(whole) // 2], "other": b'{"format_version": 1}'}
        (folder / name).write_bytes(left[harm])
    with pytest.raises(InputError, match=name):
        train(folder, resume=True, steps=600)
    if name in ("run.json", "policy.npz"):
        with pytest.raises(InputError, match=name):
            score(folder)


def test_a_run_in_format_1_still_opens():
    folder = ROOT / "tests" / "training" / "format-1"
    env = gym.make("evmarkets/StationPricing-v0").unwrapped
    replayed = play(env, evmarkets.load_policy(folder, env), 1, "selection").mean_return
    assert replayed == pytest.approx(
        max(p["mean_return"] for p in record(folder)["curve"]), rel=1e-4
    )
    assert score(folder)["notes"] == []


def test_keys_that_are_newer_than_a_run_count_as_their_defaults(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "training" / "format-1", tmp_path / "run")
    older = record(folder)
    del older["scenario"]["spots"], older["scenario"]["prices_options"]["unit"]
    (folder / "run.json").write_text(json.dumps(older))
    assert score(folder)["notes"] == []
    assert "another spots" in score(folder, spots=3)["notes"][0]
