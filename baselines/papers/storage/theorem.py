"""Lemma 1 and Theorem 1. They are limits, so the second half of a long season stands in for one."""

from typing import Any, NamedTuple

import numpy as np

from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup, self_check, statement
from evmarkets.baselines.papers.storage.markets import EQUAL, bidder_scenario, first_evs
from evmarkets.baselines.papers.storage.strategies import (
    LEAST_LIE,
    deviations,
    honest,
    play_seasons,
)
from evmarkets.baselines.storage.bidder.mechanisms import Overstate, Truthful
from evmarkets.envs.core.arrays import Flags, Floats
from evmarkets.envs.core.drawing import BLUE, ORANGE, legend_beside, panels
from evmarkets.envs.core.statistics import standard_error
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics
from evmarkets.envs.storage.bidder.env import StorageBidderEnv
from evmarkets.envs.storage.program import best_dispatch

MARKETS, SEASONS = 6, 8
ERRORS = 4  # standard errors; wide, since dozens of means are compared
FINED_SHARE = 0.05
SEASON_LENGTHS = (10, 20, 30, 45, 60, 80, 100, 150, 250, 365)
A_AMONG_D = {"deadline_distributions": ["A", "D", "D", "D"]}
# The season, the window, the fines and J_m are ours, so no sample can count against the theorem.
_A_LIMIT: dict[str, Any] = {
    "reason": "The result is a limit for a large enough J_m. Our season is finite, and its window, "
    "fines and J_m are our own.",
    "cause": "our-assumption",
}


class Trial(NamedTuple):
    """One market. Utilities are daily means over the second half of each season."""

    truthful: Floats  # (seasons,)
    gains: Floats  # over the truth: (deviations, seasons)
    distinct: Flags  # the deviations that report the truth, or one with another q*, as in (19)
    cost_gap: Floats | None  # the best strategy's mean cost less q*, and its standard error
    saving_gaps: Floats  # on each unfined truthful day, the utility less the saving in q*


def lemma_1(setup: Setup) -> Findings:
    """Profile E is left out: its deadline is certain, so it could never be fined."""
    rng, fines = np.random.default_rng(0), []
    alone = first_evs(setup, 1) | {"bidder": 0}
    for profile in "A" if setup.small else "ABCD":
        dynamics = _long_season(setup, deadline_distributions=[profile], **alone)
        seasons = 20 if setup.small else 100
        fines.append(play_seasons(dynamics, [honest(dynamics.answers.truth)], seasons, rng).fine[0])
    fined = np.concatenate(fines) > 0
    late = _second_half(fined).any(axis=1)
    last = np.flatnonzero(fined.any(axis=0)).max(initial=-1) + 1
    claim = statement(
        "Lemma 1: a truthful EV's fines average to zero",
        "almost surely, since they end",
        f"of {len(fined)} seasons of {fined.shape[1]:,} days, {fined.any(axis=1).sum()} have a "
        f"fine and {late.sum()} have one in the second half"
        + (f"; the latest is on day {last:,}" if last else ""),
        bool(late.mean() <= FINED_SHARE) if dynamics.fines.any() else None,
        rule=f"at most {FINED_SHARE:.0%} of seasons have a fine in their second half",
        **_A_LIMIT,
    )
    return Findings([claim])


def theorem_1(setup: Setup) -> Findings:
    """The first market has an EV of profile A among three of D, and the rest have random fleets."""
    rng, table, trials = np.random.default_rng(1), setup.scenario(BidderScenario), []
    for market in range(2 if setup.small else MARKETS):
        drawn = rng.dirichlet(np.full(table.slots, 2.0), table.fleet_size).tolist()
        dynamics = _long_season(setup, {"deadline_distributions": drawn} if market else A_AMONG_D)
        trials.append(_trial(dynamics, rng, others_lie=bool(market % 2)))
    days = dynamics.scenario.season_days
    where = f"in {len(trials)} markets, over {SEASONS} seasons of {days:,} days"
    gains = np.concatenate([trial.gains for trial in trials])
    distinct = gains[np.concatenate([trial.distinct for trial in trials])]
    truthful = np.array([trial.truthful for trial in trials])
    decided = f"by more than {ERRORS} standard errors"
    return Findings(
        [
            statement(
                "Theorem 1(1): telling the truth is a dominant strategy",
                "no strategy has a higher long-run utility",
                f"the best of {len(gains)} deviations gains {_best(gains)} a day, {where}",
                _all_below(gains, EQUAL),
                rule=f"each gain is below ${EQUAL:g}, {decided}; a false report is off by at least "
                f"{LEAST_LIE} in some slot",
                **_A_LIMIT,
            ),
            statement(
                "Theorem 1(2): it is the only dominant strategy",
                "under (19), a false report or lying on a share of days earns less",
                f"the best of {len(distinct)} such deviations gains {_best(distinct)} a day",
                _all_below(distinct, -EQUAL),
                rule=f"each loses over ${EQUAL:g}, {decided}",
                **_A_LIMIT,
            ),
            statement(
                "Theorem 1(3): telling the truth is individually rational",
                "its long-run utility is at least 0",
                f"at least {truthful.mean(axis=1).min():.4f} a day, {where}",
                _all_below(-truthful, EQUAL),
                rule=f"above −${EQUAL:g} in each market, {decided}",
                **_A_LIMIT,
            ),
            _efficiency(trials),
            self_check(_daily_saving(trials)),
        ]
    )


