"""The form that training uses matches Gymnasium's loop over single environments."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.lockstep import ReservationLockstep
from support import DATA_SCENARIOS, EVERY_SCENARIO

SEEDS = [7, 3, 7, 7, 5]


def assert_plays_as_single_forms(scenario, split="training"):
    lockstep = ReservationLockstep(len(SEEDS), scenario)
    singles, options = [ReservationEnv(scenario) for _ in SEEDS], {"split": split}
    seen = [env.reset(seed=SEEDS[copy], options=options)[0] for copy, env in enumerate(singles)]
    assert np.array_equal(lockstep.reset(seed=SEEDS, options=options)[0], seen)
    rng, returns, ends = np.random.default_rng(0), 0.0, 0
    while ends < 3:
        # Mostly prices that drivers accept, and a few actions out of range.
        actions = 0.1 * rng.standard_cauchy(lockstep.action_space.shape) - 0.1
        steps = [list(env.step(action)[:4]) for env, action in zip(singles, actions, strict=True)]
        for env, step in zip(singles, steps, strict=True):
            if step[2]:
                step[0] = env.reset(options=options)[0]
        expected = tuple(map(np.array, zip(*steps, strict=True)))
        assert data_equivalence(lockstep.step(actions)[:4], expected, exact=True)
        returns, ends = returns + expected[1], ends + expected[2][0]
    return returns


@pytest.mark.parametrize("split", ["training", "evaluation"])
@pytest.mark.parametrize(
    ("entry", "scenario"),
    [case for case in EVERY_SCENARIO + DATA_SCENARIOS if case.values[0].name == "Reservation"],
)
def test_it_matches_single_environments_across_episode_ends(entry, scenario, split):
    returns = assert_plays_as_single_forms(entry.env_class().load_scenario(scenario), split)
    assert len(set(returns)) == len(SEEDS)


@pytest.mark.parametrize(
    "keys",
    [
        {"drivers": 0},
        {"drivers": 1, "slots": 1, "booking_window_hours": 1},
        {"sockets": 0},
        {"fixed_tariff_per_kwh": 0.9},
        {"revise_hourly": False},
        {"new_day_each_episode": False},
        {"driver_model": "logit", "extra_stay_hours": 2.0, "slots": 24},
    ],
    ids=str,
)
def test_it_matches_them_in_unusual_markets(keys):
    assert_plays_as_single_forms(ReservationEnv("open", **keys).scenario)


def test_copies_that_were_never_seeded_play_different_days():
    scenario = ReservationEnv("open").scenario
    lockstep = ReservationLockstep(3, scenario)
    lockstep.reset()
    actions = np.full(lockstep.action_space.shape, -0.1)
    returns = sum(lockstep.step(actions)[1] for _ in scenario.step_hours[1:])
    assert len(set(returns)) == 3


def test_users_still_get_gymnasiums_own_vector_form():
    envs = gym.make_vec("evmarkets/Reservation-v0", 2, vector_kwargs={"copy": False})
    assert isinstance(envs, gym.vector.SyncVectorEnv)
