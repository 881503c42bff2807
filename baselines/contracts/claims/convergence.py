"""Theorem 2 and Figure 7: the iterates of Algorithm 2."""

import numpy as np

from evmarkets.baselines.claims import Claim, Findings, Plot, Setup, statement
from evmarkets.baselines.contracts.claims.instances import (
    EQUAL,
    TO_EQUAL,
    best_for_all_types,
    designer,
    ev_utilities,
    in_every_case,
    never_falls,
    random_markets,
    started,
)
from evmarkets.baselines.contracts.menu_program import Program, Solution
from evmarkets.baselines.contracts.menus import MAX_CCP_ITERATIONS, Designer
from evmarkets.envs.contracts.screening_config import ScreeningScenario
from evmarkets.envs.drawing import GREY, PALETTE, legend_beside, panels

MARKETS = 200
START_REWARDS = (8, 6, 4)
OPTIMAL_SHARE = 1e-4  # far finer than a figure can show


def theorem_2(setup: Setup) -> Findings:
    feasible, rising, slow = [], [], []
    for env in random_markets(setup, MARKETS):
        menus = designer(env)
        iterates, utilities = menus.ccp_iterates(MAX_CCP_ITERATIONS)
        feasible += [_is_feasible(menus.program, iterate) for iterate in iterates]
        rising.append(never_falls(utilities))
        if len(iterates) == MAX_CCP_ITERATIONS:
            slow.append(menus)
    corrected, runs = "Theorem 2, with (28) corrected", "runs on random markets"
    return Findings(
        [
            _as_printed(setup),
            in_every_case(
                f"{corrected}: every iterate is feasible",
                "each iterate meets (21) and the constraints of P4",
                feasible,
                f"iterates of {len(rising)} {runs}",
                rule=TO_EQUAL,
                reason="In an iterate, a type prefers the item below its own, or none.",
            ),
            in_every_case(
                f"{corrected}: no iteration lowers the utility",
                "inequality (30)",
                rising,
                runs,
                rule=TO_EQUAL,
                reason="An iteration lowered the aggregator's utility.",
            ),
            statement(
                f"{corrected}: the utility converges",
                "the stopping rule (29) is met",
                f"holds in {len(rising) - len(slow)} of {len(rising)} {runs}",
                True if rising and not slow else None,
                rule=f"every case: in under {MAX_CCP_ITERATIONS} iterations, the limit of ccp",
                reason=_left_to_run(slow[0]) if slow else "These keys allow no random market.",
            ),
        ]
    )


def figure_7(setup: Setup) -> Findings:
    figure, (values, gaps) = panels(2, height_in=5.2)
    claims = []
    for start, colour in zip(START_REWARDS, PALETTE, strict=False):
        scenario = setup.scenario(ScreeningScenario, ccp_start_reward=start)
        menus = designer(started(scenario))
        bound = scenario.ev_count * best_for_all_types(menus.program)[2]
        utilities = np.array(menus.ccp_iterates()[1])
        iterations = np.arange(1, len(utilities) + 1)
        values.plot(iterations, utilities, ".-", color=colour, label=f"from R = {start}")
        gaps.semilogy(iterations, np.maximum(bound - utilities, 1e-9), ".-", color=colour)
        claims.append(
            statement(
                f"Figure 7: Algorithm 2 converges from rewards of {start}",
                "it reaches the optimal utility",
                f"{utilities[-1]:.4f} after {len(utilities)} iterations; the bound is {bound:.4f}",
                abs(bound - utilities[-1]) <= OPTIMAL_SHARE * abs(bound),
                rule=f"within {OPTIMAL_SHARE:.2%} of the proven bound on P3",
                reason=f"It stops early, at ccp_tolerance = {scenario.ccp_tolerance:g} or at "
                f"{MAX_CCP_ITERATIONS} iterations.",
            )
        )
    values.axhline(bound, color=GREY, linestyle="--", label="optimum of P3")
    values.set_ylabel("Aggregator's utility")
    gaps.set(ylabel="Gap to the proven bound", xlabel="Iteration")
    gaps.locator_params(axis="x", integer=True)
    legend_beside(values)
    caption = "Figure 7. Algorithm 2, with (28) corrected, from three starting rewards."
    return Findings(claims, [Plot("figure-7", caption, figure)])


def _left_to_run(menus: Designer) -> str:
    most = 20 * MAX_CCP_ITERATIONS
    iterates, _ = menus.ccp_iterates(most)
    gap = best_for_all_types(menus.program)[2] - menus.program.utility(*iterates[-1][:2])
    return (
        "The theorem gives no rate, so a run that is cut short does not refute it. Given up to "
        f"{most:,} iterations, the first such run takes {len(iterates):,}, and ends {gap:.1e} per "
        "EV below the proven bound."
    )


def _is_feasible(program: Program, iterate: Solution) -> bool:
    energy_kwh, logs, _ = iterate
    utilities = ev_utilities(program.types, program.discharge_cost, energy_kwh, logs)
    rivals = np.maximum(np.append(0, utilities.diagonal(-1)), 0)
    return bool((utilities.diagonal() >= rivals - EQUAL).all()) and never_falls(logs)


def _as_printed(setup: Setup) -> Claim:
    """The printed step is not convex, so it is refuted by a witness instead of being solved.

    A tangent lies above the logarithm. So the optimum of P4 meets (28), and still does with the top
    reward cut until its tangent has the same value. If that menu beats the bound on P4, so does the
    step's own optimum, which therefore breaks P4.
    """
    scenario = setup.scenario(ScreeningScenario)
    program, start = designer(started(scenario)).program, scenario.ccp_start_reward
    energy_kwh, logs, bound = best_for_all_types(program)
    if len(logs) > 1:
        logs[-1] = np.log(max(start * (1 + logs[-1] - np.log(start)), np.exp(logs[-2])))
    earned, bound = scenario.ev_count * np.array([program.utility(energy_kwh, logs), bound])
    refuted = earned > bound + EQUAL
    return statement(
        "Theorem 2, with (28) as printed: every iterate is feasible",
        "each iterate meets the constraints of P4",
        f"the first step allows a utility of {earned:.4f}; no feasible menu passes {bound:.4f}",
        False if refuted else None,
        rule=f"refuted by a menu that meets (28) and beats the proven bound by {EQUAL:g}",
        reason="(28) replaces the logarithm on the larger side of C2 by its tangent, which lies "
        "above it. That loosens the constraint, so the step's optimum is infeasible. Linearising "
        "the other side repairs it."
        if refuted
        else "Cutting the top reward gives no counterexample with these keys.",
    )
