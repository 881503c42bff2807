"""Splits, chosen days, infos and forks, in every environment."""

import copy
from datetime import date

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from evmarkets import InputError
from evmarkets.envs.core.splits import by_calendar
from support import DATA_SCENARIOS, EVERY_SCENARIO, make_small

on_data = pytest.mark.parametrize(("entry", "scenario"), DATA_SCENARIOS)
everywhere = pytest.mark.parametrize(("entry", "scenario"), EVERY_SCENARIO + DATA_SCENARIOS)


def rest_of(env, value=0.1):
    """The results of the remaining steps under one action."""
    steps = [env.step(np.full(env.action_space.shape, value))]
    while not steps[-1][2]:
        steps.append(env.step(np.full(env.action_space.shape, value)))
    return steps


@on_data
@pytest.mark.parametrize("given", ["to make", "to reset"])
def test_a_split_outlasts_autoresets(entry, scenario, given):
    keys = {"split": "evaluation"}
    envs = gym.make_vec(entry.id, 2, scenario=scenario, **keys if given == "to make" else {})
    single = gym.make(entry.id, scenario=scenario)
    seen = envs.reset(seed=0, options=keys if given == "to reset" else None)[0]
    actions = np.full(envs.action_space.shape, -0.1, np.float32)
    for seed in (0, None, None):
        assert np.array_equal(seen[0], single.reset(seed=seed, options=keys)[0])
        for _ in range(len(rest_of(single, -0.1)) + 1):  # and one step to reset
            seen = envs.step(actions)[0]


@on_data
def test_a_seed_goes_back_to_the_split_that_the_environment_was_made_with(entry, scenario):
    env = gym.make(entry.id, scenario=scenario, split="selection").unwrapped
    splits = []
    for how in ({}, {"options": {"split": "evaluation"}}, {}, {"seed": 1}):
        info = env.reset(**how)[1]
        splits.append(env.split)
        assert "day" not in info or by_calendar(date.fromisoformat(info["day"])) == env.split
    assert splits == ["selection", "evaluation", "evaluation", "selection"]
    with pytest.raises(InputError, match="Unknown split"):
        gym.make(entry.id, split="test")


@on_data
def test_a_day_can_be_chosen(entry, scenario):
    env = gym.make(entry.id, scenario=scenario)
    episodes = []
    for day in ("2024-06-03", date(2024, 6, 3), "2024-06-14"):
        assert env.reset(seed=0, options={"day": day})[1]["day"] == str(day)
        episodes.append([(*step[:2], step[4] | {"day": ""}) for step in rest_of(env)])
    assert data_equivalence(*episodes[:2], exact=True)
    assert not data_equivalence(*episodes[1:], exact=True)
    for wrong in ("1999-01-01", "Tuesday"):
        with pytest.raises(InputError, match=wrong):
            env.reset(options={"day": wrong})
    with pytest.raises(InputError, match="_file"):
        gym.make(entry.id).reset(options={"day": "2024-06-03"})


@everywhere
def test_every_info_has_the_same_keys_and_shapes(entry, scenario):
    env = make_small(entry, scenario)
    infos = [env.reset(seed=0)[1], *(step[4] for step in rest_of(env))]
    assert len({str(sorted((k, np.shape(v)) for k, v in info.items())) for info in infos}) == 1


@everywhere
def test_a_fork_shows_the_same_and_leaves_the_original_alone(entry, scenario):
    env = make_small(entry, scenario).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.fork(0)
    env.reset(seed=3)
    steps = rest_of(env)
    following = env.reset()[0]
    observation, _ = env.reset(seed=3)
    for index, expected in enumerate(steps):
        if index in (0, len(steps) // 2, len(steps) - 1):
            twins = [env.fork(1), env.fork(1), copy.deepcopy(env)]
            twins[2].np_random = gym.utils.seeding.np_random(1)[0]  # as planners reseed a copy
            assert all(twin.shows(observation) for twin in twins)
            first, *others = map(rest_of, twins)
            assert all(data_equivalence(first, other, exact=True) for other in others)
        observation, *_ = step = env.step(np.full(env.action_space.shape, 0.1))
        assert data_equivalence(step, expected, exact=True)
    assert np.array_equal(env.reset()[0], following)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("StationPricing", {"arrivals_per_hour": 1}),
        ("Reservation", {"scenario": "open"}),
        ("V2GContract", {"scenario": "fleet"}),
        ("StorageOperator", {"evs": 6}),
        ("StorageBidder", {}),
    ],
)
def test_a_fork_with_the_episodes_own_seed_has_another_future(name, keys):
    env, same = gym.make(f"evmarkets/{name}-v0", **keys).unwrapped, []
    for seed in range(6):
        env.reset(seed=seed)
        same.append(data_equivalence(rest_of(env.fork(seed)), rest_of(env), exact=True))
    assert sum(same) <= 2
