"""Each way in which the native vector form settles a step gives what single environments do."""

import gymnasium as gym
import numpy as np
import pytest

from evmarkets.envs.pricing import copies, plan

ID = "evmarkets/StationPricing-v0"
FEW = {"arrivals_per_hour": 1}
NO_STORAGE = {"battery_power_kw": 0, "solar_mean_kwh": 0}
WASTE_PAYS = {"prices_per_kwh": -0.5, "ev_efficiency": 0.7, "max_stay_hours": 3}
CASES = {
    "forecasts": FEW | {"solar_scenarios": 2, "utility": "additive"},
    "binaries-from-midnight": FEW | {"prices_per_kwh": [0.1] * 3 + [-0.5] * 4 + [0.1] * 17},
    "negative-prices": {"prices_per_kwh": [0.1, -0.1, 0.3] * 8, "arrivals_per_hour": 0.5},
    "ties": FEW | {"wear_cost_per_kwh": 0, "utility_scale": 0.02, "prices_per_kwh": 0.2},
    "selling": FEW | {"scenario": "v2g", "discharge_contracts": True, "ev_discharge_kw": 4},
    "off-grid": FEW | {"grid_limit_kw": 0, "battery_start_kwh": 3},
    "empty-days": {"scenario": "unknown-demand", "arrivals_per_hour": 0.04},
    "no-spots": FEW | {"spots": 0, "observe_spots": True, "observe_last_quote": True},
    "both-factors": FEW | {"scenario": "look-ahead", "utility_spread": 2},
}


def compare(keys, steps):
    native, looped = gym.make_vec(ID, 3, **keys), gym.make_vec(ID, 3, "sync", **keys)
    rng, seeds = np.random.default_rng(0), [1, 2, 1]
    assert np.array_equal(native.reset(seed=seeds)[0], looped.reset(seed=seeds)[0])
    for _ in range(steps):
        actions = rng.uniform(-1, 1, (3, 4)) * (rng.random((3, 4)) < 0.6)  # zeros make ties
        ours, theirs = native.step(actions), looped.step(actions)
        np.testing.assert_equal(ours, theirs)
        assert all(ours[4][name].dtype == value.dtype for name, value in theirs[4].items())
    assert native.get_attr("visits") == looped.get_attr("visits")
    states = (
        [rng.bit_generator.state for rng in envs.get_attr("np_random")] for envs in (native, looped)
    )
    assert next(states) == next(states)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_unusual_keys_give_the_same_steps(case):
    compare(CASES[case], 90 if case == "empty-days" else 40)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "way"),
    [
        (FEW | NO_STORAGE | WASTE_PAYS, "_advance_alone"),  # binaries only once an EV has signed
        (
            {"scenario": "unknown-demand", "desired_mean_kwh": 5, "prices_per_kwh": 0},
            "_from_the_menu",
        ),
    ],
    ids=["handed-over-in-mid-day", "ties-under-a-hidden-factor"],
)
def test_the_slower_ways_give_the_same_steps(keys, way, monkeypatch):
    calls, method = [], getattr(copies.PricingCopies, way)
    monkeypatch.setattr(copies.PricingCopies, way, lambda *a: calls.append(a) or method(*a))
    compare(keys, 40)
    assert 0 < len(calls) < 3 * 38


def test_the_arrays_grow_for_a_busier_day(monkeypatch):
    shapes = copies._shapes
    monkeypatch.setattr(copies, "_shapes", lambda env, drivers=1: shapes(env, drivers))
    compare({"scenario": "unknown-demand", "arrivals_per_hour": 0.3, "arrival_spread": 5}, 60)


@pytest.mark.parametrize("scenario", ["look-ahead", "unknown-demand"])
def test_the_tasks_solve_one_program_in_all(scenario, monkeypatch):
    programs, solve = [], plan.solve_exclusive
    monkeypatch.setattr(plan, "solve_exclusive", lambda *a: programs.append(a) or solve(*a))
    envs, ends = gym.make_vec(ID, 16, scenario=scenario), 0
    envs.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (200, 16, 4)):
        ends += envs.step(actions)[2].sum()
    assert len(programs) == 1 < ends
