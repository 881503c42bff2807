"""The bidder's season, step by step against the paper's equations."""

import gymnasium as gym
import numpy as np
import pytest

import plain_storage as plain
from evmarkets import InputError, InputWarning


def bidder(**keys):
    return gym.make("evmarkets/StorageBidder-v0", **keys).unwrapped


def seen(env, observation, name):
    return [observation[env.observation_names.index(f"{name}_{slot}")] for slot in range(1, 6)]


@pytest.mark.parametrize("payments", ["full", "vcg", "none"])
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_season_pays_what_the_paper_says(seed, payments):
    keys = {"bidder": 1, "season_days": 20, "first_fine_day": 3, "window_exponent": 0.6}
    env = bidder(**plain.random_keys(seed) | {"ev_value": 15}, **keys, payments=payments)
    scenario, rng = env.scenario, np.random.default_rng(seed)
    report = rng.dirichlet(np.ones(3))
    prospect = env.dynamics.answers.to(report[None])
    expected_value = report @ prospect.energy_value[0]
    reported = [scenario.distributions[0], report]
    saving = plain.enumerated_cost(scenario, reported, 1) - plain.enumerated_cost(
        scenario, reported
    )
    env.reset(seed=seed)
    assert env.step(env.report_action(report))[1] == 0
    departures = []
    for other, deadline in env.season.deadlines.astype(int):
        assert env.deadline == deadline
        departures.append(int(rng.integers(3)))
        _, reward, ended, _, info = env.step(env.departure_action(departures[-1]))
        late = departures[-1] > deadline
        cost = plain.day_costs(scenario, prospect.dispatch_kwh, (other, departures[-1]))
        assert info["system_cost"] == pytest.approx(cost[0])
        assert info["fine"] == pytest.approx(plain.fine(scenario, report, departures))
        assert info["missed_deadline_cost"] == 10 * late
        assert info["day_ahead_payment"] == pytest.approx(
            0 if payments == "none" else saving - expected_value, abs=1e-5
        )
        assert not (late and info["energy_value"])
        assert payments == "full" or not info["settlement"]
        if payments == "full" and not late:
            assert reward == pytest.approx(saving - info["fine"], abs=1e-5)
    assert ended


def test_evs_that_leave_together_share_by_capacity():
    keys = {"deadline_distributions": [[1, 0]] * 2, "capacity_kwh": [1000, 3000]}
    keys |= {"dispatch_options_kwh": [[2000, 1000]], "payments": "none"}
    for ev, value in enumerate([0.5, 1.5]):
        env = bidder(**plain.EXAMPLE_1 | keys, bidder=ev)
        env.reset(seed=0)
        env.step(env.report_action([1, 0]))
        assert env.step(env.departure_action(0))[1] == pytest.approx(value)
        assert env.dynamics.answers.table.energy_value[0, 0] == pytest.approx(value)


def test_the_bidder_sees_its_deadline_and_how_far_it_has_strayed():
    env, report = bidder(), [0.5, 0, 0, 0.25, 0.25]
    env.reset(seed=0)
    observation = env.step(env.report_action(report))[0]
    for _ in range(11):
        assert seen(env, observation, "deadline") == np.eye(5)[env.deadline].tolist()
        observation = env.step(env.departure_action(0))[0]
    assert observation[:3] == pytest.approx([0, 11 / 30, np.sqrt(np.log(12) / 12)])
    assert seen(env, observation, "reported_probability") == report
    assert seen(env, observation, "frequency_gap") == [0.5, 0, 0, -0.25, -0.25]


def test_staying_out_ends_the_episode_and_bad_reports_are_refused():
    env = bidder(render_mode="ansi")
    env.reset(seed=0)
    with pytest.raises(InputError, match="sum to 1"):
        env.report_action([0.5, 0, 0, 0, 0])
    with pytest.raises(InputError, match="from 0 to 4"):
        env.departure_action(5)
    assert env.step(env.report_action(None))[1:3] == (0, True)
    assert "stays out" in env.render()


def test_a_sampled_mechanism_says_so():
    with pytest.warns(InputWarning, match="100 samples"):
        bidder(evs=8, max_outcomes=100)
