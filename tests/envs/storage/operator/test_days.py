"""The operator's day, step by step against the paper's equations."""

import gymnasium as gym
import numpy as np
import pytest

import plain_storage as plain
from evmarkets import InputError


def operator(**keys):
    return gym.make("evmarkets/StorageOperator-v0", **keys).unwrapped


def seen(env, observation, name):
    return [observation[env.observation_names.index(f"{name}_{slot}")] for slot in range(1, 6)]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_any_allowed_day_can_be_played_and_costs_what_the_paper_says(seed, continuous):
    env = operator(**plain.random_keys(seed, 4, 3), continuous=continuous)
    scenario, rng = env.scenario, np.random.default_rng(seed)

    def some_of(most):
        step = scenario.step_kwh
        return step * rng.integers(most / step + 1) if step else rng.uniform(0, most)

    env.reset(seed=seed)
    dispatch = [some_of(most) for most in plain.limits_kwh(scenario)]
    reward = env.step(env.dispatch_action(dispatch))[1]
    assert reward == pytest.approx(-np.dot(dispatch, scenario.generator_cost) / 1000, abs=1e-5)
    leaving, held = env.day.leaving_kwh[0].copy(), 0
    assert leaving.sum() == scenario.capacities_kwh.sum()
    for slot, price in enumerate(scenario.reserve_cost):
        kept, taken = some_of(leaving[slot + 1 :].sum()), some_of(leaving[slot])
        _, reward, ended, _, info = env.step(env.battery_action(kept, taken))
        shortfall, held = scenario.demand_kwh[slot] - dispatch[slot] + kept + taken - held, kept
        expected = scenario.ev_value * taken / 1000 - plain.bill(shortfall, price)
        assert reward == pytest.approx(expected, rel=1e-6, abs=1e-5)
        assert info["shortfall_kwh"] - info["surplus_kwh"] == pytest.approx(shortfall, abs=1e-3)
        assert ended == (slot == 3)
    with pytest.raises(gym.error.ResetNeeded):
        env.battery_action(0, 0)


def test_reserves_meet_what_the_generator_cannot():
    env = operator(max_dispatch_kwh=25, evs=0)
    env.reset(seed=0)
    with pytest.raises(InputError, match="5 energies"):
        env.dispatch_action([20, 20])
    env.step(np.ones(7))
    shortfalls = [env.step(np.zeros(7))[4]["shortfall_kwh"] for _ in range(5)]
    assert shortfalls == pytest.approx(np.array(env.scenario.demand_kwh) - 20)


def test_deadlines_are_hidden_until_dispatch_and_follow_their_distributions():
    env = operator(deadline_distributions=["A", "C"], capacity_kwh=[10, 30])
    first, connected = set(), []
    for seed in range(1500):
        observation, _ = env.reset(seed=seed)
        first.add(observation.tobytes())
        connected.append(seen(env, env.step(np.zeros(7))[0], "connected"))
    assert len(first) == 1
    expected = 1 - np.cumsum([0, *[0.25, 0.75] @ env.scenario.distributions])[:-1]
    assert seen(env, observation, "expected_connected") == pytest.approx(expected)
    assert np.mean(connected, axis=0) == pytest.approx(expected, abs=0.04)


def test_varied_shows_the_day_that_it_draws():
    env, days, surprises = operator(scenario="varied"), [], []
    for seed in range(600):
        observation, _ = env.reset(seed=seed)
        system, expected = env.system(), seen(env, observation, "expected_connected")
        days.append(np.array(system[:3]) / env.dynamics.system[:3])
        for name, values, unit in zip(
            ("demand", "generator_cost", "reserve_cost"),
            system[:3],
            (1.3 * 73.9188, 34.3765, 34.3765),
            strict=True,
        ):
            assert np.allclose(seen(env, observation, name), values / unit)
        assert np.allclose(-np.diff([*expected, 0]), env.fleet().distributions[0], atol=1e-6)
        connected = seen(env, env.step(np.zeros(7))[0], "connected")
        surprises.append((expected[-1], connected[-1]))
    assert np.min(days, axis=0) == pytest.approx(np.full((3, 5), 0.7), abs=0.01)
    assert np.max(days, axis=0) == pytest.approx(np.full((3, 5), 1.3), abs=0.01)
    assert np.polyfit(*np.array(surprises).T, 1)[0] == pytest.approx(1, abs=0.35)
