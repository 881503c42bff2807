"""Theorems 1 to 8 and Lemmas 1 and 2, as searches for a counterexample on random arrivals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evmarkets.baselines.papers.claims import Cause, Claim, Findings, Setup, self_check, statement
from evmarkets.baselines.papers.pricing.arrivals import Arrival, random_arrivals
from evmarkets.baselines.pricing import mechanisms
from evmarkets.envs.core.arrays import Flags
from evmarkets.envs.pricing.menu import TIE_TOLERANCE
from evmarkets.envs.pricing.program import flow_pairs, station_program
from evmarkets.envs.solvers.linear import solve_program

TOLERANCE = 10 * TIE_TOLERANCE
RANDOM_ACTIONS = 5
RIVAL_MENUS = 50
NEGATIVE_PRICE_PER_KWH = -0.05
THEOREM_5 = "A markup β earns β times the highest chance that any one contract is acceptable"


def theorems(setup: Setup) -> Findings:
    arrivals = random_arrivals(setup)
    checks = (_schedules, _welfare, _expected_profit, _participation)
    return Findings([claim for check in checks for claim in check(arrivals)])


def _theorem(
    place: str,
    published: str,
    held: Sequence[bool],
    cases: str,
    note: str = "",
    reason: str = "",
    cause: Cause = "unexplained",
) -> Claim:
    """`held` has an entry for each case in which the premise arose."""
    return statement(
        place,
        published,
        f"Holds in {sum(held):,} of {len(held):,} {cases}{note}",
        all(held) if held else None,
        rule=f"no counterexample, to {TOLERANCE:g}",
        reason=reason if held else "The premise never arose with these keys.",
        cause=cause,
    )


def _close(ours: float, formula: float) -> bool:
    return abs(ours - formula) <= TOLERANCE * max(abs(formula), 1.0)


def _schedules(arrivals: list[Arrival]) -> list[Claim]:
    one_way = "No optimum of (14) charges and discharges a battery in the same hour"
    positive = [
        arrival
        for arrival in arrivals
        if arrival.env.day.prices_per_kwh.min() > arrival.env.scenario.sell_discount_per_kwh
    ]
    by_use = [arrival.costs.reshape(-1, arrival.env.contracts.shape[2]) for arrival in arrivals]
    pairs = [(rows[:, :-1], rows[:, 1:]) for rows in by_use if rows.shape[1] > 1]
    cheaper = sum((more < less - TOLERANCE).any() for less, more in pairs)
    return [
        _theorem(
            "Theorem 1, with positive prices",
            one_way,
            [_flows_one_way(arrival, negative_hour=False) for arrival in positive],
            "station states",
            reason="The proof needs losses, and a grid that buys every spare kWh.",
        ),
        _theorem(
            "Theorem 1, with one negative hour",
            f"{one_way}. It states no condition on prices",
            [_flows_one_way(arrival, negative_hour=True) for arrival in positive],
            "station states",
            reason="A negative price pays the station to waste energy, which it does by charging "
            "and discharging at once. The proof takes spare energy to be worth money. The negative "
            "price is ours, as is the battery's power limit, without which (14) has no optimum.",
            cause="our-assumption",
        ),
        _theorem(
            "Lemma 1",
            "A contract that allows more battery use never costs the station more",
            [bool((more <= less + TOLERANCE).all()) for less, more in pairs],
            "whole menus",
            f"; in {cheaper} some cost falls",
        ),
    ]


def _flows_one_way(arrival: Arrival, *, negative_hour: bool) -> bool:
    """Solve (14) without the rows and binaries by which the environment forbids two-way flow."""
    scenario, state = arrival.env.scenario, arrival.env.station.plan.state
    program = station_program(scenario, state)
    if negative_hour:
        prices = np.r_[NEGATIVE_PRICE_PER_KWH, state.prices_per_kwh[1:]]
        cost = station_program(scenario, replace(state, prices_per_kwh=prices)).cost
        program = program._replace(cost=cost)
    solution, hours = solve_program(program), len(state.prices_per_kwh)
    assert solution is not None  # the station's own plan is feasible
    return bool(solution.columns[flow_pairs(program, hours)].min(axis=1).max() <= TOLERANCE)


def _welfare(arrivals: list[Arrival]) -> list[Claim]:
    highest, at_cost, safe, clairvoyant = (list[bool]() for _ in range(4))
    safe_profits = []
    for arrival in arrivals:
        best = arrival.best_welfare
        actions = [np.zeros(4), *arrival.rng.uniform(-1, 0.5, (RANDOM_ACTIONS, 4))]
        highest.append(_close(max(arrival.step(action)["welfare"] for action in actions), best))
        safe_profits.append((arrival.env.utilities.lowest() - arrival.costs).max(initial=0.0))
        for held, mechanism, profit in (
            (at_cost, mechanisms.MarginalCost, 0.0),
            (safe, mechanisms.WelfareSafe, safe_profits[-1]),
            (clairvoyant, mechanisms.Clairvoyant, best),
        ):
            visit = arrival.under(mechanism)
            held.append(_close(visit["welfare"], best) and _close(visit["profit"], profit))
    sales = f"; {sum(arrival.best_welfare > TOLERANCE for arrival in arrivals)} are worth serving"
    return [
        self_check(
            _theorem(  # it restates (16), so only our menu can fail it
                "Theorem 2",
                "The highest welfare is the best contract's utility less its marginal cost, or 0",
                highest,
                f"arrivals, each offered {RANDOM_ACTIONS + 1} price menus",
                sales,
            )
        ),
        _theorem(
            "Theorem 3",
            "Prices at marginal cost reach the highest welfare, and earn nothing",
            at_cost,
            "arrivals",
            sales,
        ),
        _theorem(
            "Theorem 4",
            "The prices (17) reach the highest welfare, and earn the lowest type's best surplus",
            safe,
            "arrivals",
            f"; in {sum(profit > TOLERANCE for profit in safe_profits)} that is above 0",
        ),
        _theorem(
            "Lemma 2",
            "A station that knows the utility reaches the highest welfare, and keeps all of it",
            clairvoyant,
            "arrivals",
            sales,
        ),
    ]


def _expected_profit(arrivals: list[Arrival]) -> list[Claim]:
    claims = [_two_independent_utilities()]
    for utility, name in (("additive", "Assumption 1"), ("multiplicative", "the utility (22)")):
        own = [arrival for arrival in arrivals if arrival.env.scenario.utility == utility]
        covered = [arrival.values - arrival.costs >= -TIE_TOLERANCE for arrival in own]
        signed = np.array([(arrival.choices >= 0).mean() for arrival in own])
        printed = np.array([flags.mean(axis=0).max() for flags in covered])
        corrected = np.array([flags.any(axis=1).mean() for flags in covered])
        claims.append(
            _theorem(
                f"Theorem 5, under {name}",
                THEOREM_5,
                list(map(_close, signed, printed)),
                "arrivals",
                f"; in {((signed > 0) & (signed < 1)).sum()} only some types sign",
                reason="With our reading of (22) and our tariffs, drivers accept different "
                "contracts. More then sign than the formula gives, "
                f"by up to {100 * (signed - printed).max(initial=0):.1f} points. With "
                "the best contract taken inside the probability, the formula holds in "
                f"{sum(map(_close, signed, corrected))} of {len(own)}.",
                cause="our-assumption",
            )
        )
    additive = [arrival for arrival in arrivals if arrival.env.scenario.utility == "additive"]
    return [
        *claims,
        _theorem(
            "Theorem 6",
            "Under Assumption 1, no price menu earns more than the best constant markup",
            list(map(_constant_is_best, additive)),
            f"arrivals, each against {RIVAL_MENUS} constant and {RIVAL_MENUS} uneven markups",
        ),
    ]


def _two_independent_utilities() -> Claim:
    """A counterexample that uses only the driver's choice (13) and the prices (19)."""
    # Each utility less its marginal cost is uniform on [0, 2β], so covers β half the time.
    midpoints = (np.arange(100) + 0.5) / 50
    acceptable = np.array(np.meshgrid(midpoints, midpoints)).reshape(2, -1) >= 1
    earned, printed = acceptable.any(axis=0).mean(), acceptable.mean(axis=1).max()
    return statement(
        "Theorem 5, for any utilities",
        THEOREM_5,
        f"Two contracts earn {earned:g} β, and the formula gives {printed:g} β",
        _close(earned, printed),
        rule=f"no counterexample, to {TOLERANCE:g}",
        reason="Let two contracts have independent utilities, each above its price half of the "
        "time. By (13) the driver signs if either is, which is three times in four. The paper's "
        "outline of the proof uses that chance too, but its formula takes that of one contract.",
        cause="paper",
    )