def season_length(setup: Setup) -> Findings:
    lengths, utilities = SEASON_LENGTHS[2::7] if setup.small else SEASON_LENGTHS, []
    for days in lengths:
        env = StorageBidderEnv(bidder_scenario(setup, A_AMONG_D, season_days=days))
        utilities.append([kind(env).solve(100).value / days for kind in (Truthful, Overstate)])
    truthful, overstating = np.transpose(utilities)
    gains = dict(zip(lengths, overstating - truthful, strict=True))
    claim = statement(
        "Theorem 1(1), as the season grows: overstating one's stay stops paying",
        "it gains nothing in the limit; the paper claims nothing for a short season",
        f"it gains {gains[30]:+.4f} a day over 30 days, and {gains[365]:+.4f} over 365",
        True if gains[365] <= EQUAL else None,
        rule=f"the expected gain over 365 days is at most ${EQUAL:g}",
        **_A_LIMIT,
    )
    figure, (panel,) = panels(1, height_in=3.8)
    panel.set_xscale("log")
    panel.set_yscale("symlog", linthresh=0.1, linscale=2)
    panel.plot(lengths, truthful, "o-", color=BLUE, label="truthful")
    panel.plot(lengths, overstating, "s-", color=ORANGE, label="overstate")
    panel.set(xlabel="Days in the season", ylabel="Expected utility, $ a day")
    panel.set_xticks(lengths, map(str, lengths))
    panel.yaxis.set_major_formatter("{x:g}")
    panel.minorticks_off()
    legend_beside(panel)
    caption = (
        "Not in the paper. An EV of profile A among three of profile D moves "
        f"{env.scenario.overstatement:g} of its report to the last slot, and leaves truthfully. "
        "The scale is linear within ±0.1, and logarithmic beyond."
    )
    return Findings([self_check(claim)], [Plot("season-length", caption, figure)])


def _long_season(
    setup: Setup, base: dict[str, Any] | None = None, /, **swept: Any
) -> BidderDynamics:
    keys = {"season_days": 2000 if setup.small else 10_000, **(base or {})}
    return BidderDynamics(bidder_scenario(setup, keys, **swept))


def _trial(dynamics: BidderDynamics, rng: np.random.Generator, others_lie: bool) -> Trial:
    truth, ev = dynamics.answers.truth, dynamics.answers.ev
    strategies = [honest(truth), *deviations(truth, rng)]
    days = play_seasons(dynamics, strategies, SEASONS, rng, others_lie)
    utilities = _second_half(days.utility).mean(axis=-1)
    # Solved afresh, since the payments come from a table of dispatches.
    least_cost, *reported_costs = (
        best_dispatch(ev.system, ev.others.with_ev(ev.tiers_kwh, strategy.report)).cost
        for strategy in strategies
    )
    distinct = [
        strategy.report is truth or abs(cost - least_cost) > EQUAL
        for strategy, cost in zip(strategies[1:], reported_costs, strict=True)
    ]
    means = utilities.mean(axis=1)
    costs = days.system_cost[np.argmax(means >= means.max() - EQUAL)]
    cost_gap = np.array([costs.mean() - least_cost, standard_error(costs)])
    saving = best_dispatch(ev.system, ev.others).cost - least_cost
    return Trial(
        utilities[0],
        utilities[1:] - utilities[0],
        np.array(distinct, bool),
        None if others_lie or ev.others.sampled else cost_gap,
        days.utility[0][days.fine[0] == 0] - saving,
    )


def _second_half(daily: Any) -> Any:
    return daily[..., daily.shape[-1] // 2 :]


def _best(gains: Floats) -> str:
    return f"{gains.mean(axis=1).max(initial=-np.inf):+.4f}"


def _all_below(samples: Floats, limit: float) -> bool | None:
    """Whether each row's mean is below the limit. None if the samples cannot tell."""
    means, margins = samples.mean(axis=1), ERRORS * np.array([*map(standard_error, samples)])
    if (means - margins >= limit).any():
        return False
    return True if len(means) and (means + margins < limit).all() else None


def _efficiency(trials: list[Trial]) -> Claim:
    gaps, errors = np.reshape([t.cost_gap for t in trials if t.cost_gap is not None], (-1, 2)).T
    return statement(
        "Theorem 1(4): under dominant strategies the average cost is the optimum q*",
        "they are equal in the long run",
        f"under the EV's best strategy they are at most {np.abs(gaps).max(initial=0):.5f} apart in "
        f"{len(gaps)} markets, with standard errors up to {errors.max(initial=0):.5f}",
        bool((np.abs(gaps) <= ERRORS * errors + EQUAL).all()) if len(gaps) else None,
        rule=f"within {ERRORS} standard errors in each market whose other EVs are truthful",
        **_A_LIMIT,
    )


def _daily_saving(trials: list[Trial]) -> Claim:
    """An identity of (10) and (16), so it tests only that we have coded them."""
    gaps = np.abs(np.concatenate([trial.saving_gaps for trial in trials]))
    return statement(
        "Equation (30), day by day: an unfined truthful EV earns what it saves the system",
        "q* without it less q* with it",
        f"at most {gaps.max(initial=0):.1e} apart on {len(gaps):,} days in {len(trials)} markets",
        bool(gaps.max() <= EQUAL) if len(gaps) else None,
        rule=f"on every day, to ${EQUAL:g}",
    )
