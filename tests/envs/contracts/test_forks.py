"""Forks and recorded values of both contract markets."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import evmarkets


def started(name, **keys):
    env = gym.make(f"evmarkets/{name}-v0", **keys).unwrapped
    env.reset(seed=0)
    return env


def test_forked_crowds_fit_the_shown_probabilities_as_real_ones_do():
    env, real, forked = started("V2GContract", scenario="fleet"), [], []
    for seed in range(400):
        env.reset(seed=seed)
        lot, twin = env.lot, env.fork(seed + 1000).lot
        assert twin.evs.sum() == 10
        assert np.array_equal(twin.probabilities, lot.probabilities)
        real.append(lot.evs - 10 * lot.probabilities)
        forked.append(twin.evs - 10 * lot.probabilities)
    assert stats.ks_2samp(*np.square([real, forked]).sum(axis=2)).pvalue > 1e-3
    assert abs(np.corrcoef(np.ravel(real), np.ravel(forked))[0, 1]) < 0.08


@pytest.mark.parametrize(
    ("name", "scenario", "hidden"),
    [
        ("V2GContract", "fleet", True),
        ("V2GContract", "paper", False),
        ("V2GStackelberg", "fleet", False),
    ],
)
def test_forks_differ_only_where_something_is_hidden(name, scenario, hidden):
    env = started(name, scenario=scenario)
    worlds = [env.fork(1), env.fork(2), env]
    rewards = {world.step(np.zeros(env.action_space.shape))[1] for world in worlds}
    assert len(rewards) == (3 if hidden else 1)


@pytest.mark.slow
def test_planning_on_forks_does_not_beat_the_optimal_menu():
    # With one EV, a planner that saw it would offer just the item that takes all its surplus.
    env = started("V2GContract", scenario="fleet", types=[4, 16], evs=1, crowd_width=5)
    menus = [env.action_for([4, 0], [7.39, 0]), env.action_for([0, 16], [0, 7.39])]
    menus.append(env.action_for([4, 16], [7.39, 33.2]))
    rng = np.random.default_rng(0)

    def planner(_):
        seed = int(rng.integers(2**32))
        return max(menus, key=lambda menu: env.fork(seed).step(menu)[1])

    found = evmarkets.score(env, planner, episodes=200, progress=False)["agents"]["planner"]
    assert found["score"] < 1


def test_a_menu_is_recorded_in_kwh_and_money():
    env = started("V2GContract", types=[4, 8], probabilities=[0.3, 0.7])
    assert env.observed() == pytest.approx({"probability_0": 0.3, "probability_1": 0.7})
    before, action = env.batch.state.copy(), env.action_for([2, 8], [3, 7.5])
    menu = {"energy_kwh_0": 2, "energy_kwh_1": 8, "reward_per_ev_0": 3, "reward_per_ev_1": 7.5}
    assert env.decided(action) == pytest.approx(menu, rel=1e-5)
    assert np.array_equal(env.batch.state, before)


def test_prices_and_limits_are_recorded_in_money_and_kwh():
    env = started("V2GStackelberg", price_cap=2, demand_kwh=12, min_discharge_kwh=1)
    seen, action = env.observed(), env.action_for([0.5, 0.2, 0.35, 1.5])
    assert (seen["soc_1"], seen["least_kwh_1"], seen["demand_kwh"]) == (0.74, 1, 12)
    assert seen["most_kwh_1"] == pytest.approx(24 * (0.74 - 0.2))
    decided = env.decided(action)
    env.step(action)
    assert list(decided.values()) == pytest.approx(env.fleet.prices.tolist())
    assert decided["price_per_kwh_3"] == pytest.approx(1.5)
