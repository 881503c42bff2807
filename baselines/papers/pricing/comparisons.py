"""The kinds of trend that the paper reads from its figures, each judged on a sweep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evmarkets.baselines.papers.pricing import paired
from evmarkets.baselines.papers.pricing.paired import mean
from evmarkets.baselines.papers.pricing.sweep import BATTERIES_KWH, Sweep
from evmarkets.envs.core.arrays import Floats

PEAK_MARKUP = 1.5
PEAK_WITHIN = 0.25  # the text names markups in steps of 0.5


class Judged(NamedTuple):
    computed: str
    holds: bool | None
    rule: str


def each_battery(judge: Callable[..., Judged], *measures: Floats) -> Judged:
    """A trend must hold with both batteries."""
    found = list(map(judge, *measures))
    texts = (
        f"{kwh:g} kWh battery: {one.computed}"
        for kwh, one in zip(BATTERIES_KWH, found, strict=True)
    )
    return Judged("; ".join(texts), paired.every(one.holds for one in found), found[0].rule)


def above(higher: Floats, lower: Floats) -> Judged:
    """For two measures of the same days."""
    return Judged(_against(higher, lower), paired.exceeds(higher, lower), paired.EXCEEDS)


def not_above(days: Floats, limit: Floats) -> Judged:
    exceeds = paired.exceeds(days, limit)
    rule = f"fails if a gap shows: {paired.EXCEEDS}"
    return Judged(_against(days, limit), None if exceeds is None else not exceeds, rule)


def above_throughout(higher: Floats, lower: Floats) -> Judged:
    """For two curves over the markups."""
    text = _against(paired.over_markups(higher), paired.over_markups(lower))
    text += " on average"
    if opposite := list(map(paired.exceeds, lower, higher)).count(True):
        text += f", and the other way round at {opposite} of {len(higher)} markups"
    return Judged(text, paired.exceeds_throughout(higher, lower), paired.THROUGHOUT)


def little(change: Floats, level: Floats) -> Judged:
    text = f"{mean(change):.3g} ± {paired.margin(change):.2g} on a level of {mean(level):.4g}"
    return Judged(text, paired.is_little(change, level), paired.STAYS_NEAR)


class Trends:
    """Each method judges one curve of a sweep, (markups, days)."""

    def __init__(self, sweep: Sweep) -> None:
        self.markups = sweep.markups
        self.at = sweep.markups.index

    def rises(self, curve: Floats) -> Judged:
        return Judged(self._course(curve), paired.rises(curve), paired.THROUGHOUT)

    def falls(self, curve: Floats) -> Judged:
        return Judged(self._course(curve), paired.rises(-curve), paired.THROUGHOUT)

    def rises_up_to_one(self, curve: Floats) -> Judged:
        return self.rises(curve[: self.at(1.0) + 1])

    def steady_up_to_one(self, curve: Floats) -> Judged:
        return little(curve[self.at(1.0)] - curve[0], curve[0])

    def steady_up_to_half(self, curve: Floats) -> Judged:
        return little(curve[self.at(0.5)] - curve[0], curve[0])

    def ends_above_one(self, curve: Floats) -> Judged:
        return above(curve[-1], curve[self.at(1.0)])

    def ends_below_one(self, curve: Floats) -> Judged:
        return above(curve[self.at(1.0)], curve[-1])

    def falls_faster_past_peak(self, curve: Floats) -> Judged:
        return above(curve[self.at(1.5)] - curve[self.at(2.5)], curve[0] - curve[self.at(1.0)])

    def has_peak(self, curve: Floats) -> Judged:
        best = int(curve.mean(axis=1).argmax())
        holds = paired.every(paired.exceeds(curve[best], curve[end]) for end in (0, -1))
        return Judged(self._course(curve), holds, f"the top against each end: {paired.EXCEEDS}")

    def peaks_as_published(self, curve: Floats) -> Judged:
        return self._best_between(curve, PEAK_MARKUP - PEAK_WITHIN, PEAK_MARKUP + PEAK_WITHIN)

    def balances_as_published(self, profit: Floats, surplus: Floats) -> Judged:
        return self._best_between(profit * surplus, 0.5, PEAK_MARKUP)

    def _best_between(self, curve: Floats, low: float, high: float) -> Judged:
        markups, means = np.array(self.markups), curve.mean(axis=1)
        inside = (low <= markups) & (markups <= high)
        within, beyond = (curve[side][means[side].argmax()] for side in (inside, ~inside))
        return Judged(
            f"best at β = {markups[means.argmax()]:g}",
            not_above(beyond, within).holds,
            f"fails if a markup outside {low:g} to {high:g} does better: {paired.EXCEEDS}",
        )

    def _course(self, curve: Floats) -> str:
        """The ends of a curve, and its lowest and highest points."""
        means = np.array(list(map(mean, curve)))
        known = np.nan_to_num(means)
        shown = sorted({0, int(known.argmin()), int(known.argmax()), len(means) - 1})
        return ", ".join(f"{means[index]:z.4g} at β = {self.markups[index]:g}" for index in shown)


def _against(first: Floats, second: Floats) -> str:
    gap = first - second
    return (
        f"{mean(first):z.4g} against {mean(second):z.4g} "
        f"(gap {mean(gap):z.3g} ± {paired.margin(gap):.2g})"
    )
