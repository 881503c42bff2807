import gymnasium as gym
import pytest

from evmarkets import InputError
from evmarkets.envs.storage.operator_config import OperatorScenario


@pytest.mark.parametrize("env_id", ["StorageOperator", "StorageBidder"])
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"deadline_distributions": ["A", [0.2] * 4 + [0.199]]}, r"\[1\] sums to 0.999, not 1"),
        ({"deadline_distributions": [[0] * 5]}, "sums to 0, not 1"),
        ({"deadline_distributions": [[-0.2, 0.2, 0, 0, 1]]}, "greater than or equal to 0"),
        ({"deadline_distributions": [[0.5, 0.5]]}, "has 2 values and demand_kwh has 5"),
        ({"deadline_distributions": [0.2] * 5}, "one list for each EV"),
        ({"deadline_distributions": ["F"]}, "Unknown profile 'F'"),
        ({"deadline_distributions": [], "evs": 2}, "needs at least one"),
        ({"reserve_cost": [1, 2, 3]}, "reserve_cost has 3 values"),
        ({"demand_kwh": [1, 2, 3]}, "generator_cost has 5 values and demand_kwh has 3"),
        ({"demand_kwh": [1, 2, 3, 4, -5]}, "demand_kwh"),
        ({"demand_kwh": [1, 2, 3, 4, True]}, "must be a number"),
        ({"demand_kwh": [1] * 49}, "at most 48"),
        ({"generator_cost": [1, 2, 3, 4, float("nan")]}, "generator_cost"),
        ({"capacity_kwh": [10, 10]}, "2 values for 4 EVs"),
        ({"capacity_kwh": 25}, "not a multiple of energy_step_kwh 10"),
        ({"energy_step_kwh": 0.01}, "4,000 times energy_step_kwh, and the limit is 2,000"),
        ({"dispatch_options_kwh": [[1, 2]]}, r"dispatch_options_kwh\[0\] has 2"),
        ({"dispatch_options_kwh": [[9] * 5], "max_dispatch_kwh": 8}, "above max_dispatch_kwh"),
        ({"evs": 10**9}, "500"),
    ],
)
def test_bad_keys_are_refused_with_the_cause(env_id, keys, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(f"evmarkets/{env_id}-v0", **keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"evs": 0}, "needs at least 1 EVs"),
        ({"bidder": 4}, "needs at least 5 EVs"),
        ({"first_fine_day": 1}, "first_fine_day"),
        ({"evs": 500, "season_days": 10_000}, "must not pass"),
    ],
)
def test_a_bad_season_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("evmarkets/StorageBidder-v0", **keys)


def test_printed_profiles_are_normalised_and_repeat_in_turn():
    distributions = OperatorScenario.load(deadline_distributions=["B", "C"], evs=3).distributions
    assert distributions.sum(axis=1) == pytest.approx([1, 1, 1], abs=1e-15)
    assert distributions[:, 0] == pytest.approx([0.077 / 1.0001, 0.0378 / 0.9999, 0.077 / 1.0001])
