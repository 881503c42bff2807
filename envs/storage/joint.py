"""The operator's answer when every EV reports: the dispatch (9), and each EV's terms under it.

`reports` has a row for each EV, which is all zero for one that stays out.
"""

from functools import lru_cache

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics
from evmarkets.envs.storage.fleet import Fleet
from evmarkets.envs.storage.payments import Participant, Prospect
from evmarkets.envs.storage.program import best_dispatch
from evmarkets.envs.storage.reports import Answers, answers_for
from evmarkets.envs.storage.system import System

_TRUTHFUL = 1e-6  # a report this near the truth differs only by an action's rounding


class Settled(Answers):
    """One EV's terms under a dispatch that has been fixed."""

    def __init__(self, ev: Participant, truth: Floats, prospect: Prospect) -> None:
        self.system, self.ev, self.truth, self._prospect = ev.system, ev, truth, prospect

    def to(self, reports: Floats) -> Prospect:
        return Prospect._make(np.tile(part, (len(reports), 1)) for part in self._prospect)


def as_reported(scenario: BidderScenario, reports: Floats) -> Fleet:
    """An EV that stays out keeps its place, with no battery."""
    present = reports.sum(axis=1) > 0
    distributions = np.where(present[:, None], reports, scenario.distributions)
    return Fleet(scenario.tiers_kwh * present[:, None], distributions)


def _capacities_kwh(scenario: BidderScenario, fleet: Fleet) -> Floats:
    """The key `capacity_kwh` for this fleet. A sum over its tiers could be off by rounding."""
    return scenario.capacities_kwh * fleet.tiers_kwh.any(axis=1)


def may_sample(scenario: BidderScenario) -> bool:
    """Whether some EV's others have too many outcomes, once they report every slot as possible."""
    tiers_kwh, most = scenario.tiers_kwh, scenario.most_outcomes(scenario.slots)
    anywhen = np.full((scenario.fleet_size - 1, scenario.slots), 1 / scenario.slots)
    return any(
        Fleet(np.delete(tiers_kwh, ev, axis=0), anywhen).has_more_outcomes(most)
        for ev in np.unique(tiers_kwh, axis=0, return_index=True)[1]
    )


def seen_by(ev: int, scenario: BidderScenario, fleet: Fleet) -> BidderScenario:
    """The scenario in which this EV is the bidder, and the others are as they are in `fleet`."""
    capacities_kwh, distributions = _capacities_kwh(scenario, fleet), fleet.distributions.copy()
    capacities_kwh[ev], distributions[ev] = scenario.capacities_kwh[ev], scenario.distributions[ev]
    keys = {"bidder": ev, "capacity_kwh": tuple(capacities_kwh.tolist())}
    keys["deadline_distributions"] = tuple(map(tuple, distributions.tolist()))
    return scenario.model_copy(update=keys)


def dynamics_for_each(scenario: BidderScenario, reports: Floats) -> dict[int, BidderDynamics]:
    """The single bidder's dynamics, for each EV that takes part."""
    capacities_kwh = tuple(_capacities_kwh(scenario, as_reported(scenario, reports)).tolist())
    return {
        ev: BidderDynamics(
            scenario.model_copy(update={"bidder": ev, "capacity_kwh": capacities_kwh}),
            answers=answers,
        )
        for ev, answers in _settle(scenario, reports.tobytes()).items()
    }


@lru_cache(maxsize=8)
def _settle(scenario: BidderScenario, report_bytes: bytes) -> dict[int, Settled]:
    reports = np.frombuffer(report_bytes).reshape(-1, scenario.slots)
    present = np.flatnonzero(reports.any(axis=1)).tolist()
    if not present:
        return {}
    system, fleet = System.of(scenario), as_reported(scenario, reports)
    most = scenario.most_outcomes(scenario.slots)
    truths = scenario.distributions
    lies = abs(reports - truths).max(axis=1)
    first = max(present, key=lies.__getitem__)

    if lies[first] <= _TRUTHFUL and len(present) == len(reports):
        return _all_truthful(scenario, reports)
    if (np.delete(lies, first) <= _TRUTHFUL).all():
        # This is the single bidder's market, so ties and samples must fall as they do there.
        answers = answers_for(scenario.model_copy(update={"bidder": first}))
        lead, dispatch_kwh = answers.ev, answers.to(reports[[first]]).dispatch_kwh[0]
    else:
        lead = Participant(system, fleet.without(first).outcomes(most), fleet.tiers_kwh[first])
        outcomes = lead.others.with_ev(lead.tiers_kwh, reports[first])
        dispatch_kwh = best_dispatch(system, outcomes, lead.plan_without.dispatch_kwh).dispatch_kwh

    kinds = fleet.kinds()  # EVs with equal batteries, valuations and reports share one solve
    terms = {kinds[first]: (lead, lead.prospect(dispatch_kwh))}
    for kind in {kinds[ev] for ev in present} - set(terms):
        others = fleet.without(kind).outcomes(most)
        own = Participant(system, others, fleet.tiers_kwh[kind], dispatch_kwh)
        terms[kind] = own, own.prospect(dispatch_kwh)
    return {ev: Settled(terms[kinds[ev]][0], truths[ev], terms[kinds[ev]][1]) for ev in present}


def _all_truthful(scenario: BidderScenario, reports: Floats) -> dict[int, Settled]:
    """Each EV is in the single bidder's market, and gets the dispatch that it would get there.

    Those differ only where dispatches tie, or where each EV has its own sample of the others.
    """
    settled: dict[int, Settled] = {}
    kinds = Fleet.of(scenario).kinds()
    for ev, report in enumerate(reports):
        # An EV that is just like the one before it has the same others, in the same order.
        alike = ev and kinds[ev] == kinds[ev - 1] and np.array_equal(report, reports[ev - 1])
        if alike and not settled[ev - 1].ev.others.sampled:
            settled[ev] = settled[ev - 1]
        else:
            answers = Answers(scenario.model_copy(update={"bidder": ev}))
            prospect = answers.ev.prospect(answers.dispatch_for(report))
            settled[ev] = Settled(answers.ev, answers.truth, prospect)
    return settled
