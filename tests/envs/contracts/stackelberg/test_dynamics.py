"""The pricing game follows the paper's equations, and refuses what it cannot mean."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evmarkets import InputError, InputWarning
from plain_contracts import ev_accounts, game_answers, game_utilities, random_game


def make(**keys):
    return gym.make("evmarkets/V2GStackelberg-v0", **keys).unwrapped


@pytest.mark.filterwarnings("ignore:A demand of")  # some random caps are too low for it
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans(), st.sampled_from([0, 3]))
def test_a_step_equals_the_plain_equations(seed, evs, may_refuse, deficit_price):
    rng = np.random.default_rng(seed)
    env = make(**random_game(rng, evs), evs_may_refuse=may_refuse, deficit_price=deficit_price)
    action = rng.uniform(-1, 1, evs)
    env.reset()
    _, reward, ended, _, info = env.step(action)
    utility, surplus = game_utilities(env.scenario, env.scenario.price_cap * (action + 1) ** 2 / 4)
    assert ended
    assert [reward, info["surplus"], info["welfare"]] == pytest.approx(
        [utility, surplus, utility + surplus], abs=1e-9
    )


@pytest.mark.filterwarnings("ignore:A demand of")
def test_no_ev_regrets_selling_or_refusing():
    refusals = sales = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        env = make(**random_game(rng, 6), evs_may_refuse=True)
        env.reset()
        env.step(rng.uniform(-1, 1, 6))
        prices, sold = env.fleet.prices, env.fleet.discharge_kwh
        wanted, dissatisfaction, _ = game_answers(env.scenario, prices)
        mean_if_selling = (sold.sum() - sold + wanted) / 6
        content = np.minimum(*ev_accounts(prices, wanted, dissatisfaction, mean_if_selling)) >= 0
        assert sold == pytest.approx(wanted * content)
        refusals, sales = refusals + (~content & (wanted > 0)).sum(), sales + content.sum()
    assert min(refusals, sales) > 50


def test_an_ev_refuses_a_bill_even_where_its_utility_is_positive():
    """(7) counts half of the charge for selling below the mean, and (11) collects all of it."""
    keys, prices = {"max_discharge_kwh": [4, 4, 4, 1.4], "price_cap": 10}, np.full(4, 10.0)
    env = make(**keys, evs_may_refuse=True)
    wanted, dissatisfaction, _ = game_answers(env.scenario, prices)
    utility, pay = ev_accounts(prices, wanted, dissatisfaction, wanted.mean())
    assert pay[3] < 0 < utility[3]
    env.reset()
    assert env.step(np.ones(4))[4]["payments"] == pytest.approx(3 * 10 * (2 * 4 - 3))
    assert env.fleet.discharge_kwh.tolist() == [4, 4, 4, 0]


def test_an_evs_discharge_is_its_best_response():
    env = make()
    env.reset()
    env.step(env.action_for([0.5, 0.2, 0.35, 0.25]))
    fleet, tries = env.fleet, np.linspace(0, 5, 5001)
    dissatisfaction = (1 / fleet.soc) / (1 / fleet.soc).sum()
    for ev, (price, own) in enumerate(zip(fleet.prices, fleet.discharge_kwh, strict=True)):
        mean = (fleet.discharge_kwh.sum() - own + tries) / 4
        utilities = price * tries + price * (tries - mean) / 2 - dissatisfaction[ev] * tries**2 / 2
        assert tries[utilities.argmax()] == pytest.approx(own, abs=1e-3)


def test_the_travel_reserve_overrides_both_limits():
    env = make(reserve_soc=[0.2, 0.7, 0.9, 0.2], min_discharge_kwh=2, price_cap=100)
    for action, expected in ((1, [19.04, 0.96, 0, 12.54]), (-1, [2, 0.96, 0, 2])):
        env.reset()
        env.step(np.full(4, action))
        assert env.fleet.discharge_kwh == pytest.approx(expected)


def test_zero_prices_earn_a_finite_utility_and_pay_for_the_whole_demand():
    env = make(demand_kwh=3, shortfall_price=2)
    env.reset()
    assert env.step(-np.ones(4))[1] == pytest.approx(0.5 * np.log(1e-9) - 6)


@pytest.mark.parametrize("keys", [{"demand_kwh": 23}, {"demand_kwh": 20, "demand_spread_kwh": 3}])
def test_a_demand_that_the_price_cap_cannot_draw_is_named(keys):
    with pytest.warns(InputWarning, match=r"23 kWh cannot be met: at price_cap = 1 .* 22\.091 kWh"):
        make(**keys)
    assert not make(**keys, price_cap=1.05).caveats


def test_the_observation_shows_all_that_a_drawn_episode_depends_on():
    env, demands = make(scenario="fleet"), []
    for seed in range(100):
        observation, _ = env.reset(seed=seed)
        soc, least, most = observation[:-1].reshape(3, 8).astype(float)
        demands.append(float(observation[-1]) * 8 * 20)
        assert ((soc >= 0.4) & (soc <= 0.95)).all()
        same = env.scenario.model_copy(
            update={
                "soc": soc,
                "capacity_kwh": 500,
                "reserve_soc": 0,
                "min_discharge_kwh": 20 * least,
                "max_discharge_kwh": 20 * most,
                "demand_kwh": demands[-1],
            }
        )
        prices = np.linspace(0.1, 0.9, 8)
        reward = env.step(env.action_for(prices))[1]
        assert reward == pytest.approx(game_utilities(same, prices)[0], abs=1e-4)
    assert 30 <= min(demands) < 33
    assert 57 < max(demands) <= 60


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"soc": [0.5, 0.6]}, "same length.*capacity_kwh has 4, soc has 2"),
        ({"soc": [88, 74, 80, 77]}, "88 for 'soc'"),
        ({"soc": 0}, "'soc'"),
        ({"soc": []}, "'soc'"),
        ({"min_discharge_kwh": 15}, "above max_discharge_kwh"),
        ({"demand_kwh": 59}, "cannot be met.*at most 58.94 kWh"),
        ({"scenario": "fleet", "drawn_evs": 2}, "plus demand_spread_kwh = 15 cannot be met"),
        ({"demand_spread_kwh": 1}, "above demand_kwh"),
        ({"drawn_soc": [0.9, 0.5]}, "lower end"),
        ({"drawn_soc": [0.9]}, "two numbers"),
    ],
)
def test_bad_keys_are_refused_with_the_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        make(**keys)


@pytest.mark.parametrize("prices", [[0.1] * 3, [0.1, 0.1, 0.1, 1.1], [-1] * 4, [np.nan] * 4])
def test_prices_outside_the_action_space_have_no_action(prices):
    with pytest.raises(InputError, match="4 prices from 0 to 1"):
        make().action_for(prices)


def test_initial_prices_reach_the_market_only_as_a_count_of_evs():
    envs = [make(scenario="fleet", **keys) for keys in ({}, {"initial_prices": 0.9})]
    first, second = ((env.reset(seed=0)[0].tolist(), env.step(np.zeros(8))[4]) for env in envs)
    assert first == second
    alike = {"capacity_kwh": 24, "soc": 0.8, "max_discharge_kwh": 18}
    assert make(**alike, initial_prices=[0.1, 0.2, 0.3]).action_space.shape == (3,)
