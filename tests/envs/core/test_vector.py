"""Native vector environments match Gymnasium's loop over single ones."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from evmarkets import InputError
from evmarkets.envs.core.vector import MarketVectorEnv
from support import DATA_SCENARIOS, EVERY_SCENARIO

pytestmark = pytest.mark.parametrize(
    ("entry", "scenario"),
    [case for case in EVERY_SCENARIO + DATA_SCENARIOS if case.values[0].vector_env],
)
COPIES = 3


def assert_same_info(native, looped):
    for name, value in looped.items():
        if name == "final_obs":
            for copy_index in np.flatnonzero(looped["_final_obs"]):
                assert np.array_equal(native[name][copy_index], value[copy_index])
        elif isinstance(value, dict):
            assert_same_info(native[name], value)
        else:
            assert np.array_equal(native[name], value), name


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.slow
def test_it_matches_single_environments_across_episode_ends(entry, scenario, mode):
    native = gym.make_vec(entry.id, COPIES, scenario=scenario, autoreset_mode=mode)
    looped = gym.make_vec(entry.id, COPIES, "sync", {"autoreset_mode": mode}, scenario=scenario)
    assert isinstance(native, MarketVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    rng, ends, results, snapshots = np.random.default_rng(0), 0, [], []
    for seed in ([7, 8, 7], None, [None, 3, None]):
        assert np.array_equal(native.reset(seed=seed)[0], looped.reset(seed=seed)[0])
        for _ in range(250):
            actions = rng.uniform(-1.2, 1.2, native.action_space.shape)
            *ours, info = native.step(actions)
            *theirs, looped_info = looped.step(actions)
            assert data_equivalence(ours, theirs, exact=True)
            assert ours[0] in native.observation_space
            assert_same_info(info, looped_info)
            ends += ours[2].sum()
            # Some copies are also cut short, so that they end at different steps.
            due = ours[2] & (mode is AutoresetMode.DISABLED)
            if (mask := due | (rng.random(COPIES) < [0.01, 0, 0])).any():
                seen = [envs.reset(options={"reset_mask": mask}) for envs in (native, looped)]
                assert np.array_equal(seen[0][0], seen[1][0])
                assert_same_info(seen[0][1], seen[1][1])
            results.append((ours, info))
            snapshots.append(copy.deepcopy(results[-1]))
        native = pickle.loads(pickle.dumps(native))
    assert ends >= 2
    assert native._loop is None
    assert data_equivalence(results, snapshots, exact=True)


def test_the_split_of_a_reset_holds_for_later_episodes(entry, scenario):
    keys, options = {"scenario": scenario}, {"split": "evaluation"}
    native, single = gym.make_vec(entry.id, 1, **keys), gym.make(entry.id, **keys)
    seen, expected = native.reset(seed=3, options=options)[0], single.reset(seed=3, options=options)
    action, ended = np.full(single.action_space.shape, 0.2), False
    for _ in range(70):
        assert np.array_equal(seen[0], expected[0])
        seen, rewards, *_ = native.step(action[None])
        expected = (single.reset(options=options)[0], 0, False) if ended else single.step(action)
        assert rewards[0] == expected[1]
        ended = expected[2]


def test_it_renders_each_copy(entry, scenario):
    keys = {"scenario": scenario, "render_mode": "ansi"}
    frames = []
    for envs in (gym.make_vec(entry.id, 2, **keys), gym.make_vec(entry.id, 2, "sync", **keys)):
        envs.reset(seed=1)
        envs.step(np.linspace(-1, 1, 2 * envs.action_space.shape[1]).reshape(2, -1))
        frames.append(envs.render())
    assert frames[0] == frames[1]


def test_bad_calls_are_refused(entry, scenario):
    envs = gym.make_vec(entry.id, COPIES, scenario=scenario)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros(envs.action_space.shape))
    envs.reset(seed=0)
    with pytest.raises(InputError, match="shape"):
        envs.step(np.zeros(envs.single_action_space.shape))
    with pytest.raises(InputError, match="NaN"):
        envs.step(np.full(envs.action_space.shape, np.nan))
    for seed, cause in (([1, 2], "2 seeds for 3 copies"), (np.arange(COPIES), "list of them")):
        with pytest.raises(InputError, match=cause):
            envs.reset(seed=seed)
    for copies in (0, 65_537, 10**12):
        with pytest.raises(InputError, match="num_envs"):
            gym.make_vec(entry.id, copies, scenario=scenario)


def test_single_environments_take_over_midway_with_the_same_results(entry, scenario):
    native = gym.make_vec(entry.id, 2, scenario=scenario)
    looped = gym.make_vec(entry.id, 2, "sync", scenario=scenario)
    rng, other_split = np.random.default_rng(0), {"split": "evaluation"}
    for envs in (native, looped):
        envs.reset(seed=5)
    for step in range(12):
        if step == 4:
            assert native.call("observed") == looped.call("observed")
            assert native.get_attr("action_names") == (native.action_names,) * 2
        if step == 8:
            mask = np.array([False, True])
            seen = [e.reset(options={"reset_mask": mask, **other_split}) for e in (native, looped)]
            assert np.array_equal(seen[0][0], seen[1][0])
        actions = rng.uniform(-1, 1, native.action_space.shape)
        assert data_equivalence(native.step(actions)[:3], looped.step(actions)[:3], exact=True)
    assert [env.unwrapped.split for env in native.envs] == ["training", "evaluation"]
