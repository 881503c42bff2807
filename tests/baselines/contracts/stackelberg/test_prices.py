"""The baselines of the pricing game, against known values and a grid search."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from evmarkets import make_baseline, solve
from evmarkets.baselines.contracts.stackelberg import price_search
from evmarkets.baselines.contracts.stackelberg.price_bound import Game, bound_region
from evmarkets.envs.core.splits import seeds
from plain_contracts import (
    best_by_grid_search,
    best_with_refusals,
    game_answers,
    game_utilities,
    random_game,
)

REFUSAL, BUDGET = {"evs_may_refuse": True}, {"deficit_price": 5}
AT_RESERVE = {"soc": [0.88, 0.74, 0.8, 0.2], "price_cap": 100}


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
@pytest.mark.parametrize(
    ("evs", "points"),
    [
        (1, 2000),
        pytest.param(2, 200, marks=pytest.mark.slow),
        pytest.param(3, 40, marks=pytest.mark.slow),
    ],
)
def test_the_optimum_agrees_with_a_grid_search(evs, points):
    agreed = 0
    for seed in range(25):
        env, result = solved("stackelberg", **random_game(np.random.default_rng([evs, seed]), evs))
        searched = best_by_grid_search(env.scenario, points)
        plain = game_utilities(env.scenario, np.array(result.decisions["prices"]))[0]
        assert result.status == "optimal"
        assert result.value == pytest.approx(plain, rel=1e-5, abs=1e-5)
        assert searched <= result.bound + 1e-9
        agreed += searched == pytest.approx(result.value, rel=1e-4, abs=1e-4)
    assert agreed >= 23  # the local search can stall at a kink, below the optimum


@pytest.mark.filterwarnings("ignore:A demand of")  # some random caps are too low for it
@pytest.mark.parametrize("keys", [{}, REFUSAL], ids=["forced", "refusal"])
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 12))
def test_no_prices_beat_the_bound(keys, seed, evs):
    rng = np.random.default_rng(seed)
    assert_optimal(*solved("stackelberg", **random_game(rng, evs), **keys), rng)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A demand of")
@pytest.mark.parametrize("keys", [BUDGET, BUDGET | REFUSAL], ids=["forced", "refusal"])
def test_no_prices_beat_the_bound_under_a_budget(keys):
    slacks = []
    for seed in range(70):
        rng = np.random.default_rng(seed)
        env, result = solved("stackelberg", **random_game(rng, int(rng.integers(1, 9))), **keys)
        assert_optimal(env, result, rng)
        slacks.append(result.decisions["c5_slack"])
    assert set(np.sign(np.round(slacks, 5))) == {-1, 0, 1}  # missed, just met, and no limit


def assert_optimal(env, result, rng):
    evs = env.scenario.evs
    cap, best = env.scenario.price_cap, np.array(result.decisions["prices"])
    near = best + rng.normal(size=(2000, evs)) * 10 ** rng.uniform(-6, 0, (2000, 1))
    far = cap * rng.uniform(-0.2, 1.2, (2000, evs)) ** 3
    prices = np.where(rng.random((2000, evs)) < rng.random((2000, 1)) ** 4, far, near).clip(0, cap)
    assert result.status == "optimal"
    assert game_utilities(env.scenario, prices)[0].max() <= result.bound + 1e-9


@pytest.mark.filterwarnings("ignore:A demand of")
@pytest.mark.parametrize(
    "evs", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.slow)]
)
def test_the_optimum_with_refusals_agrees_with_trying_every_set_of_sellers(evs):
    changed = agreed = 0
    for seed in range(10):
        keys = random_game(np.random.default_rng([evs, seed]), evs)
        env, result = solved("stackelberg", **keys, **REFUSAL)
        plain = best_with_refusals(env.scenario)
        assert result.status == "optimal"
        assert plain <= result.bound + 1e-9
        earned = game_utilities(env.scenario, np.array(result.decisions["prices"]))[0]
        assert result.value == pytest.approx(earned, rel=1e-5, abs=1e-5)
        agreed += plain == pytest.approx(result.value, rel=1e-4, abs=1e-4)
        assert min(result.decisions["payments"]) >= 0
        changed += abs(solved("stackelberg", **keys)[1].value - result.value) > 1e-3
    assert agreed >= 9  # the plain search can stall at a kink, below the optimum
    assert changed >= 2


@pytest.mark.parametrize(
    "keys",
    [
        {},
        AT_RESERVE,
        {"scenario": "fleet"},
        {"scenario": "fleet", "demand_kwh": 40, "demand_spread_kwh": 30},
        {"scenario": "fleet", "min_discharge_kwh": 2, "drawn_reserve_soc": [0.1, 0.7]},
    ],
)
def test_with_refusals_the_optimum_earns_its_bound_and_no_search_beats_it(keys):
    env = gym.make("evmarkets/V2GStackelberg-v0", **keys, **REFUSAL).unwrapped
    baseline, rng = make_baseline("stackelberg", env), np.random.default_rng(0)
    batch, copies = env.dynamics.new_batch(200), np.arange(200, dtype=np.int32)
    for seed in range(10 if env.scenario.days_vary else 1):
        env.reset(seed=seed)
        batch.state[:], bound, action = env.batch.state, baseline.episode_bound(), baseline.act()
        assert 0 <= bound - env.step(action)[1] < 1e-5
        for best in (action, np.zeros(len(action))):
            for spread in np.geomspace(1, 1e-6, 30):
                actions = (best + spread * rng.normal(size=(200, len(best)))).clip(-1, 1)
                actions[0] = best
                env.dynamics.advance(batch, copies, actions)
                rewards = batch.accounts[:, 0] - batch.accounts[:, 1]
                best = actions[rewards.argmax()]
            assert rewards.max() <= bound + 1e-9


@pytest.mark.filterwarnings("ignore:A demand of")
@pytest.mark.parametrize("keys", [REFUSAL, REFUSAL | BUDGET], ids=["refusal", "both"])
def test_a_region_around_the_optimum_is_never_bounded_below_it(keys):
    """The search would hide a bound that is too low once it has found the optimum."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        game = random_game(rng, int(rng.integers(2, 7))) | {"demand_kwh": 0}
        env, result = solved("stackelberg", **game, **keys)
        cap, prices = env.scenario.price_cap, env.fleet.prices
        game = Game(env.fleet, cap, env.dynamics.terms(env.batch))
        for width in (0.3, 0.03, 0.003):
            totals = env.fleet.discharge_kwh.sum() * (1 + width * rng.random(2) * [-1, 1])
            region = np.c_[[prices * rng.random(), np.full(len(prices), cap)], totals]
            bound, *_ = bound_region(game, region, np.zeros(len(prices)), -1e9, 0.0)
            assert bound >= result.value - 1e-9


