"""The screening baselines, against known values, enumeration and brute force."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evmarkets
from evmarkets import InputError, InputWarning, make_baseline
from evmarkets.baselines.contracts.screening.menus import designer
from plain_contracts import best_by_enumeration, menu_utility, random_lot, solve_p3

ID = "evmarkets/V2GContract-v0"
BUNCHED = {"types": [6, 7, 8, 9], "probabilities": [0.6, 0.02, 0.03, 0.35], "discharge_cost": 4}


def solved(name, **keys):
    env = gym.make(ID, **keys).unwrapped
    return env, make_baseline(name, env).solve(1)


def ccp_utilities(env):
    return [utility for _, utility in designer(env).ccp_iterates()]


def rewards_of(actions, **keys):
    """What the environment itself pays for each of many actions."""
    envs = gym.make_vec(ID, len(actions), **keys).unwrapped
    batch, copies = envs.dynamics.new_batch(len(actions)), np.arange(len(actions), dtype=np.int32)
    envs.dynamics.start(batch, copies, np.zeros((len(actions), 0)), "training")
    envs.dynamics.advance(batch, copies, np.clip(actions, -1, 1))
    return batch.accounts[:, 0] - batch.accounts[:, 1]


def test_the_values_for_the_default_types():
    results = evmarkets.solve(ID, progress=False)["baselines"]
    del results["random"]
    assert {name: result["value"] for name, result in results.items()} == pytest.approx(
        {
            "best-constant": 242.2798,
            "no-contract": 0,
            "take-it-or-leave-it": 196.8746,
            "ccp": 240.2798,
            "optimal-menu": 242.2798,
            "full-information": 340.4394,
        },
        abs=5e-5,
    )
    assert results["optimal-menu"]["status"] == "optimal"
    assert results["optimal-menu"]["decisions"]["served"] == [False] * 2 + [True] * 8
    assert all(results["ccp"]["decisions"]["served"])
    assert solve_p3(gym.make(ID).unwrapped.scenario) == pytest.approx(240.2798, abs=5e-5)


@pytest.mark.parametrize(
    ("size", "instances"),
    [
        (1, 10),
        pytest.param(2, 20, marks=pytest.mark.slow),
        pytest.param(3, 20, marks=pytest.mark.slow),
        pytest.param(4, 4, marks=pytest.mark.slow),
    ],
)
def test_the_optimum_equals_enumeration(size, instances):
    for seed in range(instances):
        env, result = solved("optimal-menu", **random_lot(np.random.default_rng(seed), size))
        best = best_by_enumeration(env.scenario)
        assert result.status == "optimal"
        assert result.value == pytest.approx(best, rel=1e-6, abs=2e-5)
        assert best <= result.bound + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_brute_force_over_the_actions_comes_close_and_never_beats_the_bound(seed):
    keys = random_lot(np.random.default_rng([2, seed]), 2)
    energies, premiums = np.linspace(-1, 1, 41), [-1, -0.3, 0, 0.1, 0.3, 0.6]
    actions = np.stack(np.meshgrid(energies, energies, premiums, premiums), -1).reshape(-1, 4)
    _, result = solved("optimal-menu", **keys)
    earned = rewards_of(actions, **keys).max()
    accounts = result.decisions["per_episode"]
    assert result.value - 0.05 * (abs(accounts["revenue"]) + accounts["cost"]) <= earned
    assert earned <= result.bound


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 12))
def test_no_action_beats_the_bound(seed, size):
    rng = np.random.default_rng(seed)
    keys = random_lot(rng, size)
    env, result = solved("optimal-menu", **keys)
    best, shape = make_baseline("optimal-menu", env).act(), (3000, 2 * size)
    noise = rng.normal(size=shape) * 10 ** rng.uniform(-4, 0.3, (3000, 1))
    actions = best + noise * (rng.random(shape) < rng.random((3000, 1)))
    assert rewards_of(actions, **keys).max() <= result.bound
    assert result.value <= solved("full-information", **keys)[1].bound + 1e-9


def test_the_bound_covers_a_menu_that_exploits_the_tie_tolerance():
    env, result = solved("optimal-menu")
    actions = np.tile(make_baseline("optimal-menu", env).act(), (2000, 1)).astype(float)
    actions[:, 12:] = -np.linspace(0, 4e-4, 2000)[:, None]  # premiums a hair below zero
    assert result.value < rewards_of(actions).max() <= result.bound


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 12))
def test_optimal_menus_pass_every_participation_and_incentive_constraint(seed, size):
    env, result = solved("optimal-menu", **random_lot(np.random.default_rng(seed), size))
    types, scenario = env.dynamics.types, env.scenario
    energy, rewards = make_baseline("optimal-menu", env).menu()
    served, rewards = rewards > 0, np.maximum(rewards, 1)
    # A row per type and a column per item, even those that ask more than the type can give
    utilities = np.outer(types, np.log(rewards)) - scenario.discharge_cost * energy
    assert (energy <= types).all()
    assert (utilities.diagonal()[served] >= -1e-9).all()
    assert (utilities.diagonal()[served] >= utilities[served].max(axis=1) - 1e-9).all()
    assert (utilities[~served & (scenario.distribution > 0)][:, served] < 0).all()
    assert result.status == "optimal"
    plain = menu_utility(scenario, energy[served], rewards[served])
    assert plain == pytest.approx(result.value, rel=1e-5, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["take-it-or-leave-it", "ccp", "optimal-menu"])
def test_the_reported_menu_passes_every_participation_and_incentive_constraint(name):
    for seed in range(60):
        env, result = solved(name, **random_lot(np.random.default_rng(seed), 12))
        types, cost = env.dynamics.types, env.scenario.discharge_cost
        energy, rewards = (np.array(result.decisions[part]) for part in ("energy_kwh", "rewards"))
        # A type that stays out has two zeros, and so a utility of zero.
        utilities = np.outer(types, np.log(np.maximum(rewards, 1))) - cost * energy
        assert (energy <= types).all()
        assert (utilities.diagonal() >= utilities.max(axis=1).clip(0) - 2e-9).all()
        assert result.decisions["ev_utilities"] == pytest.approx(utilities.diagonal())


@pytest.mark.parametrize("name", ["no-contract", "take-it-or-leave-it", "ccp", "optimal-menu"])
def test_the_reported_menu_earns_the_reported_value(name):
    for keys in [{}, *(random_lot(np.random.default_rng(seed), 6) for seed in range(20))]:
        env, result = solved(name, **keys)
        env.reset()
        action = env.action_for(result.decisions["energy_kwh"], result.decisions["rewards"])
        assert env.step(action)[1] == pytest.approx(result.value, rel=1e-6, abs=1e-4)


def test_rare_middle_types_are_bunched():
    env, result = solved("optimal-menu", **BUNCHED)
    first, second, third, top = result.decisions["energy_kwh"]
    assert 0 < first == pytest.approx(second, abs=1e-5)
    assert second == pytest.approx(third, abs=1e-5)
    assert third < top - 1
    assert result.value == pytest.approx(best_by_enumeration(env.scenario), rel=1e-6)


def test_types_without_probability_change_nothing():
    padded = {"types": [3, 6, 7, 9, 40], "probabilities": [0, 0.5, 0, 0.5, 0], "evs": 2}
    for name in ("take-it-or-leave-it", "ccp", "optimal-menu", "full-information"):
        expected = solved(name, types=[6, 9])[1].value
        assert solved(name, **padded)[1].value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("demand", [95, 105])
def test_a_demand_is_met_at_a_cost(demand):
    env, result = solved("optimal-menu", demand_kwh=demand)
    assert result.status == "optimal"
    assert result.decisions["per_episode"]["energy_kwh"] == pytest.approx(demand, abs=1e-4)
    assert result.decisions["per_episode"]["shortfall_kwh"] < 1e-8
    assert solve_p3(env.scenario) - 1e-4 <= result.value < 242


@pytest.mark.parametrize("keys", [{"evs": 0}, {"energy_value": 0}, {"energy_value": -2}])
def test_without_gains_from_trade_the_optimum_is_nothing(keys):
    for name in ("take-it-or-leave-it", "optimal-menu", "full-information"):
        assert solved(name, **keys)[1].value == 0


@pytest.mark.parametrize("seed", range(15))
def test_take_it_or_leave_it_is_the_best_single_item(seed):
    env, result = solved("take-it-or-leave-it", **random_lot(np.random.default_rng(seed), 3))
    s = env.scenario
    items = [(theta * share, share) for theta in s.types for share in np.linspace(0, 1, 201)]
    searched = max(menu_utility(s, [d], [np.exp(s.discharge_cost * share)]) for d, share in items)
    served = np.array(result.decisions["served"])
    assert len(set(np.array(result.decisions["energy_kwh"])[served])) <= 1
    assert result.value >= searched - 1e-4


@pytest.mark.parametrize(
    "keys", [*({"ccp_start_reward": start} for start in (8, 6, 4)), BUNCHED, {"demand_kwh": 100}]
)
def test_ccp_climbs_to_the_optimum_of_p3(keys):
    env, result = solved("ccp", **keys)
    utilities = ccp_utilities(env)
    assert utilities[0] < utilities[-1] - 0.1
    assert np.diff(utilities).min() > -1e-7
    assert result.value == pytest.approx(solve_p3(env.scenario), abs=1e-3)


@pytest.mark.parametrize("value", [0.1, 1, 4])
def test_ccp_offers_a_very_rare_type_nothing_that_tempts_the_others(value):
    keys = {"energy_value": value, "discharge_cost": 20, "evs": 10}
    rare = solved("ccp", types=[6, 7, 8, 9], probabilities=[0.7, 0.3, 1e-13, 1e-13], **keys)[1]
    env, _ = solved("ccp", types=[6, 7], probabilities=[0.7, 0.3], **keys)
    assert rare.value == pytest.approx(solve_p3(env.scenario), abs=1e-3)


def test_ccp_stopped_early_still_gives_a_menu_that_works():
    env, result = solved("ccp", ccp_tolerance=3)
    utilities = ccp_utilities(env)
    assert utilities[-1] < 230
    assert result.value == pytest.approx(utilities[-1], abs=1e-4)


def test_proposition_4_holds_only_above_a_threshold():
    decisions = solved("full-information", types=[0.5, 3.74, 3.75, 9])[1].decisions
    assert decisions["served"] == [False, True, True, True]
    assert decisions["energy_kwh"][1] < 3.74
    assert decisions["energy_kwh"][2:] == [3.75, 9]
    assert decisions["rewards"][2:] == pytest.approx([np.exp(2)] * 2)


def test_full_information_meets_a_demand():
    # One type, so the value is that of the item that gives just the demand.
    _, result = solved("full-information", types=[3], energy_value=2.054, demand_kwh=2.7)
    assert result.decisions["energy_kwh"] == pytest.approx([2.7])
    assert result.value == pytest.approx(2 * 2.7 - np.exp(2 * 2.7 / 3))


def test_full_information_is_not_played():
    with pytest.raises(InputError, match="cannot be played"):
        evmarkets.score(ID, "full-information", progress=False)


def test_on_sampled_evs_the_menu_uses_the_distribution_and_the_bound_uses_hindsight():
    env = gym.make(ID, scenario="fleet", demand_kwh=70).unwrapped
    baseline, informed = (make_baseline(name, env) for name in ("optimal-menu", "full-information"))
    for seed in range(10):
        env.reset(seed=seed)
        _, known = solved("optimal-menu", probabilities=env.lot.probabilities, demand_kwh=70)
        decisions = baseline.decisions()
        assert decisions["expected_utility"] == pytest.approx(known.value, rel=1e-6)
        assert decisions["expected_utility_bound"] == pytest.approx(known.value, rel=1e-6)
        assert env.step(baseline.act())[1] <= baseline.episode_bound()
        assert baseline.episode_bound() <= informed.episode_bound() + 1e-6


def test_on_sampled_evs_the_bounds_count_the_demand_that_no_menu_can_meet():
    with pytest.warns(InputWarning, match="140 kWh cannot be met in every episode.* 105 kWh"):
        env, informed = solved("full-information", scenario="fleet", demand_kwh=140)
    # Every type gives all that it has for e², by Proposition 4.
    types, lot = env.dynamics.types, env.lot
    shortfall = 140 - 10 * types @ lot.probabilities
    assert shortfall > 1
    assert informed.value == pytest.approx(lot.evs @ (3.946 * types - np.exp(2)) - 100 * shortfall)
    baseline, ceiling = (make_baseline(name, env) for name in ("optimal-menu", "full-information"))
    for seed in range(20):
        env.reset(seed=seed)
        reward, bound = env.step(baseline.act())[1], baseline.episode_bound()
        assert reward <= bound <= ceiling.episode_bound() + 1e-6
        assert bound < reward + 200
