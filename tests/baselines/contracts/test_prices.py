"""The baselines of the pricing game, against known values and a dense grid."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evmarkets import make_baseline
from evmarkets.baselines.contracts import price_search
from plain_contracts import best_on_price_grid, game_utilities, random_game


def solved(name, **keys):
    env = gym.make("evmarkets/V2GStackelberg-v0", **keys).unwrapped
    return env, make_baseline(name, env).solve(1)


@pytest.mark.parametrize(
    ("name", "value", "prices"),
    [
        ("initial-prices", -2.916987, [0.5, 0.2, 0.35, 0.25]),
        ("paper-iteration", -0.009488, [0.08831] * 4),
        ("stackelberg", -0.007867, [0.08835, 0.08006, 0.08292, 0.08137]),
    ],
)
def test_table_1(name, value, prices):
    _, result = solved(name)
    assert result.value == pytest.approx(value, abs=5e-7)
    assert result.decisions["prices"] == pytest.approx(prices, abs=5e-6)
    assert sum(result.decisions["payments"]) == pytest.approx(
        result.decisions["per_episode"]["payments"]
    )


def test_c5_fails_at_table_1s_optimum_and_holds_where_trading_pays():
    assert -0.01 < solved("stackelberg")[1].decisions["c5_slack"] < 0
    _, result = solved("stackelberg", revenue_weight=5)
    assert result.value == pytest.approx(11.533011, abs=5e-7)
    assert result.decisions["c5_slack"] > 0


@pytest.mark.filterwarnings("ignore:A demand of")  # some random caps are too low for it
@pytest.mark.parametrize(("evs", "points"), [(1, 2000), (2, 200), (3, 40)])
def test_the_optimum_agrees_with_a_dense_grid(evs, points):
    agreed = 0
    for seed in range(25):
        env, result = solved("stackelberg", **random_game(np.random.default_rng([evs, seed]), evs))
        on_grid = best_on_price_grid(env.scenario, points)
        plain = game_utilities(env.scenario, np.array(result.decisions["prices"]))[0]
        assert result.status == "optimal"
        assert result.value == pytest.approx(plain, rel=1e-5, abs=1e-5)
        assert on_grid <= result.bound + 1e-9
        agreed += on_grid == pytest.approx(result.value, rel=1e-4, abs=1e-4)
    assert agreed >= 23  # the grid's local search can stall at a kink, below the optimum


@pytest.mark.filterwarnings("ignore:A demand of")  # some random caps are too low for it
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 12))
def test_no_prices_beat_the_bound(seed, evs):
    rng = np.random.default_rng(seed)
    env, result = solved("stackelberg", **random_game(rng, evs))
    cap, best = env.scenario.price_cap, np.array(result.decisions["prices"])
    near = best + rng.normal(size=(2000, evs)) * 10 ** rng.uniform(-6, 0, (2000, 1))
    far = cap * rng.uniform(-0.2, 1.2, (2000, evs)) ** 3
    prices = np.where(rng.random((2000, evs)) < rng.random((2000, 1)) ** 4, far, near).clip(0, cap)
    assert result.status == "optimal"
    assert game_utilities(env.scenario, prices)[0].max() <= result.bound + 1e-9


def test_an_ev_with_nothing_to_give_is_posted_the_cap():
    _, result = solved("stackelberg", max_discharge_kwh=[20, 0, 18, 16], price_cap=0.7)
    assert result.decisions["prices"][1] == pytest.approx(0.7)
    assert result.decisions["payments"][1] < 0


def test_among_many_identical_evs_one_does_the_work():
    keys = {"capacity_kwh": 24, "soc": [0.8] * 40, "max_discharge_kwh": 18, "initial_prices": 0.1}
    _, result = solved("stackelberg", **keys)
    *others, busiest = sorted(result.decisions["discharge_kwh"])
    assert result.status == "optimal"
    assert busiest > 1 > 100 * max(others)


@pytest.mark.parametrize("demand", [10, 25])
def test_a_demand_is_met_exactly(demand):
    _, result = solved("stackelberg", demand_kwh=demand, price_cap=2)
    assert result.status == "optimal"
    assert result.decisions["per_episode"]["energy_kwh"] == pytest.approx(demand, abs=1e-5)
    assert result.decisions["per_episode"]["shortfall_kwh"] < 1e-8


def test_a_search_cut_short_says_so_and_keeps_a_true_bound(monkeypatch):
    env, exact = solved("stackelberg", revenue_weight=2)
    monkeypatch.setattr(price_search, "MAX_REGIONS", 1)
    # Another cap keeps this out of the cache of the full search.
    _, rough = solved("stackelberg", revenue_weight=2, price_cap=env.scenario.price_cap + 0.01)
    assert rough.status == "within-gap"
    assert rough.value < exact.value < rough.bound


def test_the_optimum_earns_its_bound_in_every_drawn_episode():
    env = gym.make("evmarkets/V2GStackelberg-v0", scenario="fleet")
    baseline = make_baseline("stackelberg", env)
    for seed in range(30):
        action, _ = baseline.predict(env.reset(seed=seed)[0])
        assert 0 <= baseline.episode_bound() - env.step(action)[1] < 1e-5
