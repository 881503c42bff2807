import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evmarkets
import plain_storage as plain
from evmarkets.baselines.storage.operator.mechanisms import BASELINES

NAMES = list(BASELINES.by_name)


def make(**keys):
    return gym.make("evmarkets/StorageOperator-v0", **keys).unwrapped


def solve(name, **keys):
    return evmarkets.make_baseline(name, make(**keys)).solve(20)


def replayed(env, act):
    """A policy's exact expected return, from one episode for each combination of deadlines."""
    distributions, total = env.scenario.distributions, 0.0
    middles = np.cumsum(distributions, axis=1) - distributions / 2
    for deadlines, probability in plain.deadline_cases(distributions):
        env.reset(seed=0)
        uniforms = middles[np.arange(len(deadlines)), deadlines]
        env.dynamics.start(env.batch, np.zeros(1, np.int32), uniforms[None], "evaluation")
        ended = False
        while not ended:
            _, reward, ended, _, _ = env.step(np.float32(act()))
            total += probability * reward
    return total


@pytest.mark.parametrize(
    "keys",
    [
        {"deadline_distributions": ["A", "D", "B"]},
        *(plain.random_keys(seed) | {"continuous": seed > 5} for seed in range(10)),
        *(plain.valued_keys(seed) | {"continuous": seed > 2} for seed in range(1, 5)),
        plain.random_keys(1) | {"dispatch_options_kwh": [[0, 7, 9], [33, 0, 1], [5, 5, 25]]},
    ],
)
@pytest.mark.slow
def test_each_plan_earns_its_value_and_knowing_more_never_hurts(keys):
    env, values = make(**keys), {}
    for name in NAMES:
        baseline = evmarkets.make_baseline(name, env)
        values[name] = baseline.solve(1).value
        assert replayed(env, baseline.act) == pytest.approx(values[name], rel=1e-6, abs=1e-6)
    assert max(values["no-storage"], values["mean-deadline"]) <= values["stochastic-program"] + 1e-6
    assert values["stochastic-program"] <= values["clairvoyant"] + 1e-6


@settings(max_examples=40)
@given(st.integers(0, 9), st.booleans(), st.sampled_from([1e-4, 0.1, 1]), st.integers(0, 99))
@pytest.mark.slow
def test_no_dispatch_beats_the_bound(market, continuous, spread, seed):
    env = make(**plain.random_keys(market), continuous=continuous)
    baseline = evmarkets.make_baseline("stochastic-program", env)
    bound, noise = baseline.solve(1).bound, np.random.default_rng(seed).normal(0, spread, 5)
    assert replayed(env, lambda: baseline.act() + noise * (env.slot < 0)) <= bound + 1e-7


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("market", range(3))
@pytest.mark.slow
def test_no_policy_beats_the_bound_with_own_valuations(market, continuous):
    env, rng = make(**plain.valued_keys(market), continuous=continuous), np.random.default_rng(0)
    baseline = evmarkets.make_baseline("stochastic-program", env)
    bound = baseline.solve(1).bound
    for spread in [1e-4, 0.1, 1] * 3:
        noise = rng.normal(0, spread, 5)
        assert replayed(env, lambda noise=noise: baseline.act() + noise) <= bound + 1e-7


@pytest.mark.parametrize(("p", "dispatch", "cost"), [(0.21, 0, 2), (0.2, 0, 2), (0.19, 1000, 1.9)])
def test_example_1(p, dispatch, cost):
    solved = solve("stochastic-program", **plain.EXAMPLE_1, deadline_distributions=[[p, 1 - p]])
    assert (solved.status, solved.value) == ("optimal", pytest.approx(-cost))
    assert solved.decisions["dispatch_kwh"] == [dispatch, 1000 - dispatch]


