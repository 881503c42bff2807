"""Sizes up to each limit are played, and those past it are refused."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from evmarkets import InputError

PRICES, MENU = "evmarkets/V2GStackelberg-v0", "evmarkets/V2GContract-v0"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("env_id", "name", "limit", "value"),
    [
        (PRICES, "drawn_evs", 500, int),
        (PRICES, "capacity_kwh", 500, lambda size: (24 for _ in range(size))),
        (MENU, "evs", 10_000, int),
        (MENU, "types", 100, lambda size: range(1, size + 1)),
    ],
)
def test_the_limit_is_played_and_more_is_refused(make, env_id, name, limit, value):
    keys = {"soc": 0.8, "max_discharge_kwh": 9, "initial_prices": 0.3} if env_id == PRICES else {}
    env = make(env_id, scenario="fleet", **keys, **{name: value(limit)})
    env.reset(seed=0)
    assert np.isfinite(env.step(np.zeros(env.action_space.shape, np.float32))[1])
    for size in (limit + 1, 10**12):
        with pytest.raises(InputError, match=f"'{name}'.* {limit}"):
            make(env_id, **keys, **{name: value(size)})


@pytest.mark.parametrize(
    ("env_id", "name"), [(PRICES, "soc"), (MENU, "types"), (MENU, "probabilities")]
)
def test_a_long_list_of_bad_values_is_refused_at_the_first(env_id, name):
    values = [-1.0] * 20_000
    gym.make(env_id)
    tracemalloc.start()
    with pytest.raises(InputError, match=f"-1.0 for '{name}'"):
        gym.make(env_id, **{name: values})
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 3e6


@pytest.mark.parametrize(("env_id", "keys"), [(PRICES, {"drawn_evs": 500}), (MENU, {"evs": 10**4})])
def test_large_markets_allow_fewer_copies(env_id, keys):
    with pytest.raises(InputError, match="num_envs"):
        gym.make_vec(env_id, 15_000, scenario="fleet", **keys)