@pytest.mark.parametrize(
    ("soc", "most_kwh", "deficit_price"), [([0.5, 0.1], 20, 100), ([0.2, 1, 0.8], [5, 5, 20], 5)]
)
def test_the_bound_covers_a_gain_that_peaks_between_the_ends_of_the_total(
    soc, most_kwh, deficit_price
):
    """Along its floor a seller's gain is concave, which `Floors.excess` makes up for."""
    evs = {"soc": soc, "capacity_kwh": 100, "reserve_soc": 0, "max_discharge_kwh": most_kwh}
    terms = {"revenue_weight": 2, "price_cap": 10, "demand_kwh": 20, "shortfall_price": 3}
    env, result = solved(
        "stackelberg", **evs, **terms, **REFUSAL, deficit_price=deficit_price, initial_prices=0.1
    )
    prices, total_kwh = env.fleet.prices, env.fleet.discharge_kwh.sum()
    region = np.outer([0.1, 1.5], [*prices, 0])
    region[:, -1] = 0.5 * total_kwh, 1.5 * total_kwh
    game = Game(env.fleet, 10.0, env.dynamics.terms(env.batch))
    bound, *_ = bound_region(game, region, np.zeros(len(prices)), -1e9, 0.0)
    assert bound >= game_utilities(env.scenario, np.array(result.decisions["prices"]))[0]


def test_a_bill_is_noted_with_the_key_that_ends_it():
    def notes(**keys):
        return solve("V2GStackelberg", only="stackelberg", progress=False, **keys)["notes"]

    (note,) = notes(**AT_RESERVE)
    bill = -solved("stackelberg", **AT_RESERVE)[1].decisions["payments"][3]
    assert bill > 1000
    assert f"{bill:,.5g}, to an EV that sells 0 kWh. Set evs_may_refuse" in note
    assert notes() == notes(**AT_RESERVE, **REFUSAL) == []


def test_bills_are_counted_over_all_episodes():
    env = gym.make("evmarkets/V2GStackelberg-v0", scenario="fleet").unwrapped
    baseline, bills = make_baseline("stackelberg", env), []
    for seed in seeds("evaluation", 40):
        env.reset(seed=seed, options={"split": "evaluation"})
        bills.append(-min(baseline.decisions()["payments"]))
    billed = sum(bill > 0 for bill in bills)
    assert 0 < billed < 40
    (note,) = baseline.solve(40).notes
    assert f"in {billed} of 40 episodes" in note
    assert f"{max(bills):.5g}" in note


def test_a_dear_deficit_gives_the_optimum_under_c5():
    env, result = solved("stackelberg", **BUDGET)
    free = env.scenario.model_copy(update={"deficit_price": 0})

    def c5(prices):
        d = game_answers(free, prices)[0]
        return 0.5 * np.log(d.sum() + d @ d) - prices @ d - 0.19 * d.sum()

    best = minimize(
        lambda prices: -game_utilities(free, prices)[0],
        [0.15, 0.05, 0.05, 0.05],
        bounds=[(1e-6, 1)] * 4,
        constraints={"type": "ineq", "fun": c5},
        tol=1e-12,
    )
    assert result.status == "optimal"
    assert result.value == pytest.approx(-best.fun, abs=1e-6)
    assert result.decisions["c5_slack"] == pytest.approx(0, abs=1e-6)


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
