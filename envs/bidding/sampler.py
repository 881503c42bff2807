"""The days that a scenario offers: from its keys, or from the user's prices and solar."""

from datetime import date

import numpy as np

from evmarkets.envs.bidding.config import MAX_TARIFF_PER_KWH, BiddingScenario
from evmarkets.envs.bidding.day import BiddingDay, average_day, day_of, with_spreads
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.splits import Split
from evmarkets.envs.data.sampling.hourly import Hourly, caveats_of, price_days, solar_days
from evmarkets.envs.data.sampling.pairs import Pairs


class EpisodeSampler:
    def __init__(self, scenario: BiddingScenario) -> None:
        self._scenario, self._average = scenario, average_day(scenario)
        markup, usual = scenario.prices_markup_per_kwh, float(np.mean(scenario.tariff_per_kwh))
        self._prices = prices = price_days(scenario, MAX_TARIFF_PER_KWH, markup, usual)
        self._solar = solar = solar_days(scenario)
        if solar:
            _to_shares(solar, scenario.solar_rating_kw)
        for hourly in filter(None, (prices, solar)):
            hourly.note_clock_changes()
        self._pairs = Pairs(prices, solar)
        self.caveats = caveats_of(prices, solar)

    def draw(
        self, split: Split, rng: np.random.Generator, wanted: date | str | None = None
    ) -> tuple[BiddingDay, date | None]:
        """An episode's day, and its date in the files. The spreads apply on top of those."""
        mean, when, draws = self.draw_parts(split, rng, wanted)
        day = with_spreads(self._scenario, mean, draws)
        return day._replace(need_kwh=float(day.need_kwh)), when

    def draw_parts(
        self, split: Split, rng: np.random.Generator, wanted: date | str | None = None
    ) -> tuple[BiddingDay, date | None, Floats]:
        """The day before its spreads, its date, and the draws for `with_spreads`."""
        keys, day = self._scenario, self._average
        when = self._pairs.draw(split, rng, self._pairs.chosen(wanted))
        if when:
            tariff, shape = np.array(keys.tariff_per_kwh), np.array(keys.solar_shape)
            if self._prices:
                tariff = self._prices.by_clock(when)
            if self._solar:
                shape = self._solar.by_clock(self._pairs.solar_date(when, split))
            day = day_of(keys, tariff, shape)
        return day, when, rng.uniform(-1, 1, 3)


def _to_shares(solar: Hourly, rating_kw: float | None) -> None:
    """Turn output into shares of capacity. `with_spreads` cuts what is above it."""
    rating_kw = rating_kw or solar.rating_kw or float(solar.training_values().max())
    if above := sum(int((kw > rating_kw).sum()) for kw in solar.values.values()):
        solar.note(
            f"Output is above the {rating_kw:.4g} kW that stands for pv_mw (solar_rating_kw) in "
            f"{above:,} of its hours, and is cut there."
        )
    solar.rescale(1 / rating_kw)
