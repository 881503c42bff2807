"""Figures 5 and 6: three contracts in the parking lot of Section V-B."""

import math
from typing import Any, NamedTuple

import numpy as np

from evmarkets.baselines.base import Baseline
from evmarkets.baselines.contracts.screening.mechanisms import Ccp, FullInformation, TakeItOrLeaveIt
from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup, self_check, statement
from evmarkets.baselines.papers.contracts.instances import ev_utilities, started
from evmarkets.baselines.papers.contracts.verdicts import (
    EQUAL,
    TO_EQUAL,
    listed,
    never_falls,
    own_check,
)
from evmarkets.envs.contracts.screening.config import ScreeningScenario
from evmarkets.envs.contracts.screening.env import V2GContractEnv
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import BLUE, GREEN, ORANGE, PALETTE, legend_beside, panels

_LINES = (
    {"label": "hidden types (Algorithm 2)", "color": BLUE, "marker": "o", "markersize": 8},
    {"label": "known types", "color": ORANGE, "marker": "s", "markersize": 4},
    {"label": "take it or leave it", "color": GREEN, "marker": "^", "markersize": 4},
)
_HIGHEST_TYPES_KWH = (6, 12, 18, 24)  # up to the paper's battery
_OUR_TYPES = "The trend depends on the keys, and the paper gives no types or probabilities."


class Contract(NamedTuple):
    """What comes of one EV of each type."""

    rewards: Floats
    energy_kwh: Floats
    aggregator_utility: Floats
    ev_utility: Floats
    welfare: Floats

    @classmethod
    def of(cls, baseline: type[Baseline], env: V2GContractEnv) -> "Contract":
        decisions = baseline(env).solve(1).decisions
        rewards, energy_kwh, kept = (
            np.array(decisions[name]) for name in ("rewards", "energy_kwh", "ev_utilities")
        )
        earned = env.dynamics.net_value * energy_kwh - rewards
        return cls(rewards, energy_kwh, earned, kept, earned + kept)


def figures_5_and_6(setup: Setup) -> Findings:
    scenario = setup.scenario(ScreeningScenario, sampled_evs=False)
    env = started(scenario)
    hidden, known, single = contracts = [
        Contract.of(baseline, env) for baseline in (Ccp, FullInformation, TakeItOrLeaveIt)
    ]
    types, evs = env.dynamics.types, scenario.ev_count * env.lot.probabilities
    logs = np.log(np.maximum(hidden.rewards, 1))
    by_item = ev_utilities(types, scenario.discharge_cost, hidden.energy_kwh, logs)

    def higher(
        claim: str, amount: str, first: Contract, second: Contract, published: str = "higher"
    ) -> Claim:
        more, less = (float(evs @ getattr(contract, amount)) for contract in (first, second))
        computed, rule = f"{more:.4f} against {less:.4f}", f"in expectation, by over {EQUAL:g}"
        holds = more > less + EQUAL
        return statement(
            claim, published, computed, holds, rule=rule, reason=_OUR_TYPES, cause="our-assumption"
        )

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
        # Knowing the types only removes constraints.
        self_check(
            higher(
                "Figure 6(a): the aggregator earns more from known types than from hidden",
                *("aggregator_utility", known, hidden),
            )
        ),
        higher(
            "Figure 6(a): the aggregator earns more from a menu than from a single item",
            *("aggregator_utility", hidden, single),
            "not stated for this figure; the abstract says that it outperforms other schemes",
        ),
        # `full-information` sets that utility to 0, and no EV signs for less.
        own_check(
            "Figure 6(b): EVs of known type keep nothing",
            "0 for every type",
            f"at most {np.abs(known.ev_utility).max():.6f}",
            bool(np.abs(known.ev_utility).max() <= EQUAL),
            rule=TO_EQUAL,
            reason="full-information left an EV a surplus.",
        ),
        self_check(
            higher("Figure 6(b): EVs gain from hiding their types", "ev_utility", hidden, known)
        ),
        _threshold("Figure 6", "have any utility", types, single.ev_utility),
        higher("Figure 6(c): welfare is higher with known types", "welfare", known, hidden),
        _welfare_by_type(setup, types, hidden, known),
    ]
    return Findings(claims, [_figure_5(types, contracts, by_item), _figure_6(types, contracts)])


