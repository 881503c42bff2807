"""`Reservation-v0`: a charging station sets its tariff and a reservation fee for each hour."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evmarkets.envs.arrays import Floats, Observation
from evmarkets.envs.market import MarketEnv
from evmarkets.envs.reservation.booking import Status, empty_book, revenue, run_events
from evmarkets.envs.reservation.calendar import Calendar
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import Day
from evmarkets.envs.reservation.prices import Prices
from evmarkets.envs.reservation.settlement import settle
from evmarkets.envs.scenario import ScenarioSource
from evmarkets.envs.splits import Split

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COUNTED = {
    status.name.lower(): status.value
    for status in (Status.RESERVED, Status.WALKED_IN, Status.TURNED_AWAY, Status.FOUND_FULL)
}


class ReservationEnv(MarketEnv[ReservationScenario]):
    """Advance reservation of charging sockets, after Bernal Soto.

    Some hours before they need a socket, drivers look at the prices and the bookings. Each
    reserves, plans to walk in, or goes to a rival. The station buys their energy on the day-ahead
    and real-time markets, and sells their flexibility as regulation.

    Action: numbers in [-1, 1] for the tariff and for each slot's fee. Zero is the rivals' tariff.
    `action_for` gives the action for prices in money.

    Observation: the time, each slot's commitments so far, the station's own past tariffs, and the
    energy prices (see `observation_names`). Drivers are hidden until they reserve or walk in.

    Reward: the payments of the drivers who committed during the step, less what they add to the
    station's net energy bill. Over a day the rewards sum to its profit (3.1).

    Start: booking opens, with no commitments. The day is always the same unless
    `new_day_each_episode` or a data file is set.

    End: when service ends. That is after one step, or with `revise_hourly` after a step for each
    hour of booking and service.
    """

    scenario_class = ReservationScenario
    accounts = ("revenue", "cost", "fees", "surplus", "welfare", "energy_kwh", *_COUNTED)

    def __init__(
        self, scenario: ScenarioSource = None, render_mode: str | None = None, **overrides: Any
    ) -> None:
        super().__init__(scenario, render_mode, **overrides)
        keys = self.scenario
        self.calendar = Calendar(keys)
        self._warn(self.calendar.caveats)
        self.grid = self.calendar.grid
        self._only_day = None if keys.days_vary else self.calendar.only_day()
        per_slot = dict.fromkeys(("booked", "load"), (0, 1))
        per_slot |= dict.fromkeys(("discount", "day_ahead", "real_time"), (-10, 10))
        slots = range(keys.slots)
        self._declare(
            ["tariff", *(f"fee_{slot}" for slot in slots)],
            {"time": (0, 1)}
            | {f"{name}_{slot}": limits for name, limits in per_slot.items() for slot in slots},
        )

    def action_for(
        self, tariff_per_kwh: float, fees: Sequence[float | None] | Floats | None = None
    ) -> NDArray[np.float32]:
        """The action that posts these prices. A fee of None closes its slot to reservations."""
        return self.grid.action(tariff_per_kwh, fees)

    def sample_day(self, rng: np.random.Generator) -> Day:
        """Draw a new day, on the data of training days. The episode under way is untouched."""
        return self.calendar.sample(rng)

    def _start(self, split: Split) -> dict[str, Any]:
        day, when = self._only_day or self.calendar.episode(split, self.np_random)
        self.day = day
        self.book = empty_book(len(day.slot))
        self.hour = -self.scenario.booking_window_hours
        self.posted: list[Prices] = []
        self.totals = dict.fromkeys(self.accounts, 0.0)
        self._event_hours = np.concatenate([day.request_hours, day.arrival_hours])[day.events]
        self._draw_kwh = np.zeros((0, self.scenario.slots))
        self._discounts = np.zeros(self.scenario.slots)
        return {"day": str(when)} if when else {}

    def _advance(self, action: Floats) -> tuple[float, bool, dict[str, Any]]:
        prices, slots = self.grid.prices(action), self.scenario.slots
        until = self.hour + 1 if self.scenario.revise_hourly else slots
        first, last = self._event_hours.searchsorted((self.hour, until))
        run_events(self.day, self.book, self.day.events[first:last], *prices)
        self._note_discount(prices.tariff_per_kwh, until)
        self.hour = until
        self.posted.append(prices)

        cost, self._draw_kwh = settle(self.day, self.book.served)
        before, self.totals = self.totals, self._totals(cost)
        info = {name: total - before[name] for name, total in self.totals.items()}
        return info["revenue"] - info["cost"], until == slots, info

    def _note_discount(self, tariff_per_kwh: float, until: int) -> None:
        """Walk-ins on their way are hidden, and past tariffs are all that hints at their number."""
        keys = self.scenario
        middles, window = np.arange(keys.slots) + 0.5, keys.booking_window_hours
        hours = np.minimum(middles, until) - np.maximum(middles - window, self.hour)
        discount = (keys.rival_tariff_per_kwh - tariff_per_kwh) / (keys.tariff_range_per_kwh or 1.0)
        self._discounts += 10 * discount * np.maximum(hours, 0) / window

    def _totals(self, cost: float) -> dict[str, float]:
        day, book = self.day, self.book
        counts = np.bincount(book.status, minlength=len(Status)).tolist()
        paid, energy_kwh = revenue(day, book), float(day.energy_kwh @ book.served)
        worth = (  # (4.1), with the value of certainty
            day.rival_tariff_per_kwh * energy_kwh
            + float(day.advantage @ book.served)
            + day.certainty_value * counts[Status.RESERVED]
        )
        return {
            "revenue": paid,
            "cost": cost,
            "fees": float(book.fee.sum()),
            "surplus": worth - paid,
            "welfare": worth - cost,
            "energy_kwh": energy_kwh,
            **{name: float(counts[status]) for name, status in _COUNTED.items()},
        }

    def load_kwh(self) -> tuple[Floats, Floats]:
        """What the committed EVs could draw in each slot, and what the cheapest plan gives them."""
        return self.book.served @ self.day.available_kwh, self._draw_kwh.sum(axis=0)

    def _observation(self) -> Observation:
        keys, supply = self.scenario, self.day.supply
        time = (self.hour + keys.booking_window_hours) / (keys.slots + keys.booking_window_hours)
        shares = np.concatenate(self.load_kwh()) / (max(keys.sockets, 1) * keys.socket_kw)
        prices = np.concatenate([supply.day_ahead_per_kwh, supply.real_time_per_kwh])
        relative = np.arcsinh(prices / (keys.rival_tariff_per_kwh or 1.0) - 1)
        return self._bounded(np.concatenate([[time], shares, self._discounts, relative]))

    def _describe(self) -> str:
        from evmarkets.envs.reservation.render import describe

        return describe(self)

    def figure(self) -> "Figure":
        from evmarkets.envs.reservation.render import draw_timeline

        return draw_timeline(self)