@pytest.mark.parametrize("seed", range(6))
def test_each_ev_gains_what_it_saves_the_system(seed):
    scenario = make(**plain.random_keys(seed)).scenario
    decisions = solve("stochastic-program", scenario=scenario).decisions
    costs = [plain.enumerated_cost(scenario, scenario.distributions, ev) for ev in (None, 0, 1)]
    assert decisions["ev_utilities"] == pytest.approx(np.array(costs[1:]) - costs[0], abs=1e-9)


def test_the_payment_leaves_out_the_evs_own_energy():
    keys = plain.EXAMPLE_1 | {"deadline_distributions": [[0.19, 0.81]]}
    decisions = solve("stochastic-program", **keys).decisions
    assert decisions["vcg_payments"] == pytest.approx([2 - 0.19 * 11])


def test_mean_deadline_plans_for_the_nearest_slot():
    certain = solve("stochastic-program", deadline_distributions=[[0, 0, 0, 1, 0]] * 4)
    assert solve("mean-deadline").decisions["dispatch_kwh"] == certain.decisions["dispatch_kwh"]


def test_sampling_says_so_and_its_interval_holds_the_optimum():
    keys = {"deadline_distributions": ["A", "D"], "evs": 12}
    exact = solve("stochastic-program", **keys, max_outcomes=2000)
    with pytest.warns(evmarkets.InputWarning, match="plans on 1,000 samples"):
        sampled = solve("stochastic-program", **keys, max_outcomes=1000)
    assert (exact.status, exact.decisions["outcomes"]) == ("optimal", 1820)
    assert (sampled.status, sampled.bound) == ("sampled", None)
    assert sampled.decisions["payments_are"] == "sampled"
    assert abs(sampled.value - exact.value) < 3 * sampled.standard_error < 0.02
    misses = np.subtract(sampled.decisions["vcg_payments"], exact.decisions["vcg_payments"])
    errors = np.array(sampled.decisions["payment_standard_errors"])
    assert (abs(misses) < 3 * errors).all()
    assert errors.max() < 0.002
    assert "payment_standard_errors" not in exact.decisions


@pytest.mark.parametrize(
    ("keys", "sampled"),
    [
        ({}, False),
        ({"evs": 5}, True),
        ({"evs": 5, "deadline_distributions": ["E"]}, False),
        ({"evs": 5, "deadline_distributions": ["E"], "deadline_spread": 0.1}, True),
        ({"capacity_kwh": [10, 10, 20, 20]}, True),
    ],
)
@pytest.mark.slow
def test_a_score_says_when_its_reference_samples(keys, sampled):
    keys = keys | {"max_outcomes": 100}
    with warnings.catch_warnings(action="ignore", category=evmarkets.InputWarning):
        notes = evmarkets.score("StorageOperator", "no-storage", episodes=2, **keys)["notes"]
        decisions = solve("stochastic-program", **keys).decisions
    assert any("100 samples" in note for note in notes) == sampled
    assert ("sampled_outcomes" in decisions) == sampled


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.slow
def test_slack_limits_and_base_load_change_no_payment(continuous):
    keys = {"reserve_cost": [10_000] * 5, "continuous": continuous}
    small = solve("stochastic-program", **keys)
    demand_kwh = np.array(make().scenario.demand_kwh) + 900_000
    for more in ({"max_dispatch_kwh": 1e7}, {"demand_kwh": demand_kwh.tolist()}):
        large = solve("stochastic-program", **keys, **more)
        assert large.bound - large.value < 1e-5
        for name in ("vcg_payments", "ev_utilities"):
            assert large.decisions[name] == pytest.approx(small.decisions[name], abs=1e-5)


def test_each_varied_day_is_planned_as_a_fixed_one_would_be():
    env = make(scenario="varied")
    baseline = evmarkets.make_baseline("stochastic-program", env)
    for seed in range(3):
        env.reset(seed=seed)
        names = "demand_kwh", "generator_cost", "reserve_cost", "deadline_distributions"
        today = (*env.system()[:3], env.fleet().distributions)
        fixed = solve("stochastic-program", **dict(zip(names, today, strict=True)))
        assert baseline.plan().cost == pytest.approx(-fixed.value)
