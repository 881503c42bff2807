"""A season repeats the day's rules, hides its distribution, and forks from the posterior."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

from evmarkets import InputError
from evmarkets.envs.contracts.screening.posterior import posterior_mean, prior_mean
from plain_contracts import drawn_distributions, menu_utility, posterior_weights

ID = "evmarkets/V2GContract-v0"
# In the season's scenario: types 3 to 6 share an item, and so do types 7 to 9.
POOLING = [0, 0, 0, 14, 0, 0, 0, 26, 0, 0], [0, 0, 0, 7.4, 0, 0, 0, 18.7, 0, 0]
GROUPS = [[0, 1, 2], [3, 4, 5, 6], [7, 8, 9]]


def started(seed=0, **keys):
    env = gym.make(ID, **{"scenario": "season", "render_mode": "ansi"} | keys).unwrapped
    env.reset(seed=seed)
    return env


def test_each_day_pays_as_a_plain_day_with_its_evs_would():
    env, rng = started(), np.random.default_rng(0)
    crowds, surplus, told = env.season.evs, 0.0, []
    assert (crowds.sum(axis=1) == 10).all()
    for day, evs in enumerate(crowds):
        _, reward, ended, _, info = env.step(rng.uniform(-0.5, 1, 20))
        energy, rewards = env.lot.energy_kwh, np.exp(env.lot.log_rewards)
        assert reward == pytest.approx(menu_utility(env.scenario, energy, rewards, evs / 10))
        assert ended == (day == 19)
        types = np.array(env.scenario.types)[:, None]
        offers = np.where(energy <= types, types * np.log(rewards) - 2 * energy, 0)
        surplus += evs @ offers.max(axis=1).clip(0)
        told.append(info["surplus"])
        assert info["welfare"] == pytest.approx(reward + info["surplus"])
    assert told == pytest.approx([0] * 19 + [surplus])


def test_days_are_independent_draws_from_the_seasons_distribution():
    env, errors = started(), []
    for seed in range(200):
        env.reset(seed=seed)
        share = env.lot.probabilities.max()
        evs = env.season.evs[:, env.lot.probabilities.argmax()]
        errors.append((evs - 10 * share) / np.sqrt(10 * share * (1 - share)))
    assert np.var(errors) == pytest.approx(1, abs=0.08)
    assert np.var(np.sum(errors, axis=1)) == pytest.approx(20, rel=0.25)


def test_the_observation_is_the_menu_and_its_takers():
    env = started(seed=1)
    evs = env.season.evs
    env.step(env.action_for(*POOLING))
    shown = dict(zip(env.observation_names, env.step(env.action_for(*POOLING))[0], strict=True))
    last, both, seen = evs[1, 3:7].sum(), evs[:2, 3:7].sum(), env.observed()
    assert 0 < last < both
    expected = {"asked_3": 1, "took_3": last / 10, "took_so_far_3": both / 20, "took_4": 0}
    expected |= {"paid_3": np.log(7.4) / env.dynamics.max_log_reward, "day": 0.1}
    assert {name: shown[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    expected = {"asked_kwh_3": 14, "paid_per_ev_3": 7.4, "took_evs_3": last, "day": 2}
    expected |= {"took_so_far_evs_3": both}
    assert {name: seen[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_two_distributions_look_the_same_until_a_menu_is_posted():
    envs, action = [started(), started()], np.linspace(-1, 1, 20)
    first, second = (
        (
            env.reset(seed=seed),
            *(env.observed(), env.decided(action), env.action_for(*POOLING), env.render()),
            *(env.observation_space.low, env.observation_space.high, env.fork(5).batch.state),
        )
        for seed, env in enumerate(envs)
    )
    assert np.abs(envs[0].lot.probabilities - envs[1].lot.probabilities).sum() > 0.5
    assert data_equivalence(first, second, exact=True)
    assert not np.array_equal(*(env.step(np.zeros(20))[0] for env in envs))


def test_types_that_share_an_item_stay_hidden_and_a_fork_knows_no_more():
    env, by_takers = started(evs=3), {}
    action, compared = env.action_for(*POOLING), 0
    for seed in range(40):
        env.reset(seed=seed)
        evs = env.lot.evs
        observation, reward, _, _, info = env.step(action)
        seen = observation, env.observed(), env.render(), env.fork(0).batch.state
        takers = tuple(evs[group].sum() for group in GROUPS)
        other_evs, other_seen, money = by_takers.setdefault(takers, (evs, seen, (reward, info)))
        compared += not np.array_equal(evs, other_evs)
        assert data_equivalence(seen, other_seen, exact=True)
        assert (reward, info) == (pytest.approx(money[0]), pytest.approx(money[1]))
    assert compared > 15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "keys"),
    [(0, {}), (8, {}), (3, {"crowd_width": 2, "probabilities": [0.2, 0, *[0.1] * 8]})],
)
def test_forks_follow_the_posterior(days, keys):
    env, rng = started(seed=1, **keys), np.random.default_rng(0)
    for _ in range(days):
        env.step(env.action_for(*POOLING))
    prior = drawn_distributions(env.scenario, 300_000, rng)
    counts = [env.season.evs[:days, group].sum() for group in GROUPS]
    weights = posterior_weights(prior, GROUPS, counts)
    exact = prior[rng.random(len(prior)) < weights / weights.max()]
    assert len(exact) > 1000
    twins = [env.fork(seed) for seed in range(500)]
    forked = np.array([twin.lot.probabilities for twin in twins])
    assert stats.ks_2samp(forked, exact).pvalue.min() > 1e-3
    ahead = np.array([twin.season.evs[days:].mean(axis=0) / 10 for twin in twins])
    assert np.abs(ahead - forked).mean() < 0.025
    for twin in twins[:20]:
        assert data_equivalence(twin.season.record(), env.season.record(), exact=True)
        assert np.array_equal(twin.lot.evs, twin.season.evs[days])
    if days:
        estimate = posterior_mean(env.dynamics.sampling, env.season.record())
        assert (np.abs(estimate - exact.mean(axis=0)) <= exact.std(axis=0) / 2).all()
    else:
        assert prior_mean(env.dynamics.sampling) == pytest.approx(prior.mean(axis=0), abs=1e-3)


def test_an_open_season_shows_its_distribution_and_forks_only_the_evs():
    env = started(hidden_probabilities=False, demand_kwh=50)
    observation, _, _, _, info = env.step(np.zeros(20))
    assert observation == pytest.approx([*env.lot.probabilities, 0.05])
    assert info["surplus"] > 0
    twin = env.fork(1)
    assert np.array_equal(twin.lot.probabilities, env.lot.probabilities)
    assert np.array_equal(twin.season.evs[0], env.season.evs[0])
    assert not np.array_equal(twin.season.evs[1:], env.season.evs[1:])


@pytest.mark.parametrize(
    "keys", [{"drawn_probabilities": False}, {"sampled_evs": False}, {"demand_kwh": 5}]
)
def test_keys_that_would_give_the_distribution_away_are_refused(keys):
    with pytest.raises(InputError, match=f"hidden_probabilities .*{next(iter(keys))}"):
        started(**keys)


def test_one_open_day_has_no_season():
    with pytest.raises(InputError, match="season_days"):
        _ = started(scenario="fleet").season
