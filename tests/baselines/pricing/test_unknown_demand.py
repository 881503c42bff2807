"""The oracle of `unknown-demand` is a ceiling, and its public baseline reads only what is shown."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import plain_pricing as plain
from evmarkets import InputError, make_baseline
from evmarkets.baselines.rollout import play
from evmarkets.envs.pricing.contracts import Contract
from evmarkets.envs.pricing.drivers import Driver, Visit

ID = "evmarkets/StationPricing-v0"


def made(**keys):
    return gym.make(ID, scenario="unknown-demand", **keys).unwrapped


@pytest.mark.slow
def test_no_action_earns_more_from_an_arrival_than_the_oracles():
    env, rng = made(), np.random.default_rng(0)
    oracle = make_baseline("myopic-optimal", env)
    for seed in range(6):
        env.reset(seed=seed)
        for _ in range(12 * seed):
            env.step(rng.uniform(-1, 1, 4))
        scale = env.scenario.utility_scale * env.day.utility_factor
        keys, driver = env.scenario.model_copy(update={"utility_scale": scale}), env.driver
        costs = plain.charging_costs(keys, env.station.hour, driver.level_kwh)
        # The parked EVs change no cost, so the best for each arrival is the best for the day.
        assert env.menu().solve_all()[: len(costs)] == pytest.approx(list(costs.values()))
        keenest, noise = driver._replace(noise=1), scale * keys.utility_noise

        def profit(contract, price, keys=keys, keenest=keenest, noise=noise, costs=costs):
            spare = plain.utility(keys, keenest, *contract) - price
            return (price - costs[contract]) * np.clip(spare / (2 * noise), 0, 1)

        def expected(action, keys=keys, keenest=keenest, costs=costs, profit=profit):
            signed, price = plain.choice(keys, keenest, costs, env.markup_scale.rates(action))
            return profit(signed, price) if signed else 0

        action = oracle.act().astype(np.float64)
        any_menu = max(profit(contract, np.linspace(0, 30, 30_001)).max() for contract in costs)
        assert expected(action) == pytest.approx(any_menu, rel=1e-4)
        tries = np.clip(action + rng.normal(0, 1, (200, 4)) * rng.random((200, 1)) ** 3, -1, 1)
        assert max(map(expected, tries)) <= expected(action) + 1e-6


def test_the_public_baseline_acts_on_the_observations_alone():
    env, blind = made(), made()
    public, reader = make_baseline("bayesian-greedy", env), make_baseline("bayesian-greedy", blind)
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        blind.reset(seed=99)
        blind.utilities, driver = None, None
        blind.day = replace(blind.day, drivers=(), utility_factor=np.nan)
        while env.driver:
            seen = dict(zip(env.observation_names, observation.tolist(), strict=True))
            if driver:
                signed = Contract(round(11 * seen["last_energy"]), 1, 0)
                quote = tuple(seen[f"last_{name}"] for name in env.action_names)
                answer = signed if seen["last_answer"] > 0 else None
                blind.visits.append(Visit(driver, False, answer, action=quote))
            driver = Driver(24 * seen["time_of_day"], 12 + 48 * seen["ev_level"], *[np.nan] * 3)
            assert reader.markup(driver) == public.markup(env.driver)
            observation = env.step(public.act())[0]


def test_those_that_are_told_the_factor_say_so():
    names = "marginal-cost", "welfare-safe", "fixed-profit", "myopic-optimal", "bayesian-greedy"
    told = [make_baseline(name, made()).knows == "clairvoyant" for name in names]
    assert told == [False, True, False, True, False]
    assert make_baseline("fixed-profit", made(fixed_profit_is_zeta=True)).knows == "clairvoyant"
    assert make_baseline("myopic-optimal", made(utility_spread=1)).knows == "public"
    with pytest.raises(InputError, match="utility_spread"):
        make_baseline("bayesian-greedy", made(utility_spread=1))


@pytest.mark.slow
def test_learning_earns_most_of_what_being_told_does():
    env = made()
    floor, public, oracle = (
        play(env, make_baseline(name, env), 20).mean_return
        for name in ("best-constant", "bayesian-greedy", "myopic-optimal")
    )
    assert 0.6 < (public - floor) / (oracle - floor) < 1
