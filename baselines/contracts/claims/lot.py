"""Figures 5 and 6: three contracts in the parking lot of Section V-B."""

import math
from typing import Any, NamedTuple

import numpy as np

from evmarkets.baselines.claims import Claim, Findings, Plot, Setup, statement
from evmarkets.baselines.contracts.claims.instances import (
    EQUAL,
    TO_EQUAL,
    ev_utilities,
    never_falls,
    started,
)
from evmarkets.baselines.contracts.screening import Ccp, FullInformation, TakeItOrLeaveIt
from evmarkets.envs.arrays import Floats
from evmarkets.envs.contracts.screening_config import ScreeningScenario
from evmarkets.envs.drawing import BLUE, GREEN, ORANGE, PALETTE, legend_beside, panels

_LINES = (
    {"label": "hidden types (Algorithm 2)", "color": BLUE, "marker": "o", "markersize": 8},
    {"label": "known types", "color": ORANGE, "marker": "s", "markersize": 4},
    {"label": "take it or leave it", "color": GREEN, "marker": "^", "markersize": 4},
)
_OUR_TYPES = "The trend depends on the keys, and the paper gives no types or probabilities."


class Contract(NamedTuple):
    """What comes of one EV of each type."""

    rewards: Floats
    energy_kwh: Floats
    aggregator_utility: Floats
    ev_utility: Floats
    welfare: Floats

    @classmethod
    def of(cls, decisions: dict[str, Any], net_value: float) -> "Contract":
        rewards, energy_kwh, kept = (
            np.array(decisions[name]) for name in ("rewards", "energy_kwh", "ev_utilities")
        )
        earned = net_value * energy_kwh - rewards
        return cls(rewards, energy_kwh, earned, kept, earned + kept)


def figures_5_and_6(setup: Setup) -> Findings:
    scenario = setup.scenario(ScreeningScenario, sampled_evs=False)
    env = started(scenario)
    hidden, known, single = contracts = [
        Contract.of(baseline(env).solve(1).decisions, env.rules.net_value)
        for baseline in (Ccp, FullInformation, TakeItOrLeaveIt)
    ]
    types, evs = env.rules.types, scenario.ev_count * env.lot.probabilities
    logs = np.log(np.maximum(hidden.rewards, 1))
    by_item = ev_utilities(types, scenario.discharge_cost, hidden.energy_kwh, logs)

    def higher(claim: str, amount: str, first: Contract, second: Contract) -> Claim:
        more, less = (float(evs @ getattr(contract, amount)) for contract in (first, second))
        computed, rule = f"{more:.4f} against {less:.4f}", f"in expectation, by over {EQUAL:g}"
        holds = more > less + EQUAL
        return statement(claim, "higher", computed, holds, rule=rule, reason=_OUR_TYPES)

    claims = [
        _rises("Figure 5(a): with hidden types, the reward", hidden.rewards),
        _same_reward(known, scenario.discharge_cost),
        _rises("Figure 5(b): with hidden types, the energy", hidden.energy_kwh),
        higher(
            "Figure 5(b): known types give more energy than hidden", "energy_kwh", known, hidden
        ),
        _threshold("Figure 5(a, b)", "give energy and are paid", types, single.energy_kwh),
        *_incentives(types, by_item),
        _rises("Figure 5(c): an EV's utility", hidden.ev_utility),
        higher(
            "Figure 6(a): the aggregator earns more from known types than from hidden",
            *("aggregator_utility", known, hidden),
        ),
        higher(
            "Figure 6(a): the aggregator earns more from a menu than from a single item",
            *("aggregator_utility", hidden, single),
        ),
        statement(
            "Figure 6(b): EVs of known type keep nothing",
            "0 for every type",
            f"at most {np.abs(known.ev_utility).max():.6f}",
            bool(np.abs(known.ev_utility).max() <= EQUAL),
            rule=TO_EQUAL,
            reason="full-information left an EV a surplus.",
        ),
        higher("Figure 6(b): EVs gain from hiding their types", "ev_utility", hidden, known),
        _threshold("Figure 6", "add to welfare", types, single.welfare),
        higher("Figure 6(c): welfare is higher with known types", "welfare", known, hidden),
        _welfare_by_type(types, hidden, known),
    ]
    return Findings(claims, [_figure_5(types, contracts, by_item), _figure_6(types, contracts)])


def _listed(types: Floats) -> str:
    return ", ".join(f"{kwh:g}" for kwh in types) or "none"


def _rises(subject: str, values: Floats) -> Claim:
    return statement(
        f"{subject} rises with the type",
        "it rises, as in Proposition 2",
        f"from {values[0]:z.3f} to {values[-1]:.3f}",
        never_falls(values) and bool(values[-1] > values[0] + EQUAL),
        rule=f"it never falls, and ends higher, {TO_EQUAL}",
        reason=_OUR_TYPES,
    )


