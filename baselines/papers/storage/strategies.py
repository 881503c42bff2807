"""Ways to report and to leave, played side by side through the bidder's dynamics."""

from typing import NamedTuple

import numpy as np

from evmarkets.baselines.storage.bidder.response import overstated
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics
from evmarkets.envs.storage.bidder.env import departure_action, report_action

# A lie that is smaller than the window can last a whole season. At 10,000 days that is 0.03.
LEAST_LIE = 0.1


class Strategy(NamedTuple):
    report: Floats
    departures: Floats  # the probability of reporting each slot, by true deadline


class DailyResults(NamedTuple):
    """Each array has the shape (strategies, seasons, days)."""

    utility: Floats
    fine: Floats
    system_cost: Floats


def honest(truth: Floats) -> Strategy:
    return Strategy(truth, np.eye(len(truth)))


def deviations(truth: Floats, rng: np.random.Generator) -> list[Strategy]:
    """The truth, and later, earlier and random reports, each with several ways to leave."""
    slots = len(truth)
    on_time, at_once = np.eye(slots), np.eye(slots)[[0] * slots]
    lies = overstated(truth, 0.5), (truth + on_time[0]) / 2, rng.dirichlet(np.ones(slots))
    ways: tuple[Floats, ...] = at_once, np.tile(truth, (slots, 1))
    # With a certain deadline, one of these can be the truth itself.
    tried = [Strategy(truth, way) for way in ways if truth @ way.diagonal() < 1 - 1e-9]
    for lie in lies:
        if np.abs(lie - truth).max() >= LEAST_LIE:
            ways = on_time, at_once, np.tile(lie, (slots, 1)), _matching(truth, lie)
            tried += [Strategy(lie, departures) for departures in ways]
    return tried


def _matching(truth: Floats, report: Floats) -> Floats:
    """Departures that follow the report, and so avoid fines, by matching quantile to quantile."""
    true_ends, reported_ends = truth.cumsum()[:, None], report.cumsum()
    starts = np.maximum(true_ends - truth[:, None], reported_ends - report)
    overlap = np.maximum(np.minimum(true_ends, reported_ends) - starts, 0)
    return overlap / np.maximum(truth[:, None], 1e-300)


def play_seasons(
    dynamics: BidderDynamics,
    strategies: list[Strategy],
    seasons: int,
    rng: np.random.Generator,
    others_lie: bool = False,
) -> DailyResults:
    """All strategies meet the same deadlines. Others who lie leave as early as they ever do."""
    scenario, count = dynamics.scenario, len(strategies) * seasons
    days, slots = scenario.season_days, scenario.slots
    uniforms = rng.random((seasons, days, scenario.fleet_size))
    if others_lie:
        uniforms[..., np.arange(scenario.fleet_size) != scenario.bidder] = 0.0
    batch, copies = dynamics.new_batch(count), np.arange(count, dtype=np.int32)
    shared = np.tile(uniforms.reshape(seasons, -1), (len(strategies), 1))
    dynamics.start(batch, copies, shared, "evaluation")
    reports = [report_action(strategy.report, slots) for strategy in strategies]
    actions = np.repeat(reports, seasons, axis=0).astype(np.float64)
    dynamics.advance(batch, copies, actions)

    limits = np.repeat([each.departures.cumsum(axis=1)[:, :-1] for each in strategies], seasons, 0)
    true = dynamics.state_of(batch).deadlines[:, :, scenario.bidder].astype(int)
    ends = [departure_action(slot, due, slots)[-1] for slot, due in np.ndindex(slots, slots)]
    action_for = np.reshape(ends, (slots, slots))  # by reported and true deadline
    names = "revenue", "cost", "fine", "system_cost"
    columns, kept = [dynamics.accounts.index(name) for name in names], np.zeros((days, count, 4))
    for day, deadlines in enumerate(true.T):
        reported = (limits[copies, deadlines] <= rng.random((count, 1))).sum(axis=1)
        actions[:, -1] = action_for[reported, deadlines]
        dynamics.advance(batch, copies, actions)
        kept[day] = batch.accounts[:, columns]
    revenue, cost, fine, system_cost = kept.T.reshape(4, len(strategies), seasons, days)
    return DailyResults(revenue - cost, fine, system_cost)