def _rises(subject: str, values: Floats) -> Claim:
    """A self-check, since `ccp` imposes the order. Proposition 2 is tested without it."""
    return own_check(
        f"{subject} rises with the type",
        "it rises, as in Proposition 2",
        f"from {values[0]:z.3f} to {values[-1]:.3f}",
        never_falls(values) and bool(values[-1] > values[0] + EQUAL),
        rule=f"it never falls, and ends higher, {TO_EQUAL}",
        reason=_OUR_TYPES,
        cause="our-assumption",
    )


def _same_reward(known: Contract, discharge_cost: float) -> Claim:
    return statement(
        "Figure 5(a): all known types get the same reward",
        "e^γ, as in Proposition 4",
        f"from {known.rewards.min():.4f} to {known.rewards.max():.4f}",
        bool(np.abs(known.rewards - math.exp(discharge_cost)).max() <= EQUAL),
        rule=TO_EQUAL,
        reason="A type below γe^γ / (value − loss − wear) gives less than all, for less. "
        "The figure's types may all lie above that.",
        cause="our-assumption",
    )


def _threshold(figure: str, what: str, types: Floats, values: Floats) -> Claim:
    """A self-check, since by (18) a higher type gains more from any one item."""
    active = np.abs(values) > EQUAL
    return own_check(
        f"{figure}: under take-it-or-leave-it, only the higher types {what}",
        "those from some type on",
        f"types {listed(types[active])}",
        never_falls(active.astype(float)) if active.any() else None,
        rule=f"no type at 0 lies above one that is not, {TO_EQUAL}",
        reason="The types that take the best single item are none, or not the highest.",
    )


def _incentives(types: Floats, by_item: Floats) -> list[Claim]:
    best = by_item >= by_item.max(axis=1, keepdims=True) - EQUAL
    alone = best.diagonal() & (best.sum(axis=1) == 1)
    tied = best.diagonal(-1) & (np.abs(np.diff(by_item[0])) > EQUAL)  # with a different item
    return [
        # `ccp` mends its last iterate until this holds.
        own_check(
            "Figure 5(c): each type does best with its own item",
            "the menu is incentive compatible",
            f"true of {best.diagonal().sum()} of {len(types)} types",
            bool(best.diagonal().all()),
            rule=f"no item gives more, {TO_EQUAL}",
            reason="A type would prefer an item that asks for more than it can give.",
        ),
        statement(
            "Figure 5(c): no other item is as good for a type as its own",
            "an EV reaches its maximum if and only if it takes its own item",
            f"true of {alone.sum()} of {len(types)} types",
            bool(alone.all()),
            rule=f"every other item gives less, by more than {EQUAL:g}",
            reason="These are ties, which (22) allows, so the menu is still incentive compatible. "
            "They arise at any optimum of P4, whatever the types: if C2 were slack for a type, a "
            "lower reward for it would break no constraint and earn more. So a type is "
            f"indifferent to the item below its own, as {tied.sum()} of {len(types) - 1} are here.",
            cause="paper" if tied.any() else "our-assumption",
        ),
    ]


def _welfare_by_type(setup: Setup, types: Floats, hidden: Contract, known: Contract) -> Claim:
    """The figure's types are unknown, so a failure on ours alone does not refute it."""
    gain = hidden.welfare - known.welfare
    top, holding = int(gain.argmax()), []
    for highest in _HIGHEST_TYPES_KWH:
        others = {"types": np.linspace(highest / 10, highest, 10).tolist(), "probabilities": None}
        env = started(setup.scenario(ScreeningScenario, **others, sampled_evs=False, demand_kwh=0))
        gains = Contract.of(Ccp, env).welfare - Contract.of(FullInformation, env).welfare
        holding += [highest] * bool(gains.max() <= EQUAL)
    return statement(
        "Figure 6(c), read type by type: welfare is no lower with known types",
        "known types do better; the text does not say whether at every type",
        f"types with more welfare when hidden: {listed(types[gain > EQUAL])}",
        True if gain[top] <= EQUAL else None if holding else False,
        rule=f"every type, {TO_EQUAL}; it differs only if it also fails for ten evenly spaced "
        f"types up to each of {listed(_HIGHEST_TYPES_KWH)} kWh",
        reason="It depends on the types, which the paper does not give. Of the other sets, it "
        f"holds for those up to: {listed(holding)}. A reward costs R and is worth θ ln R, so the "
        f"larger rewards of hidden types can add welfare. Our type {types[top]:g} gets "
        f"{hidden.rewards[top]:.2f} when hidden and {known.rewards[top]:.2f} when known, and its "
        f"welfare is {hidden.welfare[top]:.2f} against {known.welfare[top]:.2f}.",
        cause="our-assumption",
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
