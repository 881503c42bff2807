"""The stochastic program (9), against reference values and plain statements of it."""

import numpy as np
import pytest

import plain_storage as plain
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.fleet import Fleet
from evmarkets.envs.storage.operator.config import OperatorScenario
from evmarkets.envs.storage.program import best_dispatch, expected_cost
from evmarkets.envs.storage.reports import Answers
from evmarkets.envs.storage.schedule import best_schedules
from evmarkets.envs.storage.system import System


def solved(**keys):
    scenario = OperatorScenario.load(**keys)
    plan = best_dispatch(System.of(scenario), Fleet.of(scenario).every_outcome(10_000))
    assert plan.bound == pytest.approx(plan.cost, rel=1e-7, abs=1e-7)
    return scenario, plan


@pytest.mark.parametrize(
    ("profile", "costs"),
    [
        ("A", [6.59317, 6.53140, 6.44264, 6.35418, 6.26235]),
        ("D", [6.59317, 6.42909, 6.25921, 6.09318, 5.92720]),
        ("E", [6.59317, 6.38339, 6.17361, 5.96383, 5.75405]),
    ],
)
def test_table_1_with_none_to_four_evs(profile, costs):
    plans = [solved(deadline_distributions=[profile], evs=evs)[1] for evs in range(5)]
    assert [round(plan.cost, 5) for plan in plans] == costs


@pytest.mark.parametrize("seed", range(24))
def test_it_equals_enumeration(seed):
    scenario, plan = solved(**plain.random_keys(seed))
    assert plan.cost == pytest.approx(plain.enumerated_cost(scenario, scenario.distributions))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_longer_day_equals_the_milp(seed):
    scenario, plan = solved(**plain.random_keys(seed, slots=7, most_steps=3))
    assert plan.cost == pytest.approx(plain.programmed_cost(scenario)[0])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_continuous_levels_equal_a_finely_stepped_program(seed):
    keys = plain.random_keys(seed)
    keys["capacity_kwh"][0] *= 0.77
    scenario, plan = solved(**keys, continuous=True)
    cost, error = plain.programmed_cost(scenario)
    assert cost - error - 1e-6 <= plan.cost <= cost + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_continuous_schedules_are_the_limit_of_fine_steps(seed):
    scenario = OperatorScenario.load(**plain.random_keys(seed, slots=6, evs=3))
    system, step = System.of(scenario), scenario.step_kwh
    leaving = Fleet.of(scenario).sample(30, seed).leaving_kwh
    dispatch = np.random.default_rng(seed).uniform(0, 4 * step, 6)
    fine, exact = (
        best_schedules(system._replace(step_kwh=size), dispatch, leaving).costs
        for size in (step / 2000, 0.0)
    )
    assert (exact <= fine + 1e-7).all()
    assert exact == pytest.approx(fine, abs=6 * 0.045 * step / 2000)


def test_equal_schedules_serve_demand_first_and_then_the_first_to_leave():
    keys = {"generator_cost": [1] * 3, "reserve_cost": [20] * 3, "demand_kwh": [10, 0, 10]}
    keys["deadline_distributions"] = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    for continuous in (False, True):
        system = System.of(OperatorScenario.load(**keys, continuous=continuous))
        short, over = (
            best_schedules(system, np.array([first, 0, 0.0]), np.full((1, 1, 3), 10.0))
            for first in (10, 30)
        )
        assert short.kept_kwh[0] == pytest.approx([0, 0, 0])
        assert over.kept_kwh[0] == pytest.approx([10, 10, 0])
        assert over.taken_kwh[0] == pytest.approx([10, 0, 0])


def test_outcomes_merge_by_capacity_and_samples_agree_with_them():
    scenario = OperatorScenario.load(
        deadline_distributions=["A", "B", "C", "D"], capacity_kwh=[10, 10, 20, 10]
    )
    fleet, system, dispatch = Fleet.of(scenario), System.of(scenario), np.array([90, 9, 60, 0, 9.0])
    expected = {}
    for deadlines, probability in plain.deadline_cases(fleet.distributions):
        leaving = tuple(np.bincount(deadlines, fleet.capacities_kwh, 5))
        expected[leaving] = expected.get(leaving, 0) + probability
    every = fleet.outcomes(len(expected))
    assert len(every.probabilities) == len(expected)
    assert dict(zip(map(tuple, every[0][:, 0]), every[1], strict=True)) == pytest.approx(expected)
    assert fleet.outcomes(len(expected) - 1).sampled
    costs = best_schedules(system, dispatch, fleet.sample(5000, 0).leaving_kwh).costs
    exact = expected_cost(system, dispatch, every)
    assert costs.mean() == pytest.approx(exact, abs=4 * costs.std() / 5000**0.5)


@pytest.mark.parametrize("keys", [{}, *(plain.random_keys(seed, 4, 3) for seed in range(6))])
def test_the_table_of_dispatches_solves_every_report(keys):
    scenario = BidderScenario.load(**keys, bidder=1)
    answers, fleet = Answers(scenario), Fleet.of(scenario)
    assert answers.table is not None
    reports = np.random.default_rng(0).dirichlet(np.full(scenario.slots, 0.4), 12)
    reports = np.vstack([reports, np.eye(scenario.slots)])
    for report, costs in zip(reports, answers.to(reports).system_cost, strict=True):
        fleet.distributions[1] = report
        plan = best_dispatch(answers.system, fleet.every_outcome(10_000))
        assert report @ costs == pytest.approx(plan.cost, rel=1e-6, abs=1e-6)
