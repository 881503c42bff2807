"""The copies on which competing agents train play the episodes of the PettingZoo forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_files import write_prices

import evmarkets
from evmarkets.envs.bidding.games import StationGames
from evmarkets.envs.storage.bidder.games import BidderGames
from evmarkets.envs.storage.joint_table import JointTable
from plain_storage import random_keys, valued_keys


def assert_same_episodes(env, form, steps, seed, low=-1.0):
    """Two episodes of three copies, two of which share a seed."""
    seeds, rng, agents = [seed, seed, seed + 1], np.random.default_rng(seed), env.possible_agents
    games, shape = form(env, len(seeds)), (len(agents), len(seeds), len(env.action_names))
    actions = rng.uniform(low, 1, (2, steps, *shape))
    if form is BidderGames:
        actions[:, 0][rng.random((2, *shape[:2])) < 0.2] = -1  # these stay out
    seen, results = games.reset(seeds), {}
    for at in np.ndindex(2, steps):
        after, rewards, ended = games.step(actions[at])
        results[at], seen = (seen, rewards), after
        assert ended == (at[1] == steps - 1)
    for copy, own_seed in enumerate(seeds):
        for (episode, step), (seen, rewards) in results.items():
            if not step:
                observations, _ = env.reset(seed=None if episode else own_seed)
            for agent in env.agents:
                assert seen[env.place(agent), copy] == pytest.approx(observations[agent])
            taken = {agent: actions[episode, step, env.place(agent), copy] for agent in env.agents}
            observations, earned, *_ = env.step(taken)
            expected = [earned.get(agent, 0.0) for agent in agents]
            assert rewards[:, copy] == pytest.approx(expected, rel=1e-9, abs=1e-9)
        assert not env.agents


@pytest.mark.parametrize(("days", "memory"), [(1, True), (3, True), (2, False)])
@pytest.mark.parametrize("scenario", ["paper", "per-bus", "two-settlement"])
def test_stations(scenario, days, memory):
    env = evmarkets.parallel_env(
        "StationBidding", scenario=scenario, repeat_days=days, memory=memory
    )
    assert_same_episodes(env, StationGames, days, seed=4)


@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
def test_stations_on_a_file_of_prices(tmp_path):
    write_prices(file := tmp_path / "prices.csv", lambda day, hour: 40 + 3 * day.day + hour)
    env = evmarkets.parallel_env("StationBidding", prices_file=file, repeat_days=3)
    assert_same_episodes(env, StationGames, 3, seed=4)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["full", "vcg", "none"]), st.booleans())
def test_evs_in_random_markets(seed, payments, valued):
    keys = (valued_keys if valued else random_keys)(seed, evs=3)
    keys |= {"season_days": 3, "first_fine_day": 2, "window_exponent": 0.6, "payments": payments}
    assert_same_episodes(evmarkets.parallel_env("StorageBidder", **keys), BidderGames, 4, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "has_table"),
    [
        ({}, True),
        ({"generator_cost": [20] * 5, "reserve_cost": [30] * 5, "evs": 2}, True),  # with ties
        ({"continuous": True, "evs": 2}, False),
    ],
)
def test_evs_with_and_without_the_table(keys, has_table):
    env = evmarkets.parallel_env("StorageBidder", season_days=4, **keys)
    assert bool(JointTable.of(env.scenario)) == has_table
    assert_same_episodes(env, BidderGames, 5, seed=0, low=-0.7)
