"""Many copies of the market for training, stepped by one compiled call."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numba.typed import List
from numpy.typing import ArrayLike

from evmarkets.envs.core.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.market import checked_action, checked_options
from evmarkets.envs.reservation.booking import Book, Loads, empty_book, run_and_settle
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import ReservationDay, events_before
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.observation import added_discounts, observe, relative_prices
from evmarkets.envs.reservation.prices import Prices


class ReservationLockstep(VectorEnv):
    """Copy i plays the same episodes as a single environment with the i-th seed, and gives no info.

    All days are equally long, so the copies start and end together. Drawing a day takes longer than
    playing it, so copies with the same seed share one draw.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}  # noqa: RUF012

    def __init__(self, num_envs: int, scenario: ReservationScenario) -> None:
        self._single = single = ReservationEnv(scenario)
        self.num_envs, self._scenario = num_envs, single.scenario
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, num_envs)
        self.observation_space = batch_space(single.observation_space, num_envs)
        self._generators: list[np.random.Generator] = []

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """`seed` is a list with one for each copy, or None to go on with the last ones."""
        self._split = checked_options(options, ("split",))["split"]
        if seed is not None:
            self._seed(seed)
        elif not self._generators:
            self._seed(self.np_random.integers(2**63, size=self.num_envs))
        self._start()
        return self._observations(), {}

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        scenario, price_steps = self._scenario, self._single.price_steps
        checked = checked_action(actions, (self.num_envs, scenario.slots + 1))
        tariffs, fees = price_steps.tariffs_at(checked[:, 0]), price_steps.fees_at(checked[:, 1:])
        events = self._events_before[:, self._step : self._step + 2]
        before = self._money.copy()
        days = self._days, self._day_of_copy, events
        _advance(*days, self._books, tariffs, fees, self._money, self._loads_kwh)
        hour, until = scenario.step_hours[self._step : self._step + 2]
        self._discounts += added_discounts(scenario, tariffs[:, None], hour, until)
        self._step += 1
        paid, cost = (self._money - before).T
        ended = np.full(self.num_envs, until == scenario.slots)
        if until == scenario.slots:
            self._start()
        return self._observations(), paid - cost, ended, np.zeros_like(ended), {}

    def _seed(self, seeds: ArrayLike) -> None:
        shared = seeds if self._scenario.days_vary else [0] * self.num_envs
        distinct, self._day_of_copy = np.unique(shared, return_inverse=True)
        self._generators = [gym.utils.seeding.np_random(each)[0] for each in distinct.tolist()]

    def _start(self) -> None:
        scenario, copies = self._scenario, self.num_envs
        days = [self._single.episode(self._split, rng)[0] for rng in self._generators]
        self._days = _list_of(days[0])
        for day in days[1:]:
            _append(self._days, day)
        self._events_before = np.array([events_before(day, scenario.step_hours) for day in days])
        prices = np.array([relative_prices(scenario, day.supply) for day in days])
        self._prices = prices[self._day_of_copy]
        self._books = Book(*(np.tile(part, (copies, 1)) for part in empty_book(scenario.drivers)))
        self._step = 0
        self._money = np.zeros((copies, 2))  # revenue and cost so far
        self._loads_kwh = np.zeros((copies, 2 * scenario.slots))
        self._discounts = np.zeros((copies, scenario.slots))

    def _observations(self) -> Observation:
        hour = self._scenario.step_hours[self._step]
        seen = observe(self._scenario, hour, self._loads_kwh, self._discounts, self._prices)
        return self._single._bounded(seen)


# A typed list's own methods would be compiled anew in every process.
@kernel()
def _list_of(day: ReservationDay) -> Any:
    return List([day])


@kernel()
def _append(days: Any, day: ReservationDay) -> None:
    days.append(day)


@kernel()
def _advance(
    days: Any,
    day_of_copy: Indices,
    event_ranges: Indices,
    books: Book,
    tariffs: Floats,
    fees: Floats,
    money: Floats,
    loads_kwh: Floats,
) -> None:
    status, served, taken, tariff_per_kwh, fee = books
    for copy, index in enumerate(day_of_copy):
        book = Book(status[copy], served[copy], taken[copy], tariff_per_kwh[copy], fee[copy])
        day = days[index]
        events = day.events[event_ranges[index, 0] : event_ranges[index, 1]]
        loads = Loads(loads_kwh[copy, : fees.shape[1]], loads_kwh[copy, fees.shape[1] :])
        money[copy] = run_and_settle(day, book, events, Prices(tariffs[copy], fees[copy]), loads)
