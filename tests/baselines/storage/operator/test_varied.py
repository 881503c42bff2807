"""`stochastic-program` as the ceiling where each day is drawn."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

import evmarkets
import plain_storage as plain
from evmarkets.baselines.storage.operator.mechanisms import BASELINES

pytestmark = pytest.mark.slow


def make(scenario="varied", **keys):
    return gym.make("evmarkets/StorageOperator-v0", scenario=scenario, **keys).unwrapped


def day_shown(env, observation):
    """The keys of a fixed day, from the first observation and the scenario's own keys."""
    keys, rows = env.scenario, observation[11:31].astype(float).reshape(4, 5)
    cost_unit = max(*keys.generator_cost, *keys.reserve_cost)
    leaving = -np.diff(rows[3], append=0)
    return {
        "demand_kwh": rows[0] * max(keys.demand_kwh) * (1 + keys.demand_spread),
        "generator_cost": rows[1] * cost_unit,
        "reserve_cost": rows[2] * cost_unit,
        "deadline_distributions": [leaving] * keys.fleet_size,
    }


def expected_return(env, seed, act):
    """On one day, over every combination of deadlines."""
    env.reset(seed=seed)
    distributions, total = env.fleet().distributions, 0.0
    middles, uniforms = np.cumsum(distributions, axis=1) - distributions / 2, env._uniforms.copy()
    for deadlines, probability in plain.deadline_cases(distributions):
        env.reset(seed=seed)
        uniforms[0, : len(deadlines)] = middles[np.arange(len(deadlines)), deadlines]
        env.dynamics.start_with(env.batch, uniforms, None)
        total += probability * sum(env.step(np.float32(act()))[1] for _ in range(6))
    return total


@pytest.mark.parametrize("seed", range(2))
def test_it_earns_a_plain_programs_optimum_and_no_change_earns_more(seed):
    env, rng = make(evs=2), np.random.default_rng(seed)
    baseline = evmarkets.make_baseline("stochastic-program", env)
    fixed = make("paper", **day_shown(env, env.reset(seed=seed)[0])).scenario
    best = expected_return(env, seed, baseline.act)
    assert best == pytest.approx(-plain.programmed_cost(fixed)[0], abs=1e-5)
    for noise in rng.normal(0, 0.3, (20, 7)) * (rng.random((20, 7)) < 0.3):
        assert expected_return(env, seed, lambda by=noise: baseline.act() + by) <= best + 1e-9


def test_the_observation_suffices_for_its_actions():
    env = make()
    baseline = evmarkets.make_baseline("stochastic-program", env)
    for seed in range(10):
        observation, _ = env.reset(seed=seed)
        twin = make("paper", **day_shown(env, observation))
        blind = evmarkets.make_baseline("stochastic-program", twin)
        twin.reset(seed=0)
        observation = env.step(action := blind.act())[0]
        assert env.day.dispatch_kwh == pytest.approx(baseline.plan().dispatch_kwh)
        # The twin's EVs are to leave as the second observation says.
        leaving = np.rint(-4 * np.diff(observation[31:36], append=0)).astype(int)
        shares = twin.scenario.distributions[0]
        middles = np.repeat(np.cumsum(shares) - shares / 2, leaving)
        twin.dynamics.start_with(twin.batch, middles[None], None)
        for _ in range(5):
            twin.step(action)
            action = blind.act()
            assert env.decided(action) == pytest.approx(env.decided(baseline.act()), nan_ok=True)
            env.step(action)


@pytest.mark.parametrize("scenario", ["paper", "varied"])
def test_its_anchors_and_what_they_prove(scenario):
    env = make(scenario)
    assert BASELINES.anchors_of(env.scenario) == ("no-storage", "stochastic-program")
    kinds = [evmarkets.make_baseline(name, env).kind() for name in BASELINES.by_name]
    assert kinds == ["mechanism", "mechanism", "optimum", "oracle"]
    with warnings.catch_warnings(action="ignore", category=evmarkets.InputWarning):
        sampled = make(scenario, evs=5, max_outcomes=100)
    assert evmarkets.make_baseline("stochastic-program", sampled).kind() == "mechanism"
