"""`Reservation-v0`: a charging station sets its tariff and a reservation fee for each hour."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.core.splits import Split
from evmarkets.envs.reservation.booking import Loads, Status, empty_book, run_and_settle, run_events
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import ReservationDay, events_before
from evmarkets.envs.reservation.hidden import redrawn_day
from evmarkets.envs.reservation.observation import (
    added_discounts,
    observation_ranges,
    observe,
    relative_prices,
)
from evmarkets.envs.reservation.prices import CLOSED, Prices
from evmarkets.envs.reservation.render import ReservationRecord, describe, draw_timeline
from evmarkets.envs.reservation.sampler import EpisodeSampler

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

    Args:
        scenario: "paper", "open", or a TOML file. By default, "paper".
        render_mode: "rgb_array", "ansi" or None.
        **overrides: Scenario keys to change.

    Raises:
        InputError: If the scenario, a key, a data file or the render mode is wrong.

    Example:
        >>> env = gym.make("evmarkets/Reservation-v0")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, ended, _, info = env.step(env.unwrapped.action_for(0.9))
        >>> ended, info["reserved"]
        (True, 0.0)
    """

    scenario_class = ReservationScenario
    reset_options = ("split", "day")
    training_form = "evmarkets.envs.reservation.lockstep:ReservationLockstep"
    accounts = ("revenue", "cost", "fees", "surplus", "welfare", "energy_kwh", *_COUNTED)

    def __init__(
        self, scenario: ScenarioSource = None, render_mode: str | None = None, **overrides: Any
    ) -> None:
        super().__init__(scenario, render_mode, **overrides)
        scenario = self.scenario
        self.sampler = EpisodeSampler(scenario)
        self._warn(self.sampler.caveats)
        self.price_steps = self.sampler.price_steps
        self._only_day = None if scenario.days_vary else self.sampler.only_day()
        self._declare(
            ["tariff", *(f"fee_{slot}" for slot in range(scenario.slots))],
            observation_ranges(scenario),
        )

    def action_for(
        self, tariff_per_kwh: float, fees: Sequence[float | None] | Floats | None = None
    ) -> NDArray[np.float32]:
        """The action that posts these prices, each rounded to its nearest step.

        Args:
            tariff_per_kwh: The price of energy, within the scenario's range of tariffs.
            fees: A reservation fee for each slot, in money. A fee of None closes its slot to
                reservations. By default, all slots are closed.

        Returns:
            An action for `step`, of shape (1 + slots,).

        Raises:
            InputError: If a price is out of range, or there is not one fee for each slot.

        Example:
            >>> env = gym.make("evmarkets/Reservation-v0").unwrapped
            >>> env.action_for(0.9, [1.0, None, 0, -0.5, 2, 1]).shape
            (7,)
        """
        return self.price_steps.action(tariff_per_kwh, fees)

    def episode(self, split: Split, rng: np.random.Generator) -> tuple[ReservationDay, date | None]:
        """The day that a reset with this generator starts, and the date of its prices."""
        if self._only_day is None:
            return self.sampler.episode(split, rng)
        return self._only_day, self.scenario.prices_day

    def observed(self) -> dict[str, float]:
        """The present observation by name, in hours from the start of service, kWh and money."""
        scenario, supply = self.scenario, self.day.supply
        rows = {
            "booked_kwh": self._loads.available_kwh,
            "load_kwh": self._loads.drawn_kwh,
            "discount_per_kwh": self._discounts / 10 * (scenario.tariff_range_per_kwh or 1.0),
            "day_ahead_per_kwh": supply.day_ahead_per_kwh,
            "real_time_per_kwh": supply.real_time_per_kwh,
        }
        return {"time_hours": float(self.hour)} | {
            f"{name}_{slot}": value
            for name, row in rows.items()
            for slot, value in enumerate(row.tolist())
        }

    def _decided(self, action: Floats) -> dict[str, float]:
        scenario, (tariff_per_kwh, fees) = self.scenario, self.price_steps.prices(action)
        until = self.hour + 1 if scenario.revise_hourly else scenario.slots
        # A slot's drivers ask between a booking window before its start and its end.
        starts = np.arange(scenario.slots)
        asked = (starts - scenario.booking_window_hours < until) & (self.hour < starts + 1)
        fees = np.where(asked & (fees != CLOSED), fees, np.nan)
        chosen = len(self.price_steps.tariffs) > 1
        return {"tariff_per_kwh": tariff_per_kwh if chosen else np.nan} | {
            f"fee_{slot}": fee for slot, fee in enumerate(fees.tolist())
        }

    def _start(self, split: Split, day: date | str | None = None) -> dict[str, Any]:
        scenario, rng = self.scenario, self.np_random
        self.day, when = (
            self.episode(split, rng) if day is None else self.sampler.episode(split, rng, day)
        )
        self.book = empty_book(len(self.day.slot))
        self.hour = scenario.step_hours[0]
        self.posted: list[Prices] = []
        self.totals = dict.fromkeys(self.accounts, 0.0)
        self._events_before = events_before(self.day, scenario.step_hours)
        self._loads = Loads(np.zeros(scenario.slots), np.zeros(scenario.slots))
        self._discounts = np.zeros(scenario.slots)
        self._prices = relative_prices(scenario, self.day.supply)
        return {"day": str(when)} if when else {}

    def _advance(self, action: Floats) -> tuple[float, bool, dict[str, Any]]:
        scenario, prices, step = self.scenario, self.price_steps.prices(action), len(self.posted)
        until = scenario.step_hours[step + 1]
        events = self.day.events[self._events_before[step] : self._events_before[step + 1]]
        paid, cost = run_and_settle(self.day, self.book, events, prices, self._loads)
        self._discounts += added_discounts(scenario, prices.tariff_per_kwh, self.hour, until)
        self.hour = until
        self.posted.append(prices)

        before, self.totals = self.totals, self._totals(paid, cost)
        info = {name: total - before[name] for name, total in self.totals.items()}
        return info["revenue"] - info["cost"], until == scenario.slots, info

    def _redraw(self) -> None:
        scenario, sessions = self.scenario, self.sampler.sessions(self.split)
        if not scenario.drivers_vary:
            return
        rng = self.np_random
        self.day = day = redrawn_day(scenario, sessions, self.day, self.book, self.posted, rng)
        # The same prices bring the new day to the same commitments, and fill in its book.
        self.book = empty_book(len(day.slot))
        self._events_before = before = events_before(day, scenario.step_hours)
        for step, prices in enumerate(self.posted):
            run_events(day, self.book, day.events[before[step] : before[step + 1]], prices)
        self.totals = self._totals(self.totals["revenue"], self.totals["cost"])

    def _unchanging(self) -> list[Any]:
        shared = self.sampler, self.price_steps, self._only_day, self.day, *self.posted
        return [*super()._unchanging(), *shared]

    def _totals(self, paid: float, cost: float) -> dict[str, float]:
        day, book = self.day, self.book
        counts = np.bincount(book.status, minlength=len(Status)).tolist()
        energy_kwh = float(day.energy_kwh @ book.served)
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

    def load_kwh(self) -> Loads:
        """What the committed EVs could draw in each slot, and what the cheapest plan gives them."""
        return Loads(*map(np.copy, self._loads))

    def _observation(self) -> Observation:
        loads_kwh = np.concatenate(self._loads)
        seen = observe(self.scenario, self.hour, loads_kwh, self._discounts, self._prices)
        return self._bounded(seen)

    def _record(self) -> ReservationRecord:
        loads = self.load_kwh()
        return ReservationRecord(self.day, self.book, loads, self.hour, self.posted, self.totals)

    def _describe(self) -> str:
        return describe(self._record())

    def figure(self) -> "Figure":
        return draw_timeline(self._record())
