"""The days that a scenario offers: drawn from its keys, or from the user's prices and log."""

import hashlib
from datetime import date

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.splits import Split
from evmarkets.envs.data.sampling.hourly import HOURS, caveats_of, price_days
from evmarkets.envs.data.sampling.log import Log, Sessions
from evmarkets.envs.data.sampling.pairs import Pairs
from evmarkets.envs.reservation.config import MAX_PRICE_PER_KWH, ReservationScenario
from evmarkets.envs.reservation.day import Drivers, ReservationDay, day_of
from evmarkets.envs.reservation.drivers import Generators, draw_day, draw_drivers, fitted_stays
from evmarkets.envs.reservation.prices import PriceSteps
from evmarkets.envs.reservation.supply import Supply, supply_for

USUAL_FIRST_HOUR = 8


class EpisodeSampler:
    """Samplers are equal if their keys and their data are, so baselines cache plans by them."""

    def __init__(self, scenario: ReservationScenario) -> None:
        self.scenario = scenario
        log = Log(scenario) if scenario.charging_file else None
        self.first_hour = _first_hour(scenario, log)
        self._hours = ((self.first_hour + np.arange(scenario.slots)) % HOURS).tolist()
        usual = float(np.mean(scenario.day_ahead_per_kwh))
        self._prices = prices = price_days(
            scenario, MAX_PRICE_PER_KWH, scenario.prices_markup_per_kwh, usual, self._hours
        )
        if prices:
            prices.note_clock_changes(self._hours)
        self._pairs = Pairs(prices, None)
        self._sessions = self._in_service(log) if log else {}
        self._supplies: dict[date | None, Supply] = {}
        self.caveats = caveats_of(prices, log)
        if scenario.prices_vary and not (scenario.drivers_vary or scenario.show_drivers):
            self.caveats.append(
                "As prices change from day to day, the reference `milp` plays the best plan of a "
                "short search, which is not proved optimal. Scores may be too high, and can pass "
                "1. Set prices_day for one day that `solve` can prove."
            )
        energy_kwh = fitted_stays(scenario, self._sessions["training"])[2].mean() if log else None
        self.price_steps = PriceSteps(scenario, energy_kwh)

        digest = hashlib.sha256(repr(prices and prices.dates).encode())
        columns = [column for sessions in self._sessions.values() for column in sessions]
        for numbers in (*(prices.values.values() if prices else ()), *columns):
            digest.update(numbers.tobytes())
        self._identity = scenario, self.first_hour, digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EpisodeSampler) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def episode(
        self, split: Split, rng: np.random.Generator, day: date | str | None = None
    ) -> tuple[ReservationDay, date | None]:
        """An episode's day, and the date of its prices. Choosing that leaves the drivers alone."""
        drivers, (when,) = self.episodes(split, [rng], day)
        return day_of(self.scenario, self.supply(when), *drivers), when

    def episodes(
        self, split: Split, rngs: Generators, day: date | str | None = None
    ) -> tuple[Drivers, list[date | None]]:
        """The drivers and the date of an episode for each generator."""
        chosen = self._pairs.chosen(day)
        dates = [self._pairs.draw(split, rng, chosen) for rng in rngs]
        if not self.scenario.drivers_vary:
            rngs = [np.random.default_rng(self.scenario.day_seed) for _ in rngs]
        return draw_drivers(self.scenario, rngs, self.sessions(split)), dates

    def only_day(self) -> ReservationDay:
        """Where days do not vary, the one that every split and seed gives."""
        return self.episode("training", np.random.default_rng(0))[0]

    def sample(self, rng: np.random.Generator) -> ReservationDay:
        """New drivers, on the data of training days. An episode under way is untouched."""
        supply = self.supply(self._pairs.draw("training", rng))
        return draw_day(self.scenario, supply, rng, self.sessions("training"))

    def sessions(self, split: Split) -> Sessions | None:
        """With a log, those that a split's drivers are drawn from."""
        return self._sessions.get(split)

    def supply(self, when: date | None) -> Supply:
        if when not in self._supplies:
            self._supplies[when] = supply_for(self.scenario, self._day_ahead_per_kwh(when))
        return self._supplies[when]

    def _day_ahead_per_kwh(self, when: date | None) -> Floats:
        if self._prices and when:
            # Service past midnight repeats this day's first hours, as the next may be held out.
            return self._prices.by_clock(when)[self._hours]
        return np.array(self.scenario.day_ahead_per_kwh)

    def _in_service(self, log: Log) -> dict[Split, Sessions]:
        """The sessions that arrive during service, with hours counted from its start."""
        scenario, first = self.scenario, self.first_hour

        def shifted(sessions: Sessions) -> Sessions:
            return sessions._replace(arrival_hours=(sessions.arrival_hours - first) % HOURS)

        log.keep(
            lambda sessions: shifted(sessions).arrival_hours < scenario.slots,
            f"arrive in the {scenario.slots} hours from {first:02}:00 (slots and first_hour)",
        )
        log.note_if_few()
        every = shifted(log.every)
        _, stay_hours, energy_kwh = fitted_stays(scenario, every)
        log.note_share(
            stay_hours < every.stay_hours, "stay past the end of service, and leave then"
        )
        log.note_share(
            energy_kwh < every.energy_kwh,
            "take more than a socket gives in their stay, and get only that",
        )
        return {split: shifted(sessions) for split, sessions in log.sessions.items()}


def _first_hour(scenario: ReservationScenario, log: Log | None) -> int:
    if scenario.first_hour is not None:
        return scenario.first_hour
    if log is None:
        return USUAL_FIRST_HOUR
    counts = log.sessions["training"].per_clock_hour()
    served = sum(np.roll(counts, -slot) for slot in range(scenario.slots))
    # Among equals, start with the most arrivals, so that stays are cut the least.
    return int(np.lexsort((-counts, -np.asarray(served)))[0])
