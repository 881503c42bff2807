"""An EV's best response earns what it states over all seasons, and nothing beats its bound."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evmarkets
from evmarkets.baselines.deviation import play_together
from evmarkets.envs.core.splits import seeds
from plain_storage import random_keys, valued_keys

STRICT = {"first_fine_day": 2, "window_exponent": 0.6, "fine_scale": 0.02, "report_grid": 4}


def expected_return(env, strategies, agent):
    """Play the environment through every way in which all deadlines of a season can fall."""
    truths, days, total = env.scenario.distributions, env.scenario.season_days, 0.0
    evs, slots = truths.shape
    for drawn in product(range(slots), repeat=days * evs):
        deadlines = np.reshape(drawn, (days, evs))
        observations, _ = env.reset(seed=0)
        env.seasons.deadlines[:] = deadlines
        while agent in env.agents:
            actions = {
                name: strategy(observations[name]) if callable(strategy) else strategy
                for name, strategy in strategies.items()
                if name in env.agents
            }
            observations, rewards, *_ = env.step(actions)
            total += truths[np.arange(evs), deadlines].prod() * rewards[agent]
    return total


@pytest.mark.parametrize("payments", ["full", "vcg", "none"])
@pytest.mark.parametrize(("seed", "valued"), [(1, False), (2, False), (2, True)])
@pytest.mark.slow
def test_values_and_gains_are_the_expectations_over_every_season(seed, valued, payments):
    keys = valued_keys(seed, slots=2) if valued else random_keys(seed, slots=2) | {"ev_value": 15}
    env = evmarkets.parallel_env(
        "StorageBidder",
        **keys | STRICT,
        season_days=3,
        payments=payments,
        missed_deadline_cost=0.01,
    )
    rng = np.random.default_rng(seed)
    strategies = {agent: np.r_[rng.random(2), rng.choice([-1, 1])] for agent in env.possible_agents}
    for agent in ("ev_0", "ev_1", "ev_0"):  # from the second on, against a response
        best = evmarkets.best_responses(env, strategies, agent)[agent]
        assert best.value == pytest.approx(expected_return(env, strategies, agent), abs=1e-6)
        strategies[agent] = best.response
        replayed = expected_return(env, strategies, agent)
        assert best.value + best.gain == pytest.approx(replayed, abs=1e-6)
        assert 0 <= best.gain <= best.gain_bound + 1e-9


@settings(max_examples=10)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_no_strategy_beats_an_exact_response(seed):
    """Before fines begin, promising to stay is provably the best."""
    keys = random_keys(seed, slots=2) | {"season_days": 1, "report_grid": 2}
    env, rng = evmarkets.parallel_env("StorageBidder", **keys), np.random.default_rng(seed)
    strategies = {agent: rng.uniform(-1, 1, 3) for agent in env.possible_agents}
    best = evmarkets.best_responses(env, strategies, "ev_1")["ev_1"]
    assert best.status == "exact"
    most = expected_return(env, strategies | {"ev_1": best.response}, "ev_1")
    assert most == pytest.approx(best.value + best.gain, abs=1e-7)
    for action in rng.uniform(-1, 1, (8, 3)):
        assert expected_return(env, strategies | {"ev_1": action}, "ev_1") <= most + 1e-7


@pytest.mark.parametrize("scenario", ["paper", "unprotected"])
def test_among_truthful_others_it_is_the_single_bidders_best_response(scenario):
    keys = {"scenario": scenario, "season_days": 15, "report_grid": 4}
    keys |= {"deadline_distributions": ["D", "A", "D"], "bidder": 1}
    solved = evmarkets.solve("StorageBidder", progress=False, **keys)["baselines"]
    env = evmarkets.parallel_env("StorageBidder", **keys)
    truthful = {agent: env.truthful_action(agent) for agent in env.possible_agents}
    best = evmarkets.best_responses(env, truthful, "ev_1")["ev_1"]
    assert best.value == pytest.approx(solved["truthful"]["value"], abs=1e-6)
    assert best.value + best.gain == pytest.approx(solved["best-response"]["value"], abs=1e-6)
    assert best.value + best.gain_bound == pytest.approx(solved["best-response"]["bound"], abs=1e-6)
    assert best.gain > 0.01
    assert (best.status == "exact") == (solved["best-response"]["status"] == "optimal")


@pytest.mark.slow
def test_against_any_policy_the_gain_is_simulated_and_replays():
    env = evmarkets.parallel_env("StorageBidder", season_days=12, report_grid=2)
    actions = {agent: env.truthful_action(agent) for agent in env.possible_agents}
    policies = {agent: lambda seen, own=action: own for agent, action in actions.items()}
    best = evmarkets.best_responses(env, policies, "ev_2", episodes=20)["ev_2"]
    assert (best.status, best.gain_bound) == ("simulated", None)
    replayed = actions | {"ev_2": best.response}
    mean = np.mean([play_together(env, replayed, seed)[2] for seed in seeds("evaluation", 20)])
    assert mean == pytest.approx(best.value + best.gain)
    computed = evmarkets.best_responses(env, actions, "ev_2")["ev_2"]
    assert abs(best.gain - computed.gain) < 4 * best.standard_error + 0.01 < computed.gain


@pytest.mark.filterwarnings("ignore:Dispatch and payments rest on")
@pytest.mark.slow
def test_where_the_others_are_sampled_nothing_is_called_proved():
    env = evmarkets.parallel_env("StorageBidder", evs=9, max_outcomes=100, season_days=2)
    truthful = {agent: env.truthful_action(agent) for agent in env.possible_agents}
    best = evmarkets.best_responses(env, truthful, "ev_0", episodes=2)["ev_0"]
    assert (best.status, best.gain_bound) == ("simulated", None)


def test_where_storage_saves_nothing_the_solves_own_gaps_leave_no_gain_open():
    keys = {"generator_cost": [20] * 5, "reserve_cost": [30] * 5, "continuous": True}
    env = evmarkets.parallel_env("StorageBidder", **keys, evs=2, season_days=5, report_grid=1)
    truthful = {agent: env.truthful_action(agent) for agent in env.possible_agents}
    best = evmarkets.best_responses(env, truthful, "ev_0")["ev_0"]
    assert (best.status, best.gain_bound) == ("exact", pytest.approx(0, abs=1e-7))


def test_a_response_for_another_season_is_refused():
    short, long = (evmarkets.parallel_env("StorageBidder", season_days=days) for days in (2, 3))
    truthful = {agent: short.truthful_action(agent) for agent in short.possible_agents}
    response = evmarkets.best_responses(short, truthful, "ev_0")["ev_0"].response
    with pytest.raises(evmarkets.InputError, match="ev_0 is a response for other days"):
        evmarkets.best_responses(long, truthful | {"ev_0": response})
    with pytest.raises(evmarkets.InputError, match="a day of 5 slots"):
        response(np.zeros(11))
