"""Forks, chosen days and recorded columns."""

import gymnasium as gym
import numpy as np
import pytest

from evmarkets.envs.reservation.booking import Status
from support import DATA_SCENARIOS

(ON_DATA,) = [case.values[1] for case in DATA_SCENARIOS if case.values[0].name == "Reservation"]
pytestmark = pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")


def make(scenario="open", **keys):
    return gym.make("evmarkets/Reservation-v0", scenario=scenario, **keys).unwrapped


def play(env, seed, steps):
    """Tariffs swing from hour to hour, and every other slot is closed."""
    env.reset(seed=seed)
    fees = [None if slot % 2 else 1.0 for slot in range(env.scenario.slots)]
    for step in range(steps):
        env.step(env.action_for(1.05 if step % 3 else 0.9, fees))


def hidden(env):
    """Numbers that the station cannot see, and on which its future depends."""
    day, status = env.day, env.book.status
    waiting, walking = status == Status.NOT_ASKED, status == Status.ON_THE_WAY
    return [
        waiting.sum(),
        walking.sum(),
        (status == Status.WENT_ELSEWHERE).sum(),
        day.advantage[waiting].sum(),
        (day.advantage[waiting] > 0).sum(),
        day.arrival_hours[waiting].sum(),
        day.energy_kwh[walking].sum(),
    ]


def z_scores(env, episodes, steps):
    """Forks less real days: in the mean, in the mean square, and in the tie to what was seen."""
    seen, real, forked = [], [], []
    for seed in range(episodes):
        play(env, seed, steps)
        seen.append([env.totals[name] for name in ("energy_kwh", "surplus")])
        real.append(hidden(env))
        forked.append(hidden(env.fork(episodes + seed)))
    seen, real, forked = map(np.array, (seen, real, forked))
    centre, seen = (real + forked).mean(axis=0) / 2, seen - seen.mean(axis=0)
    squares = (forked - centre) ** 2 - (real - centre) ** 2
    gaps = np.hstack([forked - real, squares, *((forked - real) * s[:, None] for s in seen.T)])
    return gaps.mean(axis=0) / (gaps.std(axis=0) + 1e-12) * np.sqrt(episodes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "keys", "steps"),
    [
        ("open", {"rivals": 2, "sockets": 4}, 4),
        (ON_DATA, {"rivals": 2, "driver_model": "logit", "logit_scale": 3}, 3),
    ],
    ids=["keys", "data"],
)
def test_forked_days_have_the_distribution_of_real_ones(scenario, keys, steps):
    env = make(scenario, booking_window_hours=2, **keys)
    assert np.abs(z_scores(env, 200, steps)).max() < 3.5


@pytest.mark.parametrize("steps", [0, 9, 15])
def test_a_fork_keeps_what_was_seen_and_owes_nothing_to_the_rest(steps):
    env = make(sockets=2)
    play(env, 1, steps)
    one, other = env.fork(1), env.fork(2)
    assert one.totals == pytest.approx(env.totals)
    assert len(one.day.slot) == env.scenario.drivers
    counted = [Status.FOUND_FULL, Status.TURNED_AWAY, Status.WALKED_IN, Status.RESERVED]
    kept = env.day.advantage[np.isin(env.book.status, counted)]
    for twin in (env, other):
        assert np.array_equal(np.intersect1d(one.day.advantage, twin.day.advantage), np.sort(kept))
    assert np.array_equal(one.fork(2).day.advantage, other.day.advantage)
    assert one.sampler is env.sampler


def test_a_day_that_never_changes_hides_nothing():
    env = make("paper", revise_hourly=True)
    play(env, 0, 5)
    assert hidden(env.fork(1)) == hidden(env)


def test_a_chosen_day_has_the_prices_of_that_day_pinned():
    env, pinned = make(ON_DATA), make(ON_DATA, prices_day="2024-06-03")
    env.reset(seed=0, options={"day": "2024-06-14"})
    pinned.reset(seed=0)
    assert env.observed() != pinned.observed()
    assert pinned.reset(options={"day": "2024-06-14"})[1]["day"] == "2024-06-14"
    assert env.observed() == pinned.observed()


def test_the_columns_are_in_natural_units():
    env = make(booking_window_hours=2, day_ahead_per_kwh=0.8)
    env.reset(seed=0)
    action = env.action_for(0.9, [0.5, 0.25, None, -1, 2, 3])
    for _ in range(3):
        env.step(action)
    seen, day, served = env.observed(), env.day, env.book.served
    assert (seen["time_hours"], seen["day_ahead_per_kwh_2"]) == (1, 0.8)
    assert seen["booked_kwh_0"] == pytest.approx(day.available_kwh[served, 0].sum())
    assert seen["booked_kwh_0"] > 0
    assert sum(seen[f"load_kwh_{i}"] for i in range(6)) == pytest.approx(day.drawn_kwh @ served)
    assert [seen[f"discount_per_kwh_{i}"] for i in (0, 1, 5)] == pytest.approx([0.1, 0.075, 0])
    # Slot 0 is over, 2 is closed, and 4 and 5 cannot be booked yet.
    expected = [0.9, np.nan, 0.25, np.nan, -1, np.nan, np.nan]
    assert list(env.decided(action).values()) == pytest.approx(expected, nan_ok=True)
    assert {type(value) for value in (seen | env.decided(action)).values()} == {float}
