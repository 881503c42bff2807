"""Theorem 2 and Figure 7: the iterates of Algorithm 2."""

import numpy as np

from evmarkets.baselines.contracts.screening.menu_program import Program, Solution, solve_program
from evmarkets.baselines.contracts.screening.menus import designer
from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup, self_check, statement
from evmarkets.baselines.papers.contracts.instances import ev_utilities, random_markets, started
from evmarkets.baselines.papers.contracts.verdicts import (
    EQUAL,
    TO_EQUAL,
    in_every_case,
    never_falls,
)
from evmarkets.envs.contracts.screening.config import ScreeningScenario
from evmarkets.envs.core.drawing import GREY, PALETTE, legend_beside, panels

MARKETS = 200
OUR_STEP = "with the tangent on the other side of (28)"
START_REWARDS = (8, 6, 4)
OPTIMAL_SHARE = 1e-4  # far finer than a figure can show


def theorem_2(setup: Setup) -> Findings:
    """The theorem gives no rate, so each run goes on until (29), past the limit of `ccp`."""
    feasible, converging, longest = [], [], 0
    for env in random_markets(setup, MARKETS):
        menus = designer(env)
        iterates, utilities = zip(*menus.ccp_iterates(), strict=True)
        bound = env.scenario.ev_count * solve_program(menus.program).bound
        feasible += [_is_feasible(menus.program, iterate) for iterate in iterates]
        converging.append(never_falls([*utilities, bound]))
        longest = max(longest, len(iterates))
    ours, runs = f"Theorem 2, {OUR_STEP}", "runs on random markets"
    return Findings(
        [
            _as_printed(setup),
            # Our step's constraints imply those of P4, so only a fault of our solver can fail this.
            self_check(
                in_every_case(
                    f"{ours}: every iterate is feasible",
                    "each iterate is feasible, which we read as: for P4 and (21)",
                    feasible,
                    f"iterates of {len(converging)} {runs}",
                    rule=TO_EQUAL,
                    reason="In an iterate, a type prefers the item below its own, or none.",
                )
            ),
            in_every_case(
                f"{ours}: the utility converges",
                "it never falls, by (30)",
                converging,
                f"{runs}, of up to {longest:,} iterations",
                rule=f"until (29) is met, it never falls or passes the bound on P4, {TO_EQUAL}",
                reason="An iteration lowered the aggregator's utility, or took it past the bound.",
            ),
        ]
    )


def figure_7(setup: Setup) -> Findings:
    figure, (values, gaps) = panels(2, height_in=5.2)
    claims = []
    for start, colour in zip(START_REWARDS, PALETTE, strict=False):
        scenario = setup.scenario(ScreeningScenario, ccp_start_reward=start)
        menus = designer(started(scenario))
        bound = scenario.ev_count * solve_program(menus.program).bound
        utilities = np.array([utility for _, utility in menus.ccp_iterates()])
        iterations = np.arange(1, len(utilities) + 1)
        values.plot(iterations, utilities, ".-", color=colour, label=f"from R = {start}")
        gaps.semilogy(iterations, np.maximum(bound - utilities, 1e-9), ".-", color=colour)
        claims.append(
            statement(
                f"Figure 7, {OUR_STEP}: Algorithm 2 converges from rewards of {start}",
                "it reaches the optimal utility",
                f"{utilities[-1]:.4f} after {len(utilities)} iterations; the bound is {bound:.4f}",
                abs(bound - utilities[-1]) <= OPTIMAL_SHARE * abs(bound),
                rule=f"within {OPTIMAL_SHARE:.2%} of the proven bound on P3",
                reason=f"It stops early, at ccp_tolerance = {scenario.ccp_tolerance:g}.",
                cause="our-assumption",
            )
        )
    values.axhline(bound, color=GREY, linestyle="--", label="optimum of P3")
    values.set_ylabel("Aggregator's utility")
    gaps.set(ylabel="Gap to the proven bound", xlabel="Iteration")
    gaps.locator_params(axis="x", integer=True)
    legend_beside(values)
    caption = f"Figure 7. Algorithm 2, {OUR_STEP}, from three starting rewards."
    return Findings(claims, [Plot("figure-7", caption, figure)])


def _is_feasible(program: Program, iterate: Solution) -> bool:
    energy_kwh, logs, _ = iterate
    utilities = ev_utilities(program.types, program.discharge_cost, energy_kwh, logs)
    rivals = np.maximum(np.append(0, utilities.diagonal(-1)), 0)
    return bool((utilities.diagonal() >= rivals - EQUAL).all()) and never_falls(logs)


def _as_printed(setup: Setup) -> Claim:
    """As we read (28) its step is not convex, so a witness tests it and it is not solved.

    A tangent lies above the logarithm. So the optimum of P4 meets (28), and still does with the top
    reward cut until its tangent has the same value. If that menu beats the bound on P4, so does the
    step's own optimum, which therefore breaks P4.
    """
    scenario = setup.scenario(ScreeningScenario)
    program, start = designer(started(scenario)).program, scenario.ccp_start_reward
    energy_kwh, logs, bound = solve_program(program)
    if len(logs) > 1:
        logs[-1] = np.log(max(start * (1 + logs[-1] - np.log(start)), np.exp(logs[-2])))
    earned, bound = scenario.ev_count * np.array([program.utility(energy_kwh, logs), bound])
    refuted = earned > bound + EQUAL
    return statement(
        "Theorem 2, with (28) as we read it: every iterate is feasible",
        "each iterate is feasible, which we read as: for P4",
        f"the first step allows a utility of {earned:.4f}; no feasible menu passes {bound:.4f}",
        False if refuted else None,
        rule=f"it differs if a menu meets (28) and beats the proven bound by {EQUAL:g}",
        reason="As we read it, (28) replaces the logarithm on the larger side of C2 by its "
        "tangent, which lies above it. That loosens the constraint, so the step's optimum is "
        "outside P4. The theorem may mean feasible only for the step's own problem, and our copy "
        "of (28) is machine-converted."
        if refuted
        else "Cutting the top reward gives no counterexample with these keys.",
        cause="our-assumption",
    )
