"""Forks, chosen days and recorded values of station bidding."""

import gymnasium as gym
import numpy as np
import pytest
from own_files import write_prices

import evmarkets

ID = "evmarkets/StationBidding-v1"


def test_a_fork_is_the_same_day_on_the_same_network():
    env = gym.make(ID, scenario="two-settlement").unwrapped
    env.reset(seed=0)
    twin, action = env.fork(1), env.action_for(200)
    profit = twin.step(action)[1]
    assert twin.network is env.network
    assert env.outcome is None
    assert env.step(action)[1] == profit


@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
def test_choosing_a_day_leaves_the_other_draws_alone(tmp_path):
    prices = write_prices(tmp_path / "prices.csv", lambda day, hour: 100 + day.day + hour)
    env = gym.make(ID, scenario="two-settlement", prices_file=prices, prices_markup_per_kwh=0)
    drawn, info = env.reset(seed=0)
    for options in ({}, {"day": None}, {"day": info["day"]}):
        assert np.array_equal(env.reset(seed=0, options=options)[0], drawn)
    env.reset(seed=0, options={"day": "2024-06-03"})
    assert env.unwrapped.observed()["tariff_per_mwh_7"] == 110

    game = evmarkets.parallel_env("StationBidding-v1", prices_file=prices)
    first = game.reset(options={"day": "2024-06-03"})[1]["station_0"]
    last = game.step(dict.fromkeys(game.agents, game.action_for(200)))[4]["station_0"]
    assert first.keys() == last.keys()
    assert last["day"] == "2024-06-03"


def test_the_day_is_recorded_in_natural_units():
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    seen = env.observed()
    assert {type(value) for value in seen.values()} == {float}
    assert seen["driving_kwh"] == pytest.approx(sum(env.scenario.driving_kwh) / 0.98)
    assert seen["solar_mw_12"] == pytest.approx(4 * 40 * 0.96)
    assert seen["load_mw_18"] == pytest.approx(0.98 * env.network.system.load_mw.sum())
    assert seen["tariff_per_mwh_7"] == 250


def test_postings_are_recorded_by_hour_and_bus():
    env = gym.make(ID, scenario="two-settlement", per_bus=True).unwrapped
    env.reset(seed=0)
    offers = 160 + np.arange(240).reshape(24, 10) // 3
    action = env.action_for(offers, shares=0.3, bids_per_mwh=np.arange(24) + 8.25)
    decided, posted = env.decided(action), env.outcome_of(action).postings
    assert len(decided) == len(action)
    assert decided["offer_per_mwh_7_12"] == offers[7, 3] == posted.offers[7, 3, 0]
    assert decided["bid_per_mwh_7_12"] == 15.25 == posted.bids[7, 3, 0]
    assert decided["share_7_12"] == pytest.approx(0.3)
