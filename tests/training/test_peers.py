import numpy as np
import pytest

import evmarkets
from evmarkets.training.peers import PeerRewards
from evmarkets.training.task import Task
from evmarkets.training.vector import make_vector_env


@pytest.mark.parametrize(("env", "scenario"), [("Reservation", "open"), ("V2GContract", "fleet")])
def test_peers_share_episodes_and_a_reward_is_the_lead_over_them(env, scenario):
    plain, inner = (make_vector_env(Task.of(env, scenario), 6, 3) for _ in range(2))
    peers, rng = PeerRewards(inner, 3), np.random.default_rng(0)
    for each in (plain, peers):
        each.seed(7)
        each.reset()
    alike = np.zeros((6, *plain.action_space.shape))
    returns = sum(plain.step(alike)[1] for _ in range(20))
    assert returns.tolist() == [returns[0]] * 3 + [returns[3]] * 3 != [returns[0]] * 6
    assert np.abs([peers.step(alike)[1] for _ in range(20)]).max() < 1e-9
    for _ in range(20):
        actions = rng.uniform(-0.3, 0.3, (6, *plain.action_space.shape))
        own, leads = plain.step(actions)[1], peers.step(actions)[1]
        others = [[1, 2], [0, 2], [0, 1], [4, 5], [3, 5], [3, 4]]
        assert leads == pytest.approx([own[i] - own[rest].mean() for i, rest in enumerate(others)])


@pytest.mark.parametrize(
    ("env", "settings", "message"),
    [
        ("V2GContract", "[sac]\ncopies_per_episode = 2", "PPO and A2C only"),
        (
            "StorageBidder",
            "[ppo]\nn_envs = 512\ncopies_per_episode = 2\nlog_std_init = 3",
            "length",
        ),
    ],
)
def test_peers_are_refused_where_they_would_bias_learning(env, settings, message, tmp_path):
    config = tmp_path / "agent.toml"
    config.write_text(f"selection_episodes = 1\n{settings}")
    with pytest.raises(evmarkets.InputError, match=message):
        evmarkets.train(env, config=config, steps=1, out=tmp_path / "run", progress=False)
