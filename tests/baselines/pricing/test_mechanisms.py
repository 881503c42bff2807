"""Each mechanism does what its theorem says."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from evmarkets import make_baseline
from evmarkets.baselines.pricing.myopic import best_markup
from evmarkets.baselines.rollout import play
from evmarkets.envs.pricing.drivers import draw_drivers

ID = "evmarkets/StationPricing-v0"
SPIKY = [0.1, -0.3, 0.5, -0.1] * 6
CASES = [
    {},
    {"scenario": "congested"},
    {"utility_scale": 0.16, "prices_per_kwh": SPIKY, "discharge_contracts": True},
    {"utility_scale": 0.01, "prices_per_kwh": SPIKY},
    {"utility": "additive", "utility_noise": 12},
    {"utility": "additive", "utility_noise": 1},
]


def mid_day(keys, steps=70):
    env = gym.make(ID, **keys).unwrapped
    env.reset(seed=1)
    while len(env.visits) < steps or env.menu().no_free_spot:
        env.step(env.action_for(2.0))
    return env


def exact_costs(env):
    return copy.deepcopy(env.menu()).solve_all()


@pytest.mark.parametrize("keys", CASES, ids=str)
def test_welfare_is_the_same_and_only_its_split_differs(keys):
    env = gym.make(ID, **keys).unwrapped
    at_cost, safe, clairvoyant = (
        play(env, make_baseline(name, env), 1).accounts
        for name in ("marginal-cost", "welfare-safe", "clairvoyant")
    )
    assert at_cost["revenue"] == pytest.approx(at_cost["cost"], abs=1e-9)
    assert at_cost["accepted"] == safe["accepted"] == clairvoyant["accepted"]
    assert at_cost["welfare"] == pytest.approx(safe["welfare"])
    assert at_cost["welfare"] == pytest.approx(clairvoyant["welfare"])
    assert clairvoyant["surplus"] == pytest.approx(0, abs=1e-5 * at_cost["welfare"])
    assert safe["revenue"] >= at_cost["revenue"]


def test_the_clairvoyant_is_within_a_thousandth_of_the_bound_in_paper():
    solved = make_baseline("clairvoyant", gym.make(ID)).solve(3)
    assert 0 < solved.bound - solved.value < 1e-3 * solved.value


def test_fixed_profit_earns_its_markup_on_every_sale():
    env = gym.make(ID, fixed_profit=4).unwrapped
    played = play(env, make_baseline("fixed-profit", env), 1)
    assert played.mean_return == pytest.approx(4 * played.accounts["accepted"], rel=1e-6)


def test_fixed_profit_can_add_the_safe_markup():
    env = mid_day({"prices_per_kwh": SPIKY, "fixed_profit_adds_safe_markup": True})
    safe = (env.utilities.lowest() - exact_costs(env)).max()
    assert safe > 0.1
    assert make_baseline("fixed-profit", env).markup(env.driver) == pytest.approx(1.5 + safe)


@pytest.mark.parametrize("keys", CASES, ids=str)
def test_myopic_optimal_matches_sampled_drivers_on_the_exact_menu(keys):
    env = mid_day(keys)
    level, costs = env.driver.level_kwh, exact_costs(env)
    crowd = draw_drivers(env.scenario, np.array([300_000.0]), np.random.default_rng(0))
    alike = [driver for driver in crowd if abs(driver.level_kwh - level) < 0.4]
    surplus = np.sort([(env.utilities.of(driver) - costs).max() for driver in alike])[::-1]
    best = (surplus * np.arange(1, len(alike) + 1)).max() / len(alike)
    markup = best_markup(env, level)
    assert len(alike) > 3000
    assert markup * np.mean(surplus >= markup - 1e-9) >= 0.99 * best > 0


@pytest.mark.parametrize("keys", CASES[:4], ids=str)
def test_myopic_optimal_is_unchanged_by_solving_the_whole_menu(keys):
    env = mid_day(keys)
    lazily = best_markup(env, env.driver.level_kwh)
    assert not env.menu().exact.all()
    env.menu().solve_all()
    assert best_markup(env, env.driver.level_kwh) == pytest.approx(lazily, rel=1e-3)


@pytest.mark.parametrize("name", ["welfare-safe", "fixed-profit", "myopic-optimal"])
def test_public_mechanisms_ignore_the_private_type(name):
    env = mid_day({"prices_per_kwh": SPIKY})
    baseline, driver = make_baseline(name, env), env.driver
    other = driver._replace(desired_kwh=2.5, preferred_stay_hours=0.1, noise=-0.9)
    assert baseline.markup(driver) == pytest.approx(baseline.markup(other))
