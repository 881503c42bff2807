"""Figures 2 to 4: the rounds of Algorithm 1 on Table 1, with (14) as its fifth step."""

from typing import NamedTuple

import numpy as np

from evmarkets.baselines.contracts.one_step import OPTIMAL_GAP, simulate
from evmarkets.baselines.contracts.stackelberg.mechanisms import PaperIteration, Stackelberg
from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup, statement
from evmarkets.baselines.papers.contracts.verdicts import EQUAL, TO_EQUAL, listed, own_check
from evmarkets.envs.contracts.stackelberg.config import StackelbergScenario
from evmarkets.envs.contracts.stackelberg.dynamics import Fleet, ev_utility, price_in_force
from evmarkets.envs.contracts.stackelberg.env import V2GStackelbergEnv
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import BLUE, GREY, ORANGE, PALETTE, legend_beside, panels

SHOWN_ROUNDS = 20


class Rounds(NamedTuple):
    """A row for each vector of prices, and in all but `utility` a column for each EV."""

    discharge_kwh: Floats
    prices: Floats
    ev_utilities: Floats
    utility: Floats


def posted(env: V2GStackelbergEnv, path: list[Floats]) -> Rounds:
    rows = []
    for prices in path:
        batch, accounts = simulate(env.dynamics, env.batch.state[0], env.action_for(prices))
        _, slopes, *_, kwh = Fleet.of(batch)
        in_force = price_in_force(prices, kwh, env.scenario.evs_may_refuse)
        own = ev_utility(in_force, kwh, slopes, kwh.sum(), len(kwh))
        rows.append((kwh, prices, own, accounts["revenue"] - accounts["cost"]))
    return Rounds._make(map(np.array, zip(*rows, strict=True)))


def figures_2_to_4(setup: Setup) -> Findings:
    env = V2GStackelbergEnv(setup.scenario(StackelbergScenario))
    lossless = V2GStackelbergEnv(
        setup.scenario(StackelbergScenario, loss_cost_per_kwh=0, wear_cost_per_kwh=0)
    )
    env.reset(seed=0)
    lossless.reset(seed=0)
    rounds, ideal = (posted(each, PaperIteration(each).path()) for each in (env, lossless))
    best = posted(env, [Stackelberg(env).prices()])
    energy_kwh, price = rounds.discharge_kwh.sum(axis=1), rounds.prices.mean(axis=1)
    last_kwh = rounds.discharge_kwh[-1]
    claims = [
        # (14) ignores loss and wear, so both runs have the same prices and (11) decides this.
        own_check(
            "Figure 2: loss and wear lower the aggregator's utility",
            "two curves; which is the lower is not stated, and follows from (11)",
            f"it ends at {rounds.utility[-1]:.4f} with them, {ideal.utility[-1]:.4f} without",
            bool((rounds.utility < ideal.utility - EQUAL).all()),
            rule=f"lower in every round, by more than {EQUAL:g}",
            reason="With these keys, loss and wear cost nothing in some round.",
        ),
        _settles("Figure 3(a): each EV's discharge converges", rounds.discharge_kwh),
        _settles("Figure 3(b): each EV's price converges", rounds.prices),
        _settles("Figure 3(c): each EV's utility converges", rounds.ev_utilities),
        statement(
            "Figure 3(a): EVs with different charge and limits sell different amounts",
            "no two sell the same",
            f"{listed(last_kwh)} kWh",
            bool((np.diff(np.sort(last_kwh)) > EQUAL).all()),
            rule=f"in the last round, apart by more than {EQUAL:g}",
            reason="Two EVs have the same charge, or are held at the same limit.",
        ),
        _move_together("Figure 3: an EV's price", rounds.prices, rounds.discharge_kwh),
        _settles("Figure 4: total energy and mean price converge", np.c_[energy_kwh, price]),
        _move_together("Figure 4: the mean price", price, energy_kwh),
        _reaches_equilibrium(env, rounds, best),
    ]
    return Findings(claims, [_figure_2(rounds, ideal), _figure_3(rounds), _figure_4(rounds, best)])


