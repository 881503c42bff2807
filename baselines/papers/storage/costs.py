"""Lemma 2 and Figure 2: what more EVs and later deadlines do to the least expected cost q*."""

from itertools import product
from typing import Any

import numpy as np

from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup, number, statement
from evmarkets.baselines.papers.storage.markets import EQUAL, first_evs, planner
from evmarkets.baselines.storage.operator.mechanisms import StochasticProgram, certainly
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import GREY, PALETTE, legend_beside, panels
from evmarkets.envs.storage.config import PROFILES
from evmarkets.envs.storage.operator.config import OperatorScenario
from evmarkets.envs.storage.program import expected_cost

PAIRS, MOST_EVS = 150, 4
NO_STORAGE_LEVEL = 6.5  # Section V


def lemma_2(setup: Setup) -> Findings:
    rng, savings = np.random.default_rng(0), []
    table = setup.scenario(OperatorScenario)
    for _ in range(PAIRS // 25 if setup.small else PAIRS):
        drawn: dict[str, Any] = {
            name: (getattr(table, name) * rng.uniform(0.5, 1.5, table.slots)).tolist()
            for name in ("demand_kwh", "generator_cost", "reserve_cost")
        }
        drawn["ev_value"] = rng.uniform(0, 20)
        fleet = rng.dirichlet(np.ones(table.slots), table.fleet_size + 1)
        # The lower of two distribution functions is later than the higher, in the lemma's sense.
        later, earlier = np.diff(np.sort(fleet[[0, -1]].cumsum(axis=1), axis=0), prepend=0)
        late, early = (
            planner(setup, drawn, deadline_distributions=[own.tolist(), *fleet[1:-1].tolist()])
            for own in (later, earlier)
        )
        savings.append(early.plan().cost - late.plan().cost)
    held, strictly = (int(np.greater(savings, least).sum()) for least in (-EQUAL, EQUAL))
    claim = statement(
        "Lemma 2: an EV with later deadlines never raises the least expected cost",
        "q* is no higher",
        f"holds in {held} of {len(savings)} random markets; q* is strictly lower in {strictly}",
        held == len(savings),
        rule=f"every case, to ${EQUAL:g}",
        reason=f"In our model, later deadlines raised q* by up to ${-min(savings):.3g}.",
    )
    return Findings([claim])


def figure_2(setup: Setup) -> Findings:
    costs, gamed = {name: np.zeros(MOST_EVS + 1) for name in PROFILES}, {}
    for name, evs in product(PROFILES, range(MOST_EVS + 1)):
        operator = planner(setup, deadline_distributions=[name], **first_evs(setup, evs))
        costs[name][evs] = operator.plan().cost
        if evs:
            gamed[name, evs] = _cost_if_all_leave_at_once(operator)
    claims = [
        statement(
            f"Figure 2: each EV of profile {name} lowers the cost",
            "more EVs cost less",
            f"{_listed(curve)} for 0 to {MOST_EVS} EVs",
            bool((np.diff(curve) < -EQUAL).all()),
            rule=f"each step falls by more than ${EQUAL:g}",
        )
        for name, curve in costs.items()
    ]
    claims += [_cheaper(costs, *pair) for pair in (("B", "A"), ("D", "B"), ("D", "C"))]
    claims += [
        _cheaper(costs, "E", "ABCD"),
        _no_storage_level(setup, costs["E"][0]),
        _gaming(gamed, costs["E"][0]),
    ]
    return Findings(claims, [_plot(costs)])


def _cost_if_all_leave_at_once(operator: StochasticProgram) -> float:
    first_slot = np.eye(operator.env.scenario.slots)[0]
    leaving_kwh = np.outer(operator.env.fleet().tiers_kwh.sum(axis=0), first_slot)
    dispatch_kwh = operator.plan().dispatch_kwh
    return expected_cost(operator.env.system(), dispatch_kwh, certainly(leaving_kwh))


def _listed(costs: Floats) -> str:
    return ", ".join(f"{cost:.4f}" for cost in costs)


def _cheaper(costs: dict[str, Floats], later: str, earlier: str) -> Claim:
    savings = (np.min([costs[name] for name in earlier], axis=0) - costs[later])[1:]
    return statement(
        f"Figure 2: profile {later}, with later deadlines, costs less than {', '.join(earlier)}",
        "it has the least possible cost" if later == "E" else "later deadlines cost less",
        f"lower by {_listed(savings)} for 1 to {MOST_EVS} EVs",
        bool((savings > EQUAL).all()),
        rule=f"by more than ${EQUAL:g} at every size of the fleet",
    )


def _no_storage_level(setup: Setup, cost: float) -> Claim:
    stepless = planner(setup, **first_evs(setup, 0), continuous=True).plan().cost
    return number(
        "Section V: the cost without EVs, read as the level above which they are not worth using",
        NO_STORAGE_LEVEL,
        cost,
        within=0.05,
        reason="The text names this level only in passing, to one decimal, and gives its cost "
        f"terms no units. Ours is the cost with no EV and a dispatch in steps. With any dispatch "
        f"allowed it is {stepless:.4f}. The text does not tell whether its figure is that one "
        "rounded, ours cut short, or a reading from the plot.",
        cause="unexplained",
    )


def _gaming(gamed: dict[tuple[str, int], float], no_storage: float) -> Claim:
    """An EV of any profile can report E, the plan that relies on it most."""
    worst = np.array([max(cost, gamed["E", evs]) for (_, evs), cost in gamed.items()])
    above = worst > max(NO_STORAGE_LEVEL, no_storage + EQUAL)
    return statement(
        "Section V: without the mechanism, strategic EVs can cost more than having none",
        f"above {NO_STORAGE_LEVEL} for every profile and size of the fleet",
        f"so in {above.sum()} of {len(above)} cases, at {worst.min():.4f} to {worst.max():.4f}",
        True if above.all() else None,
        rule=f"above {NO_STORAGE_LEVEL} and our cost with no EV, if all report the truth or "
        "profile E and then leave in the first slot",
        reason="These two strategies do not cost that much, though another might.",
    )


def _plot(costs: dict[str, Floats]) -> Plot:
    figure, (panel,) = panels(1, height_in=4)
    for (name, curve), colour, marker in zip(costs.items(), PALETTE, "os^Dv", strict=False):
        style = "-" if name == "E" else "--"
        panel.plot(curve, style, marker=marker, color=colour, label=f"profile {name}")
    panel.axhline(costs["E"][0], color=GREY, linestyle=":", label="no storage")
    panel.set(xlabel="EVs", ylabel="Least expected cost, $ a day", xticks=range(MOST_EVS + 1))
    legend_beside(panel)
    caption = "Figure 2. The optimum of (9) on Table I. EVs of profile E stay the whole day."
    return Plot("figure-2", caption, figure)
