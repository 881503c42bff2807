"""Many copies of the market, stepped by one compiled call."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.copies import Copies
from evmarkets.envs.core.splits import Split
from evmarkets.envs.reservation.booking import Book, Loads, empty_book, run_step
from evmarkets.envs.reservation.day import ReservationDay, arrange, day_in, empty_days
from evmarkets.envs.reservation.drivers import Generators
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.kernels import uncounted
from evmarkets.envs.reservation.observation import added_discounts, given_entries, observe
from evmarkets.envs.reservation.prices import Prices
from evmarkets.envs.reservation.settlement import Flow, empty_flow
from evmarkets.envs.reservation.supply import Supply

_DRIVERS_AT_ONCE = 8192  # in one draw of many days, so that its arrays stay in the cache


class ReservationCopies(Copies[ReservationEnv]):
    """Days are the rows of a stack. Copies that play the same day share its row."""

    def __init__(self, env: ReservationEnv, count: int) -> None:
        super().__init__(env, count)
        scenario, slots = env.scenario, env.scenario.slots
        rows, first = count if scenario.days_vary else 1, env.sampler.only_day()
        parts: tuple[Any, ...] = first.supply
        supplies = Supply._make(
            np.repeat(part[None], rows, axis=0) if np.ndim(part) else part for part in parts
        )
        self._days = empty_days(scenario, supplies, rows, scenario.drivers)
        self._given = np.tile(given_entries(scenario, first), (rows, 1))
        self._dates = np.full(rows, None)  # as an info has them
        self._row_of = np.zeros(count, np.int32)

        self._step_hours = np.array(scenario.step_hours)
        self._books = Book(*(np.tile(part, (count, 1)) for part in empty_book(scenario.drivers)))
        self._steps, self._events_played = np.zeros((2, count), np.int64)
        self._posted = np.zeros((count, len(self._step_hours) - 1, 1 + slots))  # tariff, then fees
        self._totals = np.zeros_like(self.accounts)
        self._loads_kwh, self._discounts = np.zeros((count, 2 * slots)), np.zeros((count, slots))
        if not scenario.days_vary:
            self._draw("training", [np.random.default_rng(0)], np.zeros(1, np.int32))

    @classmethod
    def numbers_per_copy(cls, env: ReservationEnv) -> int:
        scenario = env.scenario
        day = scenario.drivers * (8 + scenario.slots + scenario.sockets) + 25 * scenario.slots
        state = 4 * scenario.drivers + len(scenario.step_hours) * (1 + scenario.slots)
        return day * scenario.days_vary + state + super().numbers_per_copy(env)

    def start(self, copies: Indices, options: Mapping[str, Any]) -> None:
        if self.env.scenario.days_vary:
            rngs, groups = zip(*self.sharing_a_draw(copies), strict=True)
            free = np.ones(self.count, np.bool_)
            free[np.delete(self._row_of, copies)] = False
            rows = np.flatnonzero(free)[: len(rngs)].astype(np.int32)
            members = [copy for group in groups for copy in group]
            self._row_of[members] = np.repeat(rows, [*map(len, groups)])
            at_once = max(_DRIVERS_AT_ONCE // max(self.env.scenario.drivers, 1), 1)
            for at in range(0, len(rows), at_once):
                self._draw(options["split"], rngs[at : at + at_once], rows[at : at + at_once])
        chosen = self._chosen(copies)
        counters = self._steps, self._events_played, self._totals, self._loads_kwh, self._discounts
        for part in (*self._books, *counters):
            part[chosen] = 0
        self._observe(chosen)

    def advance(self, copies: Indices, actions: Floats) -> None:
        env, chosen = self.env, self._chosen(copies)
        steps = self._steps[chosen]
        tariffs = env.price_steps.tariffs_at(actions[chosen, 0])
        fees = env.price_steps.fees_at(actions[chosen, 1:])
        self._posted[copies, steps, 0], self._posted[copies, steps, 1:] = tariffs, fees
        hours = env.bookable_hours[steps]
        self._discounts[chosen] += added_discounts(env.scenario, tariffs[:, None], hours)
        until_hours, before = self._step_hours[steps + 1], self._totals[chosen].copy()
        flow = empty_flow(env.scenario.drivers, env.scenario.slots)
        state = self._books, self._events_played, self._loads_kwh, self._totals
        _advance(self._days, self._row_of, copies, until_hours, tariffs, fees, *state, flow)
        self._steps[chosen] += 1
        self.accounts[chosen] = self._totals[chosen] - before
        self.ended[chosen] = until_hours == env.scenario.slots
        self._observe(chosen)

    def restore(self, copy: int, env: ReservationEnv) -> None:
        row = self._row_of[copy]
        when = self._dates[row]
        day = day_in(self._days, row, env.sampler.supply(when and date.fromisoformat(when)))
        posted = self._posted[copy, : self._steps[copy]]
        env.replay(day, [Prices(float(prices[0]), prices[1:].copy()) for prices in posted])
        env._every_step = {"day": when} if when else {}

    def info(self) -> dict[str, Any]:
        dates = self._dates[self._row_of]
        return super().info() | ({"day": dates} if dates[0] else {})

    def _chosen(self, copies: Indices) -> Indices | slice:
        return slice(None) if len(copies) == self.count else copies

    def _draw(self, split: Split, rngs: Generators, rows: Indices) -> None:
        scenario, sampler, days = self.env.scenario, self.env.sampler, self._days
        drivers, dates = sampler.episodes(split, rngs)
        arrange(scenario, days, rows, drivers)
        if dates[0]:
            self._dates[rows] = [*map(str, dates)]
            for stack, *parts in zip(days.supply, *map(sampler.supply, dates), strict=True):
                if np.ndim(stack):
                    stack[rows] = parts
        if dates[0] or scenario.show_drivers:
            drawn = _rows_of(days, rows)._replace(supply=_rows_of(days.supply, rows))
            self._given[rows] = given_entries(scenario, drawn)

    def _observe(self, chosen: Indices | slice) -> None:
        hours, given = (
            self._step_hours[self._steps[chosen], None],
            self._given[self._row_of[chosen]],
        )
        loads_kwh, discounts = self._loads_kwh[chosen], self._discounts[chosen]
        seen = observe(self.env.scenario, hours, loads_kwh, discounts, given)
        self.observations[chosen] = self.env._bounded(seen)


def _rows_of(stack: Any, rows: Indices) -> Any:
    return stack._make(part[rows] if isinstance(part, np.ndarray) else part for part in stack)


@uncounted
def _advance(
    days: ReservationDay,
    row_of: Indices,
    copies: Indices,
    until_hours: Indices,
    tariffs: Floats,
    fees: Floats,
    books: Book,
    events_played: Indices,
    loads_kwh: Floats,
    totals: Floats,
    flow: Flow,
) -> None:
    """`until_hours`, `tariffs` and `fees` have a row for each of `copies`."""
    (status, served, taken, tariff_per_kwh, fee), slots = books, fees.shape[1]
    for index, copy in enumerate(copies):
        events_played[copy] = run_step(
            _day_at(days, row_of[copy]),
            Book(status[copy], served[copy], taken[copy], tariff_per_kwh[copy], fee[copy]),
            events_played[copy],
            until_hours[index],
            Prices(tariffs[index], fees[index]),
            Loads(loads_kwh[copy, :slots], loads_kwh[copy, slots:]),
            totals[copy],
            flow,
        )


@kernel(inline="always")
def _day_at(days: ReservationDay, row: int) -> ReservationDay:
    supplies = days.supply
    supply = Supply(
        supplies.upward[row],
        supplies.day_ahead_per_kwh[row],
        supplies.real_time_per_kwh[row],
        supplies.capacity_per_kw[row],
        supplies.called_share,
        supplies.loads[row],
        supplies.costs[row],
        supplies.bids[row],
        supplies.slopes[row],
        supplies.merit_order[row],
    )
    return ReservationDay(
        days.request_hours[row],
        days.arrival_hours[row],
        days.departure_hours[row],
        days.slot[row],
        days.energy_kwh[row],
        days.drawn_kwh[row],
        days.available_kwh[row],
        days.advantage[row],
        days.risk[row],
        days.events[row],
        days.sockets,
        days.rival_tariff_per_kwh,
        days.certainty_value,
        supply,
    )