def _same_reward(known: Contract, discharge_cost: float) -> Claim:
    return statement(
        "Figure 5(a): all known types get the same reward",
        "e^γ, as in Proposition 4",
        f"from {known.rewards.min():.4f} to {known.rewards.max():.4f}",
        bool(np.abs(known.rewards - math.exp(discharge_cost)).max() <= EQUAL),
        rule=TO_EQUAL,
        reason="A type below γe^γ / (value − loss − wear) gives less than all, for less.",
    )


def _threshold(figure: str, what: str, types: Floats, values: Floats) -> Claim:
    active = np.abs(values) > EQUAL
    return statement(
        f"{figure}: under take-it-or-leave-it, only the higher types {what}",
        "those from some type on",
        f"types {_listed(types[active])}",
        never_falls(active.astype(float)) if active.any() else None,
        rule=f"no type at 0 lies above one that is not, {TO_EQUAL}",
        reason="The types that take the best single item are none, or not the highest.",
    )


def _incentives(types: Floats, by_item: Floats) -> list[Claim]:
    best = by_item >= by_item.max(axis=1, keepdims=True) - EQUAL
    alone = best.diagonal() & (best.sum(axis=1) == 1)
    return [
        statement(
            "Figure 5(c): each type does best with its own item",
            "the menu is incentive compatible",
            f"true of {best.diagonal().sum()} of {len(types)} types",
            bool(best.diagonal().all()),
            rule=f"no item gives more, {TO_EQUAL}",
            reason="A type would prefer an item that asks for more than it can give.",
        ),
        statement(
            "Figure 5(c): no other item is as good for a type as its own",
            "the maximum is reached only there",
            f"true of {alone.sum()} of {len(types)} types",
            bool(alone.all()),
            rule=f"every other item gives less, by more than {EQUAL:g}",
            reason="An optimal menu pays no more than it must, so C2 of P4 binds: a type is "
            f"indifferent to the item below its own. That is so for {best.diagonal(-1).sum()} of "
            f"the {len(types) - 1} types that have one.",
        ),
    ]


def _welfare_by_type(types: Floats, hidden: Contract, known: Contract) -> Claim:
    gain = hidden.welfare - known.welfare
    top = int(gain.argmax())
    return statement(
        "Figure 6(c): welfare is no lower with known types, type by type",
        "plotted against the type, known types do better",
        f"types with more welfare when hidden: {_listed(types[gain > EQUAL])}",
        bool(gain[top] <= EQUAL),
        rule=f"every type, {TO_EQUAL}",
        reason="A reward is no mere transfer: it costs R and is worth θ ln R, so paying more than "
        f"the aggregator would like can add welfare. Type {types[top]:g} gets "
        f"{hidden.rewards[top]:.2f} when hidden and {known.rewards[top]:.2f} when known, and its "
        f"welfare is {hidden.welfare[top]:.2f} against {known.welfare[top]:.2f}. {_OUR_TYPES}",
    )


def _by_type(axes: list[Any], types: Floats, contracts: list[Contract], **labels: str) -> None:
    for panel, (amount, label) in zip(axes, labels.items(), strict=False):
        for contract, line in zip(contracts, _LINES, strict=True):
            panel.plot(types, getattr(contract, amount), **line)
        panel.set_ylabel(label)
    legend_beside(axes[0])


def _figure_5(types: Floats, contracts: list[Contract], by_item: Floats) -> Plot:
    figure, axes = panels(3, height_in=7)
    _by_type(axes, types, contracts, rewards="(a) Reward", energy_kwh="(b) Energy, kWh")
    shown = np.unique(np.linspace(0, len(types) - 1, 5).round().astype(int))[-3:]
    for own, colour in zip(shown, PALETTE[3:], strict=False):
        axes[2].plot(types, by_item[own], ".-", color=colour, label=f"EV of type {types[own]:g}")
        axes[2].plot(types[own], by_item[own, own], "*", color=colour, markersize=12)
    axes[2].set(ylabel="(c) Utility of each item", xlabel="Type that the item is for, kWh")
    legend_beside(axes[2])
    caption = "Figure 5. The three contracts. In (c), a star marks an EV's own item of the menu."
    return Plot("figure-5", caption, figure)


def _figure_6(types: Floats, contracts: list[Contract]) -> Plot:
    figure, axes = panels(3, height_in=7)
    labels = {"aggregator_utility": "(a) Aggregator's utility", "ev_utility": "(b) EV's utility"}
    _by_type(axes, types, contracts, **labels, welfare="(c) Welfare")
    axes[2].set_xlabel("Type, kWh")
    return Plot("figure-6", "Figure 6. Who gains what from one EV of each type.", figure)
