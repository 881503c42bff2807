import io

import numpy as np
import pytest
from scipy.optimize import minimize

import plain_contracts as plain
from evmarkets.baselines.contracts.screening import menus
from evmarkets.baselines.papers.claims import Setup
from evmarkets.baselines.papers.contracts import EXPERIMENTS, convergence, feasibility, game, lot
from evmarkets.baselines.papers.contracts.known_types import propositions_3_and_4
from evmarkets.envs.contracts.screening.dynamics import ScreeningDynamics
from evmarkets.envs.contracts.screening.env import V2GContractEnv
from evmarkets.envs.contracts.stackelberg.env import V2GStackelbergEnv


def verdicts(experiment, opening, **keys):
    claims = experiment(Setup(keys, small=True)).claims
    return [claim.verdict for claim in claims if claim.claim.startswith(opening)]


@pytest.mark.slow
def test_the_small_form_gives_each_difference_its_cause():
    findings = [experiment(Setup(small=True)) for experiment in EXPERIMENTS]
    claims = [claim for found in findings for claim in found.claims]
    assert len({claim.claim for claim in claims}) == len(claims) == 41
    assert all(claim.tolerance and claim.reason for claim in claims)
    assert {claim.claim: claim.cause for claim in claims if claim.verdict == "differs"} == {
        "Theorem 1, with the last condition read as m(Rₙ − Rₙ₋₁)": "our-assumption",
        "Theorem 2, with (28) as we read it: every iterate is feasible": "our-assumption",
        "Proposition 4: every known type gives all its energy for the same reward": "paper",
        "Equation (14), as we read it: its prices are those of the Stackelberg equilibrium (15)": (
            "our-assumption"
        ),
        "Figure 5(c): no other item is as good for a type as its own": "paper",
    }
    assert [claim.claim for claim in claims if claim.verdict == "undetermined"] == [
        "Figure 6(c), read type by type: welfare is no lower with known types"
    ]
    assert [claim.verdict for claim in claims if claim.self_check] == ["agrees"] * 14
    plots = [plot for found in findings for plot in found.plots]
    assert [plot.name for plot in plots] == [f"figure-{number}" for number in range(2, 8)]
    for plot in plots:
        plot.figure.savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize(
    ("experiment", "opening", "keys", "turned"),
    [
        (lot.figures_5_and_6, "Figure 5(a): all known", {"discharge_cost": 3}, "differs"),
        (game.figures_2_to_4, "Figure 3(a): EVs with", {"soc": 0.8}, "differs"),
        (
            game.figures_2_to_4,
            "Figure 2",
            {"loss_cost_per_kwh": 0, "wear_cost_per_kwh": 0},
            "differs",
        ),
        (convergence.figure_7, "Figure 7", {"ccp_tolerance": 10}, "differs"),
        (propositions_3_and_4, "Proposition 4:", {"energy_value": 100}, "agrees"),
        (propositions_3_and_4, "Proposition 3", {"energy_value": 0}, "undetermined"),
        (lot.figures_5_and_6, "Figure 6(c), read", {"types": [4, 5, 6]}, "agrees"),
        (lot.figures_5_and_6, "Figure 6(c), read", {"discharge_cost": 0.5}, "differs"),
    ],
)
def test_a_key_turns_its_verdict(experiment, opening, keys, turned):
    assert set(verdicts(experiment, opening, **keys)) == {turned}


def test_the_manuals_counterexample_to_proposition_4():
    env = V2GContractEnv(types=[2])

    def utilities(kwh, reward):
        env.reset(seed=0)
        _, earned, _, _, info = env.step(env.action_for([kwh], [reward]))
        return earned, info["surplus"]

    assert utilities(1, np.e) == pytest.approx((1.228, 0), abs=5e-4)
    assert plain.menu_utility(env.scenario, [2], [np.e**2]) == pytest.approx(0.503, abs=5e-4)


def test_random_markets_that_cannot_meet_a_demand_are_left_out():
    assert verdicts(feasibility.propositions_1_and_2, "Prop", demand_kwh=80) == ["agrees"] * 4


def test_evs_that_choose_by_another_rule_turn_the_theorems(monkeypatch):
    advance = ScreeningDynamics.advance

    def with_types_reversed(dynamics, *arguments):
        dynamics.types = dynamics.types[::-1].copy()
        advance(dynamics, *arguments)
        dynamics.types = dynamics.types[::-1].copy()

    monkeypatch.setattr(ScreeningDynamics, "advance", with_types_reversed)
    assert verdicts(feasibility.propositions_1_and_2, "Prop") == ["differs"] * 4
    assert verdicts(feasibility.theorem_1, "Theorem 1, sufficiency") == ["differs"]


def test_a_step_that_underpays_turns_theorem_2(monkeypatch):
    solve = menus.solve_program

    def underpaying(program, tangent_at):
        solution = solve(program, tangent_at)
        return solution._replace(log_rewards=0.99 * solution.log_rewards)

    monkeypatch.setattr(menus, "solve_program", underpaying)
    assert verdicts(convergence.theorem_2, "Theorem 2, with the tangent") == ["differs"] * 2


def test_the_limit_on_ccp_has_no_say_in_theorem_2(monkeypatch):
    claims = convergence.theorem_2(Setup(small=True)).claims
    monkeypatch.setattr(menus, "MAX_CCP_ITERATIONS", 5)
    assert convergence.theorem_2(Setup(small=True)).claims == claims


def test_a_step_under_the_printed_28_ends_at_an_infeasible_menu():
    """The claim's witness is not the step itself, so a general solver takes that step here."""
    types, start = np.arange(6.0, 16), 8.0

    def slacks(point, own):
        energy, rewards = point.reshape(2, -1)
        below = types[1:] * np.log(rewards[:-1]) - 2 * energy[:-1]
        incentives = types[1:] * own(rewards[1:]) - 2 * energy[1:] - below
        return np.r_[types[0] * np.log(rewards[0]) - 2 * energy[0], incentives, np.diff(rewards)]

    def tangent(rewards):
        return np.log(start) + (rewards - start) / start

    step = minimize(
        lambda point: point[10:].sum() - 3.946 * point[:10].sum(),
        np.repeat([6, start], 10),
        method="SLSQP",
        bounds=[(0, theta) for theta in types] + [(1, None)] * 10,
        constraints={"type": "ineq", "fun": slacks, "args": (tangent,)},
    )
    assert slacks(step.x, tangent).min() > -1e-6
    assert slacks(step.x, np.log).min() < -1
    assert -step.fun > 243.13  # the witness


def test_each_evs_utility_adds_up_to_the_environments_surplus():
    env, prices = V2GStackelbergEnv(), np.array([0.5, 0.2, 0.35, 0.25])
    env.reset(seed=0)
    total = game.posted(env, [prices]).ev_utilities.sum()
    assert total == pytest.approx(env.step(env.action_for(prices))[4]["surplus"], abs=1e-6)
    assert total == pytest.approx(plain.game_utilities(env.scenario, prices)[1], abs=1e-6)
