"""What every baseline promises, in every shipped scenario and on data files."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evmarkets import InputError, make_baseline
from evmarkets.baselines.rollout import play
from evmarkets.checks import BASELINE_CHECKS
from evmarkets.training.evaluation.policies import UsersPolicy
from evmarkets.training.task import Task
from support import DATA_SCENARIOS, EVERY_SCENARIO, make_small

pytestmark = pytest.mark.parametrize(("entry", "scenario"), EVERY_SCENARIO + DATA_SCENARIOS)


@pytest.mark.parametrize("check", BASELINE_CHECKS, ids=lambda check: check.__name__)
def test_the_public_checks_pass(entry, scenario, check):
    check(make_small(entry, scenario).unwrapped)


def test_a_baseline_plays_one_environment(entry, scenario):
    env = make_small(entry, scenario)
    for name in Task.of_env(env).offered(search=False):
        with pytest.raises(InputError, match="one environment"):
            make_baseline(name, env).predict(np.stack([env.reset(seed=1)[0]] * 2))


def test_no_policy_beats_an_episodes_bound(entry, scenario):
    env = make_small(entry, scenario).unwrapped
    names = Task.of_env(env).offered(playable=False, search=False)
    baselines = [make_baseline(name, env) for name in names]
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
