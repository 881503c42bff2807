from itertools import product
from math import comb, prod

import gymnasium as gym
import numpy as np
import pytest

import evmarkets
import plain_storage as plain
from evmarkets.baselines.rollout import play
from evmarkets.baselines.storage.bidder.mechanisms import BASELINES
from evmarkets.baselines.storage.bidder.response import overstated
from evmarkets.baselines.storage.bidder.season import Season

# Fines bite from the second day, and a missed deadline can be the cheaper way out.
SHORT = {"season_days": 4, "first_fine_day": 2, "window_exponent": 0.55, "report_grid": 3}
SHORT |= {"missed_deadline_cost": 0.05, "ev_value": 15}
A_AMONG_D = {"deadline_distributions": ["A", "D", "D", "D"]}


def make(**keys):
    return gym.make("evmarkets/StorageBidder-v0", **keys).unwrapped


def solve(name, **keys):
    return evmarkets.make_baseline(name, make(**keys)).solve(20)


def season_with(env, deadlines, act):
    """The return of a season with these true deadlines, of shape (days, EVs)."""
    env.reset(seed=0)
    env.season.deadlines[:] = deadlines
    total, ended = 0.0, False
    while not ended:
        _, reward, ended, _, _ = env.step(np.float32(act()))
        total += reward
    return total


def first_day_utilities(env, report):
    """By true and reported deadline, as the environment pays them before any fine."""
    utilities = np.zeros((3, 3))
    for true, reported, other in product(range(3), repeat=3):
        env.reset(seed=0)
        env.season.deadlines[0] = true, other
        env.step(env.report_action(report))
        reward = env.step(env.departure_action(reported))[1]
        utilities[true, reported] += env.scenario.distributions[1, other] * reward
    return utilities


@pytest.mark.parametrize("valued", [False, True])
@pytest.mark.parametrize(
    ("seed", "payments"), [*((seed, "full") for seed in range(8)), (1, "vcg"), (2, "none")]
)
@pytest.mark.slow
def test_best_response_equals_enumeration_on_a_short_season(seed, payments, valued):
    keys = SHORT | plain.valued_keys(seed) if valued else plain.random_keys(seed) | SHORT
    env = make(**keys, payments=payments, fine_scale=0.01 * 3**seed)
    reports = [np.array(thirds) / 3 for thirds in product(range(4), repeat=3) if sum(thirds) == 3]
    reports += [overstated(env.scenario.distributions[0], tenths / 10) for tenths in range(11)]
    values = [plain.best_season(env.scenario, r, first_day_utilities(env, r)) for r in reports]
    solved = evmarkets.make_baseline("best-response", env).solve(1)
    assert solved.value == pytest.approx(max(0, *values), abs=1e-8)
    assert solved.value <= solved.bound + 1e-6


@pytest.mark.parametrize("keys", [{}, {"payments": "none"}, {"continuous": True, "season_days": 1}])
@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.slow
def test_each_plan_earns_its_value(seed, keys):
    env = make(**plain.random_keys(seed) | SHORT | {"season_days": 3} | keys)
    days = list(plain.deadline_cases(env.scenario.distributions))
    for name in BASELINES.by_name:
        baseline, earned = evmarkets.make_baseline(name, env), 0.0
        for season in product(days, repeat=env.scenario.season_days):
            deadlines, probabilities = zip(*season, strict=True)
            earned += np.prod(probabilities) * season_with(env, deadlines, baseline.act)
        assert earned == pytest.approx(baseline.solve(1).value, abs=1e-8)