def _settles(claim: str, values: Floats) -> Claim:
    return statement(
        claim,
        "the curves level off",
        f"{listed(values[-1])} after {len(values) - 1} rounds",
        bool(np.abs(values[-1] - values[-2]).max() <= EQUAL),
        rule=f"the last two rounds are equal {TO_EQUAL}",
        reason="Algorithm 1 was still moving at our limit on rounds.",
    )


def _move_together(subject: str, prices: Floats, energy_kwh: Floats) -> Claim:
    """A self-check, since (10) makes every discharge rise with its price."""
    price_moves, energy_moves = np.diff(prices, axis=0), np.diff(energy_kwh, axis=0)
    together = (price_moves * energy_moves > 0)[np.abs(energy_moves) > EQUAL]
    return own_check(
        f"{subject} is higher when more energy is sold",
        "price and energy rise together",
        f"they move the same way in {together.sum()} of {len(together)} changes between rounds",
        bool(together.all()) if len(together) else None,
        rule=f"in every change of energy above {EQUAL:g} kWh",
        reason="The discharges never change, or EVs at their limits ignore their prices.",
    )


def _reaches_equilibrium(env: V2GStackelbergEnv, rounds: Rounds, best: Rounds) -> Claim:
    reached, bound = rounds.utility[-1], Stackelberg(env).episode_bound()
    return statement(
        "Equation (14), as we read it: its prices are those of the Stackelberg equilibrium (15)",
        "they maximise the aggregator's utility (11)",
        f"where they settle, they earn {reached:.6f}; the proven maximum is {bound:.6f}",
        bool(bound - reached <= OPTIMAL_GAP * (1 + abs(bound))),
        rule=f"within {OPTIMAL_GAP:g} × (1 + |maximum|)",
        reason="In our machine-converted copy, (13) is not the derivative of (11), and (14) gives "
        f"every EV the price {rounds.prices[-1, 0]:.4g}. The prices {listed(best.prices[0])} earn "
        f"{best.utility[0]:.6f}. The comparison rests on our reading of those formulas and of "
        "C4 and C5 in (12). Step 5 of Algorithm 1 asks for the maximum without naming (14).",
        cause="our-assumption",
    )


def _figure_2(rounds: Rounds, ideal: Rounds) -> Plot:
    figure, (panel,) = panels(1, height_in=3.2)
    panel.plot(ideal.utility[:SHOWN_ROUNDS], ".-", color=ORANGE, label="without loss and wear")
    panel.plot(rounds.utility[:SHOWN_ROUNDS], ".-", color=BLUE, label="with them")
    panel.set(xlabel="Round", ylabel="Aggregator's utility")
    panel.locator_params(axis="x", integer=True)
    legend_beside(panel)
    return Plot("figure-2", "Figure 2. The aggregator's utility under Algorithm 1.", figure)


def _figure_3(rounds: Rounds) -> Plot:
    figure, axes = panels(3, height_in=6.4)
    labels = "(a) Discharge, kWh", "(b) Price per kWh", "(c) EV's utility"
    for panel, values, label in zip(axes, rounds, labels, strict=False):
        panel.set_prop_cycle(color=PALETTE)
        for ev, series in enumerate(values[:SHOWN_ROUNDS].T, start=1):
            panel.plot(series, ".-", label=f"EV {ev}")
        panel.set_ylabel(label)
    axes[-1].set_xlabel("Round")
    axes[-1].locator_params(axis="x", integer=True)
    legend_beside(axes[0])
    caption = "Figure 3. Each EV under Algorithm 1. From round 1 on, (14) gives all one price."
    return Plot("figure-3", caption, figure)


def _figure_4(rounds: Rounds, best: Rounds) -> Plot:
    figure, (panel,) = panels(1, height_in=3.6)
    energy_kwh, price = rounds.discharge_kwh.sum(axis=1), rounds.prices.mean(axis=1)
    panel.plot(energy_kwh, price, ".-", color=BLUE, label="rounds of Algorithm 1")
    panel.plot(energy_kwh[0], price[0], "s", color=GREY, label="initial prices")
    optimum = best.discharge_kwh.sum(), best.prices.mean()
    panel.plot(*optimum, "*", color=ORANGE, markersize=11, label="maximum of (11)")
    panel.set(xlabel="Energy bought, kWh", ylabel="Mean price per kWh")
    legend_beside(panel)
    return Plot("figure-4", "Figure 4. Total energy and mean price, round by round.", figure)
