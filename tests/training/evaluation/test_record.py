"""A recording holds what was played, as a table and as a Minari dataset."""

import io
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import evmarkets
from evmarkets import cli
from evmarkets.training.task import Task
from support import DATA_SCENARIOS, EVERY_SCENARIO, make_small

QUIET = {"episodes": 2, "progress": False}


@pytest.mark.parametrize(("entry", "scenario"), EVERY_SCENARIO + DATA_SCENARIOS)
def test_the_table_adds_up_to_the_episodes(entry, scenario):
    env = make_small(entry, scenario)
    action = np.full(env.action_space.shape, 0.1)
    table = evmarkets.record(env, lambda _: action, **QUIET)
    for seed, rows in table.groupby("seed"):
        env.reset(seed=seed)
        for row in rows.to_dict("records"):
            seen, decided = env.unwrapped.observed(), env.unwrapped.decided(action)
            _, reward, ended, _, info = env.step(action)
            assert (row["reward"], row["terminated"], row.get("day")) == (
                reward,
                ended,
                info.get("day"),
            )
            assert [row[f"observed_{name}"] for name in seen] == list(seen.values())
            assert [row[f"decided_{name}"] for name in decided] == pytest.approx(
                [*decided.values()], nan_ok=True
            )
        assert ended
    assert table.attrs["env"] == entry.id


def test_what_is_recorded_is_what_the_market_saw_below_the_wrappers():
    env = gym.wrappers.RescaleAction(
        gym.make("evmarkets/V2GContract-v0"), np.float32(0), np.float32(1)
    )
    wrapped = evmarkets.record(env, lambda _: np.full(env.action_space.shape, 0.75), **QUIET)
    raw = evmarkets.record("V2GContract", lambda _: np.full(env.action_space.shape, 0.5), **QUIET)
    pd.testing.assert_frame_equal(wrapped, raw)
    assert isinstance(env.env.env.env, evmarkets.MarketEnv)


def test_the_command_writes_a_new_file_or_else_prints(tmp_path, capsys):
    line, out = (
        ["record", "V2GContract", "optimal-menu", "--episodes", "2"],
        tmp_path / "a" / "b.csv",
    )
    expected = evmarkets.record("V2GContract", "optimal-menu", **QUIET)
    cli.app(line, standalone_mode=False)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), expected)
    cli.app([*line, "--json"], standalone_mode=False)
    assert len(json.loads(capsys.readouterr().out)["rows"]) == 2
    cli.app([*line, "--out", str(out)], standalone_mode=False)
    pd.testing.assert_frame_equal(pd.read_csv(out), expected)
    with pytest.raises(evmarkets.InputError, match="exists already"):
        cli.app([*line, "--out", str(out)], standalone_mode=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_minari_dataset_replays_in_the_environment_that_it_recovers(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    arguments, keys = ("StorageOperator", "stochastic-program"), {"scenario": "varied", "evs": 2}
    table = evmarkets.record(*arguments, minari="storage/best-v0", **keys, **QUIET)
    dataset = minari.load_dataset("storage/best-v0")
    env = dataset.recover_environment()
    assert env.unwrapped.scenario == Task.of(arguments[0], "varied", {"evs": 2}).scenario
    assert dataset.total_steps == len(table)
    for seed, episode in enumerate(dataset):
        seen = [env.reset(seed=seed)[0]]
        steps = [env.step(action) for action in episode.actions]
        assert np.array_equal(seen + [step[0] for step in steps], episode.observations)
        assert episode.rewards == pytest.approx([step[1] for step in steps])
    for taken, message in (("storage/best-v0", "exists already"), ("no version", "looks like")):
        with pytest.raises(evmarkets.InputError, match=message):
            evmarkets.record(*arguments, minari=taken, **QUIET)
