"""Other libraries' own wrappers work on the environments."""

import gymnasium as gym
import numpy as np
import pytest

import evmarkets
from evmarkets.envs.core.registry import ENTRIES
from support import DATA_SCENARIOS, EVERY_SCENARIO, random_episode

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.short_name)
def test_torchrl(entry):
    envs = pytest.importorskip("torchrl.envs")
    env, single = envs.GymEnv(entry.id), gym.make(entry.id)
    env.set_seed(0)
    steps = env.rollout(3)
    assert steps["next", "reward"].isfinite().all()
    assert steps["observation"].shape[1:] == single.observation_space.shape
    if entry.vector_env:
        native = gym.make_vec(entry.id, 2, autoreset_mode="SameStep")
        assert envs.GymWrapper(native).rollout(2).batch_size[0] == 2


@pytest.mark.parametrize(("entry", "scenario"), EVERY_SCENARIO + DATA_SCENARIOS)
def test_minari_collects_infos(entry, scenario, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(entry.id, scenario=str(scenario)), record_infos=True)
    _, steps = random_episode(env, seed=0)
    (episode,) = env.create_dataset("test/random-v0")
    assert episode.infos["revenue"][1:] == pytest.approx([step[4]["revenue"] for step in steps])


def test_supersuit_survives_an_ev_that_stays_out():
    supersuit = pytest.importorskip("supersuit")
    env = evmarkets.parallel_env("StorageBidder", season_days=3)
    envs = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.black_death_v3(env))
    envs.reset(seed=0)
    actions = np.array([env.report_action(None), *map(env.truthful_action, env.agents[1:])])
    _, rewards, ended, *_ = zip(*(envs.step(actions) for _ in range(10)), strict=True)
    assert np.flatnonzero(np.all(ended, axis=1)).tolist() == [4, 9]
    assert (np.sum(rewards, axis=0) > 0).tolist() == [False, True, True, True]
