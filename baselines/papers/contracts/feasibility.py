"""Propositions 1 and 2 and Theorem 1: what the incentive constraints imply about a menu."""

from collections.abc import Iterator

import numpy as np

from evmarkets.baselines.contracts.screening.menu_program import solve_program
from evmarkets.baselines.contracts.screening.menus import designer, lot_after
from evmarkets.baselines.papers.claims import Claim, Findings, Setup
from evmarkets.baselines.papers.contracts.instances import ev_utilities, random_markets
from evmarkets.baselines.papers.contracts.verdicts import (
    EQUAL,
    TO_EQUAL,
    in_every_case,
    never_falls,
)
from evmarkets.envs.contracts.screening.dynamics import NO_ITEM
from evmarkets.envs.contracts.screening.env import V2GContractEnv
from evmarkets.envs.core.arrays import Floats

MARKETS, MENUS_EACH = 300, 20


def propositions_1_and_2(setup: Setup) -> Findings:
    """The solvers impose the order, so this looks at what EVs pick from random menus."""
    rng, taken = np.random.default_rng(1), []
    for env in random_markets(setup, MARKETS):
        types = env.dynamics.types
        for action in rng.uniform(-1, 1, (MENUS_EACH, 2, len(types))) * [[1], [0.4]]:
            lot = lot_after(env, action.ravel())
            served = lot.choices != NO_ITEM
            items = lot.choices[served].astype(int)
            if len(set(items)) > 1:
                energy_kwh, logs = lot.energy_kwh[items], lot.log_rewards[items]
                kept = ev_utilities(types[served], env.scenario.discharge_cost, energy_kwh, logs)
                taken.append((energy_kwh, np.exp(logs), kept.diagonal(), items))
    cases = "random menus from which EVs take two or more items"
    reason = "The EVs' choices break the order that the incentive constraints imply."
    # Proposition 1 presupposes C3 of P3, under which no two types share an item.
    strict = in_every_case(
        "Proposition 1: of two types with different items, the higher gets the higher reward",
        "strictly higher, given C3 of P3, which lets no types share an item",
        [(np.diff(rewards)[np.diff(items) != 0] > 0).all() for _, rewards, _, items in taken],
        cases,
        rule="strictly higher",
        reason=reason,
    )
    weak = [
        in_every_case(
            f"Proposition 2: a higher type has no less {name}",
            "it starts at 0 or more, and never falls",
            [never_falls([0, *amounts[column]]) for amounts in taken],
            cases,
            rule=TO_EQUAL,
            reason=reason,
        )
        for column, name in enumerate(("energy", "reward", "utility"))
    ]
    return Findings([strict, *weak])


def theorem_1(setup: Setup) -> Findings:
    """A menu is feasible if each type, free to take any item or none, takes its own."""
    rng, cases = np.random.default_rng(2), []
    for env in random_markets(setup, MARKETS):
        market = env.dynamics.types, env.scenario.discharge_cost
        for energy_kwh, logs in _menus_near_the_limits(env, rng):
            lot = lot_after(env, env.dynamics.exact_action_for(energy_kwh, np.exp(logs)))
            literal_steps = np.log(np.maximum(np.diff(np.exp(logs)), 1e-300))
            cases.append(
                (
                    bool((lot.choices == np.arange(len(logs))).all()),
                    _meets_conditions(*market, energy_kwh, logs, np.diff(logs)),
                    _meets_conditions(*market, energy_kwh, logs, literal_steps),
                )
            )
    reading = "with the last condition read as m(Rₙ) − m(Rₙ₋₁)"
    mismatch = "The EVs' choices and the conditions disagree."
    refused = sum(feasible and not literal for feasible, _, literal in cases)
    return Findings(
        [
            in_every_case(
                f"Theorem 1, necessity, {reading}",
                "a feasible menu meets the four conditions",
                [met for feasible, met, _ in cases if feasible],
                "feasible random menus",
                rule="the conditions hold",
                reason=mismatch,
            ),
            in_every_case(
                f"Theorem 1, sufficiency, {reading}",
                "a menu that meets the four conditions is feasible",
                [feasible for feasible, met, _ in cases if met],
                "random menus that meet them",
                rule="each type takes its own item",
                reason=mismatch,
            ),
            in_every_case(
                "Theorem 1, with the last condition read as m(Rₙ − Rₙ₋₁)",
                "the four conditions hold for just the feasible menus",
                [feasible == literal for feasible, _, literal in cases],
                "random menus",
                rule="the conditions match the EVs' choices",
                reason="Our machine-converted copy has this form, in a line that is visibly "
                "garbled, so it may not be the authors'. (22) compares the logarithms of two "
                "rewards, and this form takes the logarithm of their difference. It refuses "
                f"{refused:,} of the {sum(case[0] for case in cases):,} feasible menus.",
                cause="our-assumption",
            ),
            _reduction(setup),
        ]
    )


def _reduction(setup: Setup) -> Claim:
    held = []
    for env in random_markets(setup, MARKETS):
        program = designer(env).program
        energy_kwh, logs, _ = solve_program(program)
        utilities = ev_utilities(program.types, program.discharge_cost, energy_kwh, logs)
        held.append((utilities.diagonal() >= utilities.max(axis=1, initial=0) - EQUAL).all())
    return in_every_case(
        "Theorem 1, consequence: P3 reduces to P4",
        "the constraints that P4 leaves out are not needed",
        held,
        "optima of P4",
        rule=f"all of (21) and (22) hold {TO_EQUAL}",
        reason="At the optimum of P4 a type prefers another item, or none.",
    )


def _menus_near_the_limits(
    env: V2GContractEnv, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Energies and ln R, on either side of each condition. Every type can give every energy."""
    types, size = env.dynamics.types, len(env.dynamics.types)
    cost, highest = env.scenario.discharge_cost, env.dynamics.max_log_reward
    for _ in range(MENUS_EACH):
        energy_kwh = np.sort(rng.random(size)) * types[0] * min(highest / cost, 1)
        if rng.random() < 0.15:
            rng.shuffle(energy_kwh)
        # A step in ln R leaves some θ indifferent, which may or may not lie between two types.
        beyond = 0.3 / size
        lower = np.append(types[0] / 2, types[:-1])
        indifferent = lower + (types - lower) * rng.uniform(-beyond, 1 + beyond, size)
        logs = np.cumsum(cost * np.diff(energy_kwh, prepend=0) / indifferent)
        if logs.min() >= 0 and logs.max() <= highest:
            yield energy_kwh, logs


def _meets_conditions(
    types: Floats, cost: float, energy_kwh: Floats, logs: Floats, reward_steps: Floats
) -> bool:
    extra_costs = cost * np.diff(energy_kwh)
    return bool(
        (np.diff(logs) >= 0).all()
        and (extra_costs >= 0).all()
        and types[0] * logs[0] >= cost * energy_kwh[0]
        and (types[:-1] * reward_steps <= extra_costs).all()
        and (extra_costs <= types[1:] * reward_steps).all()
    )
