"""The factors on a day's arrivals and utility: how they are drawn, shown, hidden and redrawn."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

import plain_pricing as plain
from evmarkets import InputError
from evmarkets.envs.pricing.belief import Belief

ID = "evmarkets/StationPricing-v0"
RARE = 1e-3  # a p-value below this fails


def made(scenario="unknown-demand", **keys):
    return gym.make(ID, scenario=scenario, **keys).unwrapped


def test_the_factors_are_log_uniform_and_independent():
    sampler, rng = made(arrival_spread=4).sampler, np.random.default_rng(0)
    drawn = sampler.days_of("training", sampler.seeds(rng, 600).tolist())
    arrivals, utility = np.log(drawn.factors).T / np.log([[4], [3]])
    for place in (arrivals, utility):
        assert stats.kstest(place, stats.uniform(-1, 2).cdf).pvalue > RARE
    assert stats.pearsonr(arrivals, utility).pvalue > RARE
    means = 89 * 4**arrivals
    assert np.mean((drawn.counts - means) ** 2 / means) == pytest.approx(1, abs=0.2)


def test_a_fork_keeps_the_arrival_factor():
    env = made("look-ahead")
    env.reset(seed=4)
    factor = env.observed()["arrival_factor"]
    assert not 0.6 < factor < 1.6
    assert np.mean([len(env.fork(seed).day.drivers) for seed in range(40)]) == pytest.approx(
        81 * factor, rel=0.1
    )


def test_two_hidden_factors_look_the_same_until_the_answers_differ():
    worlds = [made(render_mode="ansi") for _ in range(2)]
    for env, factor in zip(worlds, (1.0, 2.5), strict=True):
        env.reset(seed=0)
        env._begin(replace(env.day, utility_factor=factor))

    def shown(env, action):
        scale = env.markup_scale.units, env.decided(action), env.observation_space, env.accounts
        before = env._observation(), env._idle_info(), env.observed(), env.render(), *scale
        return before, env.step(action)

    # In both, everyone signs for the most energy at the first markup, and nobody at the second.
    for markup, signs in ((0.5, True), (90, False), (0.5, True)):
        first, second = (shown(env, env.action_for(markup)) for env in worlds)
        assert data_equivalence(first, second, exact=True)
        assert first[1][4]["accepted"] == signs
    assert [env.step(env.action_for(9))[4]["accepted"] for env in worlds] == [False, True]


def test_the_observation_holds_the_last_quote_and_the_answer():
    env, answers = made(spots=1), set()
    observation, _ = env.reset(seed=0)
    assert not observation[-8:].any()
    for action in np.random.default_rng(0).uniform(-0.3, 0.8, (40, 4)):
        decided = env.decided(action)
        observation, _, _, _, info = env.step(action)
        answer = 1 if info["accepted"] else info["turned_away"] - 1
        terms = info["energy_kwh"] / 11, info["stay_hours"], 0
        assert observation[-8:] == pytest.approx([*action, answer, *terms])
        assert {name: env.observed()[f"last_{name}"] for name in decided} == decided
        answers.add(answer)
    assert answers == {-1, 0, 1}


def test_the_observation_counts_the_spots_by_hours_left():
    env = made("look-ahead")
    env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-0.5, 0.5, (len(env.day.drivers) - 1, 4)):
        observation, signed = env.step(action)[0], (v for v in env.visits if v.contract)
        hour = int(env.driver.arrival_hours)
        left = [int(v.driver.arrival_hours) + v.contract.stay_hours - hour for v in signed]
        assert (4 * observation[-3:]).tolist() == [left.count(hours) for hours in (1, 2, 3)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_posterior_is_that_of_plain_drivers(seed):
    env = made(max_stay_hours=2, max_energy_kwh=4, ev_power_kw=2.5, utility_noise=90)
    env.reset(seed=seed)
    for rates in ((3, 0), (0.2, 0.3, 0.6), (6, 0), (1.5, 0)):
        env.step(env.action_for(*rates))
    belief = Belief(env.scenario, env.contracts, env.markup_scale)
    for steps in (1, 3, 4):
        belief.learn(env.visits[:steps], env.day.prices_per_kwh)
    factors, noises = 3 ** np.linspace(-0.99, 0.99, 100), np.linspace(-0.975, 0.975, 40)
    evidence = env.scenario, env.visits, env.markup_scale.rates
    shares = np.cumsum([plain.factor_likelihood(*evidence, f, noises) for f in factors])
    expected = shares / shares[-1]
    assert abs(expected - np.linspace(0.01, 1, 100)).max() > 0.25  # far from the prior
    ours = [belief.weights[belief.factors < factor * 3**0.01].sum() for factor in factors]
    assert ours == pytest.approx(expected, abs=0.04)


@pytest.mark.slow
def test_a_fork_draws_the_factor_from_the_posterior_and_not_from_the_real_one():
    env, rng, ranks, errors = made(), np.random.default_rng(0), [], []
    for seed in range(120):
        env.reset(seed=seed)
        for action in rng.uniform(-0.2, 0.65, (6, 4)):
            env.step(action)
        drawn = np.array([env.fork(4 * seed + n).day.utility_factor for n in range(4)])
        ranks.append(np.sum(drawn < env.day.utility_factor))
        errors.append(np.log(drawn[0] / env.day.utility_factor))
    # The real factor is one more draw from the posterior, so its rank is uniform.
    assert stats.chisquare(np.bincount(ranks, minlength=5)).pvalue > RARE
    assert 0 < np.std(errors) < 0.4  # two draws from the prior are 0.9 apart
    env._take_up(replace(env.day, utility_factor=1.0))
    twin = env.fork(4 * seed)
    assert twin.day.utility_factor == drawn[0]
    assert twin.utilities.scale == env.scenario.utility_scale * drawn[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"utility": "multiplicative"},
        {"grid_limit_kw": 50},
        {"sell_discount_per_kwh": 0.01},
        {"max_extra_use_kwh": 1},
        {"discharge_contracts": True},
    ],
    ids=str,
)
def test_a_hidden_factor_is_refused_where_it_has_no_posterior(keys):
    with pytest.raises(InputError, match=f"utility_spread.*{next(iter(keys))}"):
        made(**keys)


def test_the_busiest_day_must_fit():
    with pytest.raises(InputError, match=r"arrival_spread.*9,600 arrivals"):
        made(arrivals_per_hour=100, arrival_spread=4)
