"""The native vector form, on keys and sizes that the shipped scenarios do not have."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from evmarkets.envs.bidding import copies
from evmarkets.envs.core.registry import find
from support import contract_settings

ID = "evmarkets/StationBidding-v1"
EDGES = contract_settings(find(ID))["edges"]


@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
@pytest.mark.parametrize("keys", EDGES.values(), ids=EDGES)
def test_it_matches_single_environments_in_several_auctions(keys, monkeypatch):
    monkeypatch.setattr(copies, "NUMBERS_AT_ONCE", 6000)  # two days of the paper's network
    rng, actions, results = np.random.default_rng(0), None, []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec(ID, 5, mode, scenario="two-settlement", **keys)
        if actions is None:
            actions = rng.uniform(-1, 1, (3, *envs.action_space.shape)).round(1)
        played = [envs.reset(seed=[4, 4, 5, 6, 4]), envs.step(actions[0])]
        played.append(envs.reset(options={"reset_mask": np.arange(5) % 2 == 1}))
        results.append(played + [envs.step(action) for action in actions[1:]])
    assert data_equivalence(*results, exact=True)
