"""What a report is worth to the bidder over a season, computed without simulation."""

from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple, Self

import numpy as np
from scipy.special import comb as combs
from scipy.special import gammaln

from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.storage.bidder.config import MAX_SEASON_DAYS
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics, daily_accounts, read_report
from evmarkets.envs.storage.bidder.env import report_action
from evmarkets.envs.storage.payments import Prospect, strays

MAX_COUNT_WORK = 100_000_000  # histories of counts, times slots squared
_LOG_FACTORIALS = gammaln(np.arange(MAX_SEASON_DAYS + 1) + 1)


class Season:
    """One report, as the environment reads it from a float32 action, and its terms.

    `truth` is the EV's true distribution, if that is not the one in the keys.
    """

    def __init__(
        self, dynamics: BidderDynamics, distribution: Floats, truth: Floats | None = None
    ) -> None:
        scenario, answers = dynamics.scenario, dynamics.answers
        self.truth = answers.truth if truth is None else truth
        self.windows, self.fines = dynamics.windows, dynamics.fines
        self.action = report_action(distribution, scenario.slots)
        self.report = np.zeros(scenario.slots)
        read_report(self.action.astype(np.float64), self.report)
        self.prospect = Prospect._make(part[0] for part in answers.to(self.report[None]))
        payment, expected = map(float, answers.ev.day_ahead(self.prospect, self.report))
        self.payment = 0.0 if scenario.payments == "none" else payment
        # A day's expected utility before fines, by true and by reported deadline.
        self.utilities = np.zeros((scenario.slots, scenario.slots))
        terms = scenario.missed_deadline_cost, scenario.payments == "full"
        met = answers.met.prospect(self.prospect.dispatch_kwh) if answers.met else self.prospect
        for true, reported in np.ndindex(self.utilities.shape):
            value = met.energy_value[reported]
            revenue, *_, delay = daily_accounts(
                self.payment, expected, value, reported > true, *terms
            )
            self.utilities[true, reported] = revenue - delay

    def unfined_value(self) -> float:
        """The most that the season could earn if there were no fines."""
        return len(self.fines) * float(self.truth @ self.utilities.max(axis=1))

    def earnings(self, departures: Indices) -> float:
        """The expected return, before fines, of always reporting `departures[true deadline]`."""
        daily = self.truth @ self.utilities[np.arange(len(departures)), departures]
        return len(self.fines) * float(daily)

    def expected_fines(self, departures: Indices) -> float:
        frequencies = self.truth @ np.eye(len(departures))[departures]
        return float(
            sum(
                fine * _stray_probability(day, frequencies, self.report, self.windows[day - 1])
                for day, fine in enumerate(self.fines, start=1)
                if fine
            )
        )


def _stray_probability(day: int, frequencies: Floats, report: Floats, window: float) -> float:
    """The probability of (12). Multinomial counts are Poisson counts, given their sum.

    A fine can be so large that rounding errors in 1 − P(within) would outweigh the season. So this
    adds up the probabilities that each slot is the first to stray.
    """
    reach = int(8 * np.sqrt(day)) + 20  # further from the mean lies less than rounding error
    shares = np.minimum(frequencies, 1)[:, None]
    counts = (day * shares).astype(np.int32) + np.arange(-reach, reach)
    whole, outside = counts.clip(0, day), strays(counts, day, report[:, None], window)
    own = np.where(counts == whole, _log_poisson(whole, day * shares), -np.inf)
    rest = _log_poisson(day - whole, day * (1 - shares))
    poisson, certain = np.exp(own), np.exp(_log_poisson(day, day))
    straying, earlier_within = 0.0, 1.0
    for out, within in zip(*np.fft.rfft([poisson * outside, poisson * ~outside]), strict=True):
        straying = straying * (out + within) + earlier_within * out
        earlier_within = earlier_within * within
    total = np.fft.irfft(straying)[int(day - counts[:, 0].sum()) % (2 * reach)]
    alone = (np.exp(own + rest) * outside).sum(axis=1)  # each slot's binomial tails, which limit it
    return min(float(np.clip(total, alone.max(), alone.sum()) / certain), 1.0)


def _log_poisson(count: Indices | int, mean: Floats | int) -> Floats:
    return count * np.log(np.maximum(mean, 1e-300)) - mean - _LOG_FACTORIALS[count]


class Counts(NamedTuple):
    """Numbers every way to have reported each slot so many times, up to the season's length.

    The last slot's count follows from the day, so the ways of one day begin those of the next.
    """

    counts: Indices  # (ways, slots - 1)
    successors: Indices  # (ways, slot that is reported next)
    starts: Indices  # (days + 2,) where each day's ways begin in `best_values`

    @classmethod
    def of(cls, slots: int, days: int) -> Self:
        totals = np.array(list(combinations_with_replacement(range(days + 1), slots - 1)))
        totals = totals[np.argsort(cls._rank(totals))]
        raised = np.arange(slots - 1) >= np.arange(slots)[:, None]
        successors = np.column_stack([cls._rank(totals + rise) for rise in raised])
        starts = np.cumsum([0, *(comb(day + slots - 1, day) for day in range(days + 1))])
        return cls(np.diff(totals, prepend=0), successors, starts)

    @staticmethod
    def fit(slots: int, days: int) -> bool:
        return comb(days + slots, slots) * slots**2 <= MAX_COUNT_WORK

    @staticmethod
    def _rank(totals: Indices) -> Indices:
        """Running totals in the combinatorial number system."""
        places = np.arange(totals.shape[-1])
        return np.rint(combs(totals + places, places + 1)).sum(axis=-1).astype(np.int32)

    def best_values(self, season: Season) -> Floats:
        """For each day and its counts: the best expected return after it, less that day's fine."""
        terms = season.truth, season.report, season.utilities, season.windows, season.fines
        return _backwards(self, *terms)

    def way_of(self, counts: Floats) -> int:
        return int(self._rank(np.cumsum(counts)[:-1].astype(np.int32)))

    def after_each_report(self, values: Floats, days_done: int, ways: Indices) -> Floats:
        """The entries of `best_values` to which one more day can lead, as (ways, slots)."""
        return values[self.starts[days_done + 1] + self.successors[ways]]


@kernel()
def _backwards(
    ways: Counts, truth: Floats, report: Floats, utilities: Floats, windows: Floats, fines: Floats
) -> Floats:
    (counts, successors, starts), slots = ways, len(truth)
    values = np.zeros(starts[-1])
    for day in range(len(fines), -1, -1):
        for way in range(starts[day + 1] - starts[day]):
            value, left = 0.0, day
            for slot in range(slots if day else 0):
                count = counts[way, slot] if slot < slots - 1 else left
                left -= count
                if strays(count, day, report[slot], windows[day - 1]):
                    value = -fines[day - 1]
                    break
            for true in range(slots if day < len(fines) else 0):
                best = -np.inf
                for reported in range(slots):
                    later = values[starts[day + 1] + successors[way, reported]]
                    best = max(best, utilities[true, reported] + later)
                value += truth[true] * best
            values[starts[day] + way] = value
    return values
