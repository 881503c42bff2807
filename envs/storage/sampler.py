"""What a price file and a charging log mean for the slots of a day."""

from datetime import date
from typing import Any, Generic, TypeVar

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.splits import SPLITS, Split
from evmarkets.envs.data.sampling.hourly import HOURS, Hourly, caveats_of, price_days
from evmarkets.envs.data.sampling.keys import ChargingKeys, PriceKeys
from evmarkets.envs.data.sampling.log import Log, Sessions
from evmarkets.envs.data.sampling.pairs import Pairs
from evmarkets.envs.storage.config import MAX_COST_PER_MWH, StorageScenario
from evmarkets.envs.storage.system import KWH_PER_MWH

ScenarioT = TypeVar("ScenarioT", bound=StorageScenario)
WITHOUT_FILES = {
    name: field.default
    for keys in (PriceKeys, ChargingKeys)
    for name, field in keys.model_fields.items()
} | {"first_hour": 0, "slot_hours": None}


class EpisodeSampler(Generic[ScenarioT]):
    """For each split, `costs` holds the generator's and the reserves', as (days, 2, slots).

    With a price file, `dates` holds the date of each of those days.
    """

    def __init__(self, scenario: ScenarioT) -> None:
        self._scenario = scenario
        self._slot_hours = scenario.slot_hours or HOURS / scenario.slots
        self.costs = dict.fromkeys(
            SPLITS, np.array([[scenario.generator_cost, scenario.reserve_cost]])
        )
        if prices := price_days(scenario, MAX_COST_PER_MWH / KWH_PER_MWH):
            prices.note_clock_changes(np.flatnonzero(self._weights().any(axis=1)).tolist())
            self.costs = {s: self._slot_costs(prices, days) for s, days in prices.splits.items()}
        self._prices, self.dates = prices, prices.splits if prices else {}
        self._pairs = Pairs(prices, None)
        log = Log(scenario) if scenario.charging_file else None
        self._distributions = self._deadlines(log) if log else {}
        self.caveats = caveats_of(prices, log)

    def chosen(self, day: date | str) -> tuple[date, Floats]:
        """Any day of the price file, and its costs as (1, 2, slots)."""
        when = self._pairs.chosen(day)
        assert when is not None
        assert self._prices is not None
        return when, self._slot_costs(self._prices, [when])

    def profile(self, split: Split, costs: Floats | None = None) -> ScenarioT:
        """The scenario without files that has a split's deadlines, and its mean costs or these."""
        scenario = self._scenario
        if not scenario.data_files():
            return scenario
        costs = self.costs[split] if costs is None else costs
        generator, reserve = map(tuple, costs.mean(axis=0).tolist())
        keys: dict[str, Any] = {"generator_cost": generator, "reserve_cost": reserve}
        if self._distributions:
            shares = tuple(self._distributions[split].tolist())
            keys["deadline_distributions"] = (shares,) * scenario.fleet_size
        return scenario.model_copy(update=WITHOUT_FILES | keys)

    def _weights(self) -> Floats:
        """(24, slots): from each clock hour's price per kWh to each slot's cost per MWh."""
        scenario = self._scenario
        edges = self._slot_hours * np.arange(scenario.slots + 1)[:, None]
        # Slots past midnight repeat this day's first hours, as the next may be held out.
        starts = (np.arange(HOURS) - scenario.first_hour) % HOURS
        overlaps = np.minimum(edges[1:], starts + 1) - np.maximum(edges[:-1], starts)
        return overlaps.clip(0).T / self._slot_hours * KWH_PER_MWH

    def _slot_costs(self, prices: Hourly, days: list[date]) -> Floats:
        premium = np.subtract(self._scenario.reserve_cost, self._scenario.generator_cost)
        # Rounded, so that equal prices give equal costs whatever the weights.
        generator = (np.array([prices.by_clock(day) for day in days]) @ self._weights()).round(9)
        return np.stack([generator, generator + premium], axis=1)

    def _deadlines(self, log: Log) -> dict[Split, Floats]:
        """The share of sessions that leave in each slot."""
        slots, first = self._scenario.slots, self._scenario.first_hour
        length = slots * self._slot_hours

        def last_slots(sessions: Sessions) -> Floats:
            """Counted from 1. A session that arrives after the day's end waits for the next."""
            arrival = (sessions.arrival_hours - first) % HOURS
            departure = arrival - HOURS * (arrival >= length) + sessions.stay_hours
            return np.ceil(departure / self._slot_hours - 1e-9)

        log.keep(
            lambda sessions: last_slots(sessions) >= 1,
            f"are parked in the {length:g} hours from {first:02}:00 (first_hour and slot_hours)",
        )
        log.note_if_few()
        log.note_share(last_slots(log.every) > slots, "stay past the last slot, and leave then")
        shares = {}
        for split, sessions in log.sessions.items():
            deadlines = np.minimum(last_slots(sessions), slots).astype(int) - 1
            shares[split] = np.bincount(deadlines, minlength=slots) / len(deadlines)
        return shares
