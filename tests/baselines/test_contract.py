"""What every baseline promises, in every shipped scenario and on data files."""

import copy
import json
import pickle
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evmarkets import InputError, make_baseline
from evmarkets.baselines import suite_for
from evmarkets.baselines.rollout import play
from evmarkets.training.evaluation.policies import UsersPolicy
from support import DATA_SCENARIOS, EVERY_SCENARIO, make_small

pytestmark = pytest.mark.parametrize(("entry", "scenario"), EVERY_SCENARIO + DATA_SCENARIOS)


def test_the_reference_beats_the_floor(entry, scenario):
    env = make_small(entry, scenario).unwrapped
    floor, reference = (
        make_baseline(name, env).solve(3).value for name in suite_for(entry).anchors(env.scenario)
    )
    assert reference > floor


def test_baselines_act_inside_the_space_and_survive_a_copy(entry, scenario):
    env = make_small(entry, scenario)
    for name in suite_for(entry).playable:
        baseline = make_baseline(name, env)
        assert baseline.knows in ("public", "clairvoyant")
        observation, _ = env.reset(seed=1)
        action, _ = baseline.predict(observation)
        assert action in env.action_space
        twin = pickle.loads(pickle.dumps(copy.deepcopy(baseline)))
        assert np.array_equal(twin.predict(observation[None])[0], [action])
        assert twin.env.step(action)[1] == env.step(action)[1]
        with pytest.raises(InputError, match="one environment"):
            baseline.predict(np.stack([observation] * 2))


def test_solved_values_respect_their_bounds(entry, scenario):
    env = make_small(entry, scenario)
    for name in suite_for(entry).baselines:
        solved = make_baseline(name, env).solve(2)
        json.dumps(asdict(solved), allow_nan=False)
        assert solved.bound is None or solved.value <= solved.bound + 1e-6


def test_no_policy_beats_an_episodes_bound(entry, scenario):
    env = make_small(entry, scenario).unwrapped
    baselines = [make_baseline(name, env) for name in suite_for(entry).baselines]
    players = [baseline for baseline in baselines if baseline.playable]

    @settings(max_examples=12)
    @given(st.sampled_from(players), st.sampled_from([0, 1e-4, 0.03, 1]), st.integers(0, 99))
    def beaten_by_nobody(near, spread, seed):
        rng = np.random.default_rng(seed)

        def policy(observation):
            return near.predict(observation)[0] + rng.normal(0, spread, env.action_space.shape)

        earned = play(env, UsersPolicy(policy), 1).mean_return
        bounds = [bound for b in baselines if (bound := b.episode_bound()) is not None]
        assert earned <= min(bounds) + 1e-6  # every market has at least one

    beaten_by_nobody()