def _constant_is_best(arrival: Arrival) -> bool:
    utilities, best = arrival.env.utilities, arrival.markup(mechanisms.MyopicOptimal)
    reach = (utilities.highest() - arrival.costs).max(initial=0.0)
    constants = np.r_[best, np.linspace(0, reach, RIVAL_MENUS)]
    spreads = np.geomspace(0.01, 1, RIVAL_MENUS)[:, None]
    uneven = best * (1 + spreads * arrival.rng.uniform(-1, 1, (RIVAL_MENUS, len(arrival.costs))))
    markups = np.vstack([constants[:, None].repeat(len(arrival.costs), axis=1), uneven])
    # The noise is uniform and moves all contracts alike, so it decides only whether one is signed.
    values = utilities.highest() - markups
    choices = arrival.choose(values)
    chosen = np.arange(len(markups)), choices
    chances = ((values - arrival.costs)[chosen] / (2 * utilities.noise_width)).clip(0, 1)
    profits = markups[chosen] * chances * (choices >= 0)
    return _close(profits[0], profits.max())


def _participation(arrivals: list[Arrival]) -> list[Claim]:
    opts_in, never_plain, more_sales, elsewhere = [], [], [], 0
    for arrival in arrivals:
        extra_use, choices = arrival.env.contracts.extra_use_kwh > 0, arrival.choices
        signed, surplus = choices >= 0, arrival.values - arrival.costs
        with_use = surplus.max(axis=1, where=extra_use, initial=-np.inf)
        without = surplus.max(axis=1, where=~extra_use, initial=0.0)
        opts_in += (signed & extra_use[choices])[with_use > without + TOLERANCE].tolist()

        pays = _use_pays_for_wear(arrival)
        takes_plain = ~extra_use[choices]
        never_plain += (~takes_plain)[signed & pays[choices]].tolist()
        if pays.any():
            elsewhere += int((signed & takes_plain).sum())
            plain = arrival.choose(np.where(extra_use, -np.inf, arrival.values))
            more_sales.append(int(signed.sum() - (plain >= 0).sum()))
    gains = sum(more > 0 for more in more_sales)
    claims = [
        _theorem(
            "Theorem 7",
            "A driver allows extra battery use if that beats leaving and every contract without it",
            opts_in,
            "choices",
        ),
        _theorem(
            "Theorem 8, on the driver",
            "Where extra use saves more than its wear, the contract without it is never signed",
            never_plain,
            "choices of such an energy and stay",
            f"; {elsewhere:,} other drivers pass these over and allow no extra use",
        ),
        _theorem(
            "Theorem 8, on the station",
            "Extra use then adds to the expected profit (read as: never lowers it)",
            [more >= 0 for more in more_sales],
            "arrivals",
            f"; in {gains} it rises",
        ),
    ]
    # As we read them, all three follow from taking the best contract, so only our menu can fail.
    return list(map(self_check, claims))


def _use_pays_for_wear(arrival: Arrival) -> Flags:
    """The premise of Theorem 8, for each contract's energy and stay."""
    uses = arrival.env.contracts.shape[2]
    burdens = (arrival.costs + arrival.env.utilities.burden).reshape(-1, uses)
    return (burdens.min(axis=1) < burdens[:, 0] - TOLERANCE).repeat(uses)
