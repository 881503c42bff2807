"""The single environments that a vector form hands out go on as if they had played all along."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from evmarkets.envs.core.registry import loaded
from support import DATA_SCENARIOS, EVERY_SCENARIO, contract_settings

CASES = [c for c in EVERY_SCENARIO + DATA_SCENARIOS if c.values[0].name.startswith("Storage")]


@pytest.mark.slow
@pytest.mark.parametrize(("entry", "scenario"), CASES)
def test_they_go_on_render_fork_and_serve_baselines_alike(entry, scenario):
    keys = {"scenario": scenario, "render_mode": "ansi"} | contract_settings(entry).get("small", {})
    baselines = loaded(entry.baselines)
    length = 1 + keys.get("season_days", 5)

    def future(env):
        fork, found = env.fork(5), [env.render(), env.observed()]
        player = baselines.make(baselines.anchors_of(env.given_scenario)[1], env)
        for market in (fork, env):
            while not market._ended:
                found.append(market.step(player.act() if market is env else actions[0, 0]))
        return [*found, env.reset(), env.render()]

    # Before the first action, within an episode, at its end, and at the start of the next
    for steps in (0, 2, length, length + 1):
        both = [gym.make_vec(entry.id, 2, mode, **keys) for mode in ("vector_entry_point", "sync")]
        actions = np.random.default_rng(0).uniform(0, 1, (steps + 1, *both[0].action_space.shape))
        for envs in both:
            envs.reset(seed=3, options={"split": "evaluation"})
            for action in actions[:steps]:
                envs.step(action)
        handed, original = ([future(env.unwrapped) for env in envs.envs] for envs in both)
        assert data_equivalence(handed, original, exact=True)
