"""Every size has a limit. The largest size is accepted, and the next one refused."""

import tracemalloc

import gymnasium as gym
import pytest

from evmarkets import InputError, priced_menu

ID = "evmarkets/StationPricing-v0"
WIDE_MENU = {"max_energy_kwh": 100, "max_stay_hours": 20}
CROWD = {"arrivals_per_hour": 200, "max_stay_hours": 23}


@pytest.mark.parametrize(
    ("name", "most", "others", "cause"),
    [
        ("arrivals_per_hour", 200, {}, "200"),
        ("max_energy_kwh", 200, {}, "200"),
        ("max_stay_hours", 23, {}, "23"),
        ("max_extra_use_kwh", 100, {}, "100"),
        ("solar_scenarios", 50, {}, "50"),
        ("spots", 10_000, {}, "10000"),
        ("max_extra_use_kwh", 24, WIDE_MENU, "52,000 contracts"),
        ("max_extra_use_kwh", 100, {**WIDE_MENU, "v2g": False}, "100"),
        ("solar_scenarios", 3, CROWD, "529,000 EV-hours"),
        ("spots", 426, {**CROWD, "solar_scenarios": 50}, "500,871 EV-hours"),
    ],
)
def test_a_size_past_its_limit_is_refused(name, most, others, cause):
    gym.make(ID, **{name: most}, **others)
    with pytest.raises(InputError, match=cause):
        gym.make(ID, **{name: most + 1}, **others)
    with pytest.raises(InputError, match=name):
        gym.make_vec(ID, 2, **{name: 10**12}, **others)


@pytest.mark.parametrize("name", ["arrivals_per_hour", "prices_per_kwh"])
def test_an_hourly_key_takes_one_number_or_24(name):
    assert getattr(gym.make(ID, **{name: 2}).unwrapped.scenario, name) == (2,) * 24
    with pytest.raises(InputError, match="one number or 24, not 25"):
        gym.make(ID, **{name: [2] * 25})


@pytest.mark.parametrize(
    ("hours", "state", "cause"),
    [
        (337, {}, "at most 336"),
        (6, {"solar_kwh": [[1] * 6] * 51}, "at most 50"),
        (6, {"parked": [(1, 1, 1, 5)] * 2001}, "at most 2000"),
        (336, {"parked": [(1, 336, 1, 5)] * 18}, "2,032,128"),
    ],
)
def test_too_large_a_station_state_is_refused(hours, state, cause):
    with pytest.raises(InputError, match=cause):
        priced_menu([0.1] * hours, ev_level_kwh=8, **state)


def test_a_priced_menu_keeps_no_plan_for_each_contract():
    priced_menu([0.1], ev_level_kwh=8)  # loads the compiled code
    tracemalloc.start()
    contracts = len(priced_menu([0.1, 0.3] * 168, ev_level_kwh=8))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    plan_bytes = 5 * 336 * 8
    assert peak_bytes < contracts * plan_bytes / 5
