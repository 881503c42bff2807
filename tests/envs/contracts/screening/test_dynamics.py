"""EVs choose from a menu by the written rule, and bad keys are refused."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evmarkets import InputError
from plain_contracts import menu_utility, random_lot


def make(**keys):
    return gym.make("evmarkets/V2GContract-v0", **keys).unwrapped


def choices(env, energy_kwh, log_rewards):
    env.reset()
    env.step(env.action_for(energy_kwh, np.exp(log_rewards)))
    return env.lot.choices.tolist()


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_any_menu_can_be_offered_and_earns_the_plain_utility(seed, size):
    rng = np.random.default_rng(seed)
    env = make(**random_lot(rng, size))
    energy = env.dynamics.types * rng.random(size)
    rewards = np.exp(env.dynamics.max_log_reward * rng.random(size))
    env.reset()
    reward = env.step(env.action_for(energy, rewards))[1]
    assert env.lot.energy_kwh == pytest.approx(energy, abs=1e-5)
    assert np.exp(env.lot.log_rewards) == pytest.approx(rewards, rel=1e-4)
    offered = env.lot.energy_kwh, np.exp(env.lot.log_rewards)
    assert reward == pytest.approx(menu_utility(env.scenario, *offered), abs=1e-8)


def test_a_type_cannot_take_more_energy_than_it_has():
    env = make(types=[4, 8])
    assert choices(env, [4, 4.5], [0, 3]) == [-1, 1]
    assert choices(env, [4, 4], [0, 3]) == [1, 1]


def test_ties_go_to_the_aggregator_and_an_indifferent_ev_signs():
    # Type 8 gains 4 from either item, and type 4 nothing from the first.
    menu = [2, 8], [1, 2.5]
    assert choices(make(types=[4, 8]), *menu) == [0, 1]
    assert choices(make(types=[4, 8, 30], energy_value=1.6), [2, 8, 30], [1, 2.5, 0]) == [0, 0, 1]
    assert choices(make(types=[4, 8], energy_value=1.6, demand_kwh=10), *menu) == [0, 1]
    assert choices(make(types=[4, 8]), [2, 8], [1 - 1e-6, 2.5]) == [-1, 1]
    assert choices(make(types=[4, 8]), [2, 8], [1, 2.5 - 1e-6]) == [0, 0]


def test_the_accounts_of_a_menu_worked_by_hand():
    env = make(types=[4, 8], probabilities=[0.25, 0.75], evs=8, demand_kwh=53, shortfall_price=3)
    env.reset()
    info = env.step(env.action_for([2, 8], np.exp([1, 2.5])))[4]
    payments = 2 * np.e + 6 * np.exp(2.5)
    cost = payments + 0.054 * 52 + 3
    assert info == pytest.approx(
        {
            "revenue": 208,
            "cost": cost,
            "payments": payments,
            "surplus": 24,
            "welfare": 208 - cost + 24,
            "energy_kwh": 52,
            "shortfall_kwh": 1,
            "accepted": 8,
        }
    )


def test_sampled_evs_follow_the_shown_distribution_and_are_paid_on():
    prior = [0, 0.5, 0, 0.3, 0.2, 0]
    env = make(scenario="fleet", types=[4, 6, 8, 10, 12, 14], probabilities=prior, evs=10_000)
    shown = []
    for seed in range(20):
        shown.append(env.reset(seed=seed)[0])
        reward, lot = env.step(np.zeros(12))[1], env.lot
        assert lot.evs.sum() == 10_000
        assert not lot.evs[[0, 2, 5]].any()
        assert lot.evs / 10_000 == pytest.approx(shown[-1], abs=0.02)
        menu = lot.energy_kwh, np.exp(lot.log_rewards)
        assert reward == pytest.approx(menu_utility(env.scenario, *menu, lot.evs / 10_000))
    assert np.ptp(shown, axis=0)[[1, 3, 4]].min() > 0.3


def test_the_demand_is_on_expected_energy_whoever_comes():
    env, infos = make(sampled_evs=True, demand_kwh=60), []
    for seed in range(5):
        env.reset(seed=seed)
        infos.append(env.step(np.zeros(20))[4])
    assert [info["shortfall_kwh"] for info in infos] == pytest.approx([7.5] * 5)
    assert len({info["energy_kwh"] for info in infos}) > 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"probabilities": [0.09] * 10}, "sum to 1, not 0.9"),
        ({"probabilities": []}, "sum to 1, not 0"),
        ({"types": [5, 6], "probabilities": [1.5, -0.5]}, "1.5 for 'probabilities'"),
        ({"probabilities": [0.5, 0.5]}, "types has 10 values and probabilities has 2"),
        ({"types": [7, 6]}, "sorted upwards, but 6 follows 7"),
        ({"types": [6, 6, 7]}, "6 is repeated"),
        ({"types": [6, 6.001]}, "under 0.01 kWh apart"),
        ({"types": []}, "'types'"),
        ({"types": [0, 1]}, "0 for 'types'"),
        ({"demand_kwh": 105.1}, "cannot be met.*at most 105 kWh"),
        ({"scenario": "fleet", "demand_kwh": 151}, "cannot be met.*at most 150 kWh"),
        ({"evs": 0, "demand_kwh": 1}, "cannot be met"),
    ],
)
def test_bad_keys_are_refused_with_the_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        make(**keys)


@pytest.mark.parametrize(
    ("energy", "rewards", "cause"),
    [
        ([5, 5], [2, 2], "energy from 0 to the type"),
        ([1], [2, 2], "each of 2 types"),
        ([1, 2], [0.5, 2], "rewards from 1 to"),
        ([1, 2], [2, 1e6], "rewards from 1 to"),
    ],
)
def test_menus_outside_the_action_space_have_no_action(energy, rewards, cause):
    with pytest.raises(InputError, match=cause):
        make(types=[4, 8]).action_for(energy, rewards)


@pytest.mark.parametrize("scenario", ["paper", "fleet"])
@pytest.mark.parametrize("keys", [{"ccp_start_reward": 1}, {"ccp_tolerance": 100}])
def test_the_settings_of_ccp_leave_episodes_unchanged(scenario, keys):
    envs = make(scenario=scenario), make(scenario=scenario, **keys)
    for seed, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (10, 20))):
        first, second = ((env.reset(seed=seed)[0].tolist(), env.step(action)[4]) for env in envs)
        assert first == second
