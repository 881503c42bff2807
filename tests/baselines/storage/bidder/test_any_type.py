"""`best-response` as the ceiling where the bidder's type is drawn."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import evmarkets
import plain_storage as plain
from evmarkets.baselines.rollout import play
from evmarkets.baselines.storage.bidder.departures import ResponsePolicy
from evmarkets.baselines.storage.bidder.mechanisms import BASELINES
from evmarkets.baselines.storage.bidder.response import Response
from evmarkets.baselines.storage.bidder.season import Counts, Season
from evmarkets.envs.storage.bidder.dynamics import seen_in

pytestmark = pytest.mark.slow
GAP = 1e-5
TINY = {
    "demand_kwh": [10, 20, 20],
    "generator_cost": [12, 19, 33],
    "reserve_cost": [28, 30, 35],
    "deadline_distributions": [[0.2, 0.3, 0.5]] * 2,
    "season_days": 4,
    "first_fine_day": 3,
    "window_exponent": 0.3,
    "fine_scale": 0.03,
}


def make(scenario="any-type", **keys):
    return gym.make("evmarkets/StorageBidder-v0", scenario=scenario, **keys).unwrapped


def ceiling(env, seed):
    env.reset(seed=seed)
    return evmarkets.make_baseline("best-response", env)


@pytest.mark.parametrize(("seed", "late_cost"), [(0, 0.05), (1, 0.3), (2, 10), (3, 0.15)])
def test_it_equals_a_plain_enumeration_of_reports_and_histories(seed, late_cost):
    env = make(**TINY, missed_deadline_cost=late_cost)
    response = ceiling(env, seed).response
    other = TINY["deadline_distributions"][1]
    fixed = env.scenario.load(env.scenario, deadline_distributions=[env.truth.tolist(), other])
    dispatches = list(product(*(range(0, int(most) + 1, 10) for most in plain.limits_kwh(fixed))))
    costs = [
        sum(p * plain.day_costs(fixed, dispatches, (own, slot)) for slot, p in enumerate(other))
        for own in (0, 1, 2, -1)
    ]
    best = 0.0
    for report in plain.report_cells(fixed):
        saving = costs[3].min() - (report @ costs[:3]).min()
        if 4 * saving > best:
            utilities = saving - late_cost * np.triu(np.ones((3, 3)), 1)
            best = max(best, plain.best_season(fixed, report, utilities))
    assert 0 < best <= response.bound
    assert [response.value, response.bound] == pytest.approx([best, best], abs=GAP)


def test_it_earns_its_value_over_all_of_a_seasons_deadlines():
    env = make(**TINY, missed_deadline_cost=0.15)
    baseline, earned, shifts = ceiling(env, 3), 0.0, set()
    for deadlines, probability in plain.deadline_cases([env.truth] * 4):
        env.reset(seed=3)
        env.season.deadlines[:, 0] = deadlines
        earned += probability * sum(env.step(np.float32(baseline.act()))[1] for _ in range(5))
        shifts |= set(np.sign(env.season.departures - deadlines))
    assert earned == pytest.approx(baseline.response.value, abs=1e-9)
    assert shifts == {-1, 0, 1}


@pytest.mark.parametrize("keys", [{}, {"ev_value": 15, "missed_deadline_cost": 0.1}])
def test_no_search_over_reports_beats_the_bound(keys):
    env, counts, rng = make(**keys), Counts.of(5, 10), np.random.default_rng(0)
    for seed in range(3):
        response, found = ceiling(env, seed).response, 0.0
        report = env.truth
        for step in range(300):
            near = response.season.report if step % 4 == 0 else report
            tried = np.maximum(near + rng.normal(0, 10 ** rng.uniform(-4, -0.5), 5), 0)
            season = Season(env.dynamics, tried / tried.sum(), env.truth)
            if (value := counts.best_values(season)[0]) > found:
                report, found = season.report, value
        assert 0.99 * response.value < found <= response.bound + 1e-12


def test_the_observation_suffices_for_its_actions():
    env, blind = make(), make().dynamics
    for seed in range(10):
        baseline = ceiling(env, seed)
        observation, _ = env.reset(seed=seed)
        shown = seen_in(observation[None]).true_probability[0].astype(float)
        policy, ended = ResponsePolicy(Response(blind, shown / shown.sum())), False
        while not ended:
            action = policy(observation)
            assert np.array_equal(action, baseline.act())
            observation, _, ended, _, _ = env.step(action)


def test_solve_proves_each_type_and_agrees_with_play():
    env = make()
    baseline = evmarkets.make_baseline("best-response", env)
    solved, returns = baseline.solve(200), play(env, baseline, 200).returns
    assert 0 <= solved.bound - solved.value <= solved.decisions["largest_gap"] < GAP
    assert np.mean(returns) == pytest.approx(solved.value, abs=3 * np.std(returns) / 200**0.5)


def test_the_stored_constant_earns_what_leaving_at_once_can_without_a_fine():
    env, window = make(), np.sqrt(0.6 * np.log(10) / 10) - 1e-6
    action = np.append(env.report_action([1 - window, 0, 0, 0, window])[:-1], -1)
    env.reset(seed=0)
    safe = sum(env.step(action)[1] for _ in range(11))
    assert not env.season.fines.any()
    assert play(env, evmarkets.make_baseline("best-constant", env), 50).mean_return > safe - GAP


def test_the_other_baselines_follow_each_seasons_type():
    env = make()
    truthful = evmarkets.make_baseline("truthful", env)
    for seed in range(2):
        env.reset(seed=seed)
        env.step(truthful.act())
        assert env.season.report == pytest.approx(env.truth, abs=1e-6)


@pytest.mark.parametrize(
    ("scenario", "keys", "kind"),
    [
        ("any-type", {}, "optimum"),
        ("any-type", {"ev_value": 15}, "mechanism"),
        ("any-type", {"ev_value": 15, "missed_deadline_cost": 10}, "optimum"),
        ("any-type", {"payments": "vcg"}, "mechanism"),
        ("any-type", {"type_spread": 0}, "mechanism"),
        ("unprotected", {}, "optimum"),
        ("paper", {"season_days": 15}, "mechanism"),
        ("paper", {"season_days": 5}, "optimum"),  # nobody is fined yet
    ],
)
def test_it_is_called_an_optimum_only_where_that_is_proved(scenario, keys, kind):
    env = make(scenario, **keys)
    assert evmarkets.make_baseline("best-response", env).kind() == kind
    assert evmarkets.make_baseline("truthful", env).kind() == "mechanism"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"season_days": 16}, "season_days must be at most 15"), ({"continuous": True}, "continuous")],
)
def test_it_refuses_what_it_cannot_search_in_every_season(keys, cause):
    env = make(**keys)
    with pytest.raises(evmarkets.InputError, match=cause):
        evmarkets.make_baseline("best-response", env)
    assert BASELINES.anchors_of(env.scenario) == ("stay-out", "truthful")