@pytest.mark.parametrize(
    ("p", "name", "utility", "cost"),
    [
        (0.21, "truthful", 0, 2),
        (0.21, "overstate", 0.21, 2.1),
        (0.19, "truthful", 0.19, 1.9),
        (0.19, "leave-early", 1, 10),
    ],
)
def test_example_1(p, name, utility, cost):
    keys = plain.EXAMPLE_1 | {"deadline_distributions": [[p, 1 - p]], "season_days": 1}
    env = make(scenario="unprotected", **keys, overstatement=1 - 0.19 / 0.21)
    baseline, played = evmarkets.make_baseline(name, env), np.zeros(2)
    for deadline, probability in enumerate([p, 1 - p]):
        earned = season_with(env, deadline, baseline.act)
        played += probability * np.array([earned, env.batch.accounts[0, -1]])
    solved = baseline.solve(1)
    assert played == pytest.approx([utility, cost])
    assert [solved.value, solved.decisions["system_cost_per_day"]] == pytest.approx([utility, cost])


def test_a_truthful_ev_gains_what_it_saves_the_system_every_day():
    env = make()
    play(env, evmarkets.make_baseline("truthful", env), 1)
    before_fines = env.season.utilities + env.season.fines
    assert before_fines == pytest.approx(np.full(30, 6.09318 - 5.92720), abs=1e-5)


def test_overstating_pays_in_a_short_season_and_not_in_a_long_one():
    assert solve("truthful", **A_AMONG_D).value / 30 == pytest.approx(0.066, abs=5e-4)
    assert solve("overstate", **A_AMONG_D).value / 30 == pytest.approx(0.089, abs=1e-3)
    year = solve("overstate", **A_AMONG_D, season_days=365).value
    assert year / 365 == pytest.approx(-18.6, abs=0.3)


@pytest.mark.slow
def test_expected_fines_agree_with_simulated_counts():
    env = make(**A_AMONG_D, season_days=365)
    season = Season(env.dynamics, overstated(env.dynamics.answers.truth, 0.2))
    counts = np.random.default_rng(0).multinomial(1, season.truth, (3000, 365)).cumsum(axis=1)
    gaps = np.abs(counts / np.arange(1, 366)[:, None] - season.report).max(axis=2)
    fines = (gaps >= season.windows) @ season.fines
    error = fines.std() / 3000**0.5
    assert season.expected_fines(np.arange(5)) == pytest.approx(fines.mean(), abs=3 * error)


@pytest.mark.parametrize("truth", [[0.3, 0.7, 0], [0.2, 0.3, 0.5], [0.02, 0.03, 0.95], [0, 0, 1]])
@pytest.mark.parametrize("window_exponent", [0.55, 4])
@pytest.mark.slow
def test_huge_and_rare_fines_equal_the_multinomial_sum(truth, window_exponent):
    keys = {"season_days": 120, "first_fine_day": 120, "fine_scale": 1e6, "fine_exponent": 4}
    keys |= {"deadline_distributions": [truth] * 2, "window_exponent": window_exponent}
    env = make(**plain.random_keys(1) | keys)
    season, expected = Season(env.dynamics, np.array(truth)), 0.0
    for first in range(121):
        for second in range(121 - first):
            counts = first, second, 120 - first - second
            ways = comb(120, first) * comb(120 - first, second)
            departures = [0] * first + [1] * second + [2] * counts[2]
            fine = plain.fine(env.scenario, season.report, departures)
            expected += fine * ways * prod(map(pow, truth, counts))
    assert season.expected_fines(np.arange(3)) == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_a_slack_limit_does_not_change_the_bidders_value():
    keys = {"reserve_cost": [10_000] * 5}
    slack = solve("truthful", **keys, max_dispatch_kwh=1e7)
    assert slack.value == pytest.approx(solve("truthful", **keys).value)


@pytest.mark.slow
def test_best_response_says_when_a_season_is_too_long_for_it():
    for _ in range(2):  # the second search comes from a cache
        with pytest.warns(evmarkets.InputWarning, match="too long"):
            solved = solve("best-response", season_days=300)
    assert (solved.status, solved.decisions["restricted"]) == ("restricted", True)
    assert solve("truthful", season_days=300).value <= solved.value < solved.bound


def test_the_reference_follows_the_payments():
    anchors = BASELINES.anchors
    assert anchors(make(payments="vcg").scenario) == ("stay-out", "truthful")
    assert anchors(make(payments="none").scenario) == ("stay-out", "best-response")
