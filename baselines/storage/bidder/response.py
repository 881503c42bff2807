"""The bidder's best response: a search over reports, each with its best way to leave."""

from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from evmarkets.baselines.storage.bidder.proof import Reports
from evmarkets.baselines.storage.bidder.season import Counts, Season
from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics

MAX_REPORTS = 2000
MAX_SOLVED_REPORTS = 50  # where each needs its own solve of (9)
_TIE = 1e-9


def overstated(truth: Floats, share: float) -> Floats:
    """The truth, with this share of it moved to the last slot."""
    return (1 - share) * truth + share * np.eye(len(truth))[-1]


class Response:
    """The best plan among those tried. `season` is None if that is to stay out.

    Where fines link the days and their counts are too many to list, the search is `restricted`
    to overstating and then leaving truthfully. For a type that was `drawn`, it covers every report
    where it can, and `bound` then limits any policy's expected return.
    """

    def __init__(self, dynamics: BidderDynamics, drawn: Floats | None = None) -> None:
        (slots, days), fined = dynamics.shape, bool(dynamics.fines.any())
        self._slots, truth = slots, dynamics.answers.truth if drawn is None else drawn
        self.restricted = fined and not Counts.fit(slots, days)
        self.bound: float | None = None
        if drawn is not None and (every := every_report(dynamics.scenario)):
            self.counts: Counts | None = every.counts
            best, bound = _best_report(dynamics.scenario, truth.tobytes())
            self.report_grid, self.bound, reports = 0, max(bound, 0.0), [best]
        else:
            self.counts = Counts.of(slots, days) if fined and not self.restricted else None
            self.report_grid = 0 if self.restricted else _report_grid(dynamics)
            reports = [overstated(truth, tenths / 10) for tenths in range(11)]
        if steps := self.report_grid:
            totals = list(combinations_with_replacement(range(steps + 1), slots - 1))
            reports += list(np.diff(totals, prepend=0, append=steps) / steps)
        self.reports_tried, self.value = len(reports), 0.0
        self.season: Season | None = None
        for season in (Season(dynamics, report, truth) for report in reports):
            if season.unfined_value() > self.value + _TIE:
                value = self._value_of(season)
                if value > self.value + _TIE:
                    self.season, self.value = season, value
        if self.counts and self.season:
            self._values = self.counts.best_values(self.season)

    def departure(self, deadline: int, counts: Floats) -> int:
        way = self.counts.way_of(counts) if self.counts else 0
        return int(self.departures(int(counts.sum()), np.array([way]))[0, deadline])

    def departures(self, days_done: int, ways: Indices) -> Indices:
        """The best slot to report, as (ways, true deadline).

        Among equals it is the nearest to the truth, or the earlier.
        """
        slots = np.arange(self._slots, dtype=np.int32)
        if self.restricted or self.season is None:
            return slots[None]
        worth = self.season.utilities[None]
        if self.counts:
            worth = worth + self.counts.after_each_report(self._values, days_done, ways)[:, None]
        best = worth >= worth.max(axis=2, keepdims=True) - _TIE
        return np.where(best, abs(slots - slots[:, None]), self._slots).argmin(axis=2)

    def _value_of(self, season: Season) -> float:
        if self.restricted:
            on_time = np.arange(len(season.truth), dtype=np.int32)
            return season.earnings(on_time) - season.expected_fines(on_time)
        if self.counts:
            return float(self.counts.best_values(season)[0])
        return season.unfined_value()


def _report_grid(dynamics: BidderDynamics) -> int:
    """`report_grid`, or the highest value below it that gives few enough reports."""
    most = MAX_SOLVED_REPORTS if dynamics.answers.table is None else MAX_REPORTS
    slots, finest = dynamics.scenario.slots, dynamics.scenario.report_grid
    return next(steps for steps in range(finest, 0, -1) if comb(steps + slots - 1, steps) <= most)


@lru_cache(maxsize=8)
def every_report(scenario: BidderScenario) -> Reports | None:
    """The search over all reports, if it serves this market."""
    dynamics = BidderDynamics(scenario)
    serves = dynamics.fines.any() and Reports.fit(*dynamics.shape) and dynamics.answers.table
    return Reports.of(dynamics) if serves else None


@lru_cache(maxsize=4096)  # scores play the same seasons again and again
def _best_report(scenario: BidderScenario, truth: bytes) -> tuple[Floats, float]:
    every = every_report(scenario)
    assert every is not None
    return every.best(np.frombuffer(truth))


@lru_cache(maxsize=4)
def best_response(scenario: BidderScenario) -> Response:
    return Response(BidderDynamics(scenario))
