"""The Stackelberg game: how EVs answer posted prices, and what the aggregator then earns."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.envs.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.batched import Batch, Rules
from evmarkets.envs.contracts.numerics import compiled, formula, rounded_up
from evmarkets.envs.contracts.stackelberg_config import EV_KEYS, StackelbergScenario
from evmarkets.envs.errors import InputError
from evmarkets.envs.splits import Split

LOG_OFFSET = 1e-9  # keeps (11) finite when nothing is discharged

# The aggregator's revenue weight, loss and wear per kWh, shortfall price, and demand in kWh.
Terms = tuple[float, float, float, float]


class Fleet(NamedTuple):
    """One copy's EVs, with an entry each. The last two fields are set by the step."""

    soc: Floats
    kwh_per_price: Floats  # the slope of (10)
    least_kwh: Floats
    most_kwh: Floats
    prices: Floats
    discharge_kwh: Floats

    @classmethod
    def of(cls, batch: Batch) -> "Fleet":
        return cls(*batch.state[0, :-1].reshape(len(cls._fields), -1).copy())


SOC, SLOPE, LEAST, MOST, PRICE, DISCHARGE = range(len(Fleet._fields))


class StackelbergRules(Rules[StackelbergScenario]):
    accounts = ("revenue", "cost", "payments", "surplus", "welfare", "energy_kwh", "shortfall_kwh")

    def __init__(self, scenario: StackelbergScenario) -> None:
        super().__init__(scenario)
        evs = range(scenario.evs)
        self.action_names = [f"price_{ev}" for ev in evs]
        self.observation_ranges = {
            f"{name}_{ev}": (0.0, 1.0) for name in ("soc", "least", "most") for ev in evs
        } | {"demand": (0.0, 1.0)}
        self.state_size = len(Fleet._fields) * scenario.evs + 1  # the fleet, then the demand
        self.draws = 3 * scenario.drawn_evs + bool(scenario.demand_spread_kwh)
        self._money = (
            scenario.revenue_weight,
            scenario.loss_cost_per_kwh + scenario.wear_cost_per_kwh,
            scenario.shortfall_price,
        )
        self._listed = np.column_stack([scenario.listed(name) for name in EV_KEYS])
        demands = scenario.demand_kwh + scenario.demand_spread_kwh * np.array([-1, 1])
        self._ranges = np.array([scenario.drawn_soc, scenario.drawn_reserve_soc, demands])
        self._unit_kwh = max(*scenario.max_discharge_kwh, 1.0)
        if scenario.demand_kwh and not scenario.drawn_evs:
            self._check_price_cap()

    def start(self, batch: Batch, copies: Indices, chance: Floats, split: Split) -> None:
        state, observations, _, ended = batch
        _start(
            state, observations, ended, copies, chance, self._listed, self._ranges, self._unit_kwh
        )

    def advance(self, batch: Batch, copies: Indices, actions: Floats) -> None:
        state, _, accounts, ended = batch
        _advance(state, accounts, ended, copies, actions, self.scenario.price_cap, self._money)

    def terms(self, batch: Batch) -> Terms:
        """The terms of the first copy's episode."""
        return *self._money, float(batch.state[0, -1])

    def action_for(self, prices: ArrayLike) -> Observation:
        wanted, cap = np.asarray(prices, np.float64), self.scenario.price_cap
        if wanted.shape != (self.scenario.evs,) or not ((wanted >= 0) & (wanted <= cap)).all():
            raise InputError(
                f"Expected {self.scenario.evs} prices from 0 to {cap:g}, not {prices!r:.80}."
            )
        return rounded_up(2 * np.sqrt(wanted / cap) - 1)

    def _check_price_cap(self) -> None:
        """The EVs hold enough for the highest demand, but the cap may be too low to draw it."""
        batch, cap = self.new_batch(1), self.scenario.price_cap
        self.start(batch, np.zeros(1, np.int32), np.ones((1, self.draws)), "training")
        fleet, terms = Fleet.of(batch), self.terms(batch)
        *_, energy, shortfall = settle(np.array(fleet), np.full(len(fleet.soc), cap), terms)
        if shortfall > 1e-9:
            self.caveats.append(
                f"A demand of {terms[-1]:g} kWh cannot be met: at price_cap = {cap:g} the EVs "
                f"discharge {energy:g} kWh. The rest is paid for at shortfall_price."
            )


@compiled
def response_kwh(price: float, kwh_per_price: float, least_kwh: float, most_kwh: float) -> float:
    """(10), cut to the EV's limits."""
    return min(max(price * kwh_per_price, least_kwh), most_kwh)


@compiled
def settle(fleet: Floats, prices: Floats, terms: Terms) -> tuple[float, float, float, float, float]:
    """(11): revenue, cost, payments, energy and shortfall. `fleet` has a row per field of Fleet."""
    revenue_weight, cost_per_kwh, shortfall_price, demand_kwh = terms
    energy = squares = sales = price_sum = 0.0
    for ev, price in enumerate(prices):
        discharge = response_kwh(price, fleet[SLOPE, ev], fleet[LEAST, ev], fleet[MOST, ev])
        energy += discharge
        squares += discharge**2
        sales += price * discharge
        price_sum += price
    payments = 2 * sales - price_sum * energy / len(prices)
    shortfall = max(demand_kwh - energy, 0.0)
    revenue = revenue_weight * math.log(LOG_OFFSET + energy + squares)
    cost = payments + cost_per_kwh * energy + shortfall_price * shortfall
    return revenue, cost, payments, energy, shortfall


@formula
def ev_utility(price: Any, discharge_kwh: Any, kwh_per_price: Any, total_kwh: Any, evs: int) -> Any:
    """(7)."""
    discomfort = _response_factor(evs) / kwh_per_price * discharge_kwh**2 / 2
    return price * (discharge_kwh + (discharge_kwh - total_kwh / evs) / 2) - discomfort


@formula
def _response_factor(evs: int) -> float:
    """(10) divides this by the EV's dissatisfaction."""
    return 1.5 - 0.5 / evs


@compiled
def _within(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@compiled
def _start(
    state: Floats,
    observations: Observation,
    ended: Flags,
    copies: Indices,
    chance: Floats,
    listed: Floats,
    ranges: Floats,
    unit_kwh: float,
) -> None:
    evs = state.shape[1] // (DISCHARGE + 1)
    for row, copy in enumerate(copies):
        fleet, inverse_soc_sum = state[copy, :-1].reshape(-1, evs), 0.0
        for ev in range(evs):
            if chance.shape[1] > 1:
                capacity, _, _, least, most = listed[int(chance[row, 3 * ev] * len(listed))]
                soc = _within(ranges[0, 0], ranges[0, 1], chance[row, 3 * ev + 1])
                reserve = _within(ranges[1, 0], ranges[1, 1], chance[row, 3 * ev + 2])
            else:
                capacity, soc, reserve, least, most = listed[ev]
            most = max(min(most, capacity * (soc - reserve)), 0.0)  # (5)
            least = min(least, most)
            fleet[SOC, ev], fleet[LEAST, ev], fleet[MOST, ev] = soc, least, most
            observations[copy, ev] = soc
            observations[copy, evs + ev] = least / unit_kwh
            observations[copy, 2 * evs + ev] = most / unit_kwh
            inverse_soc_sum += 1 / soc
        for ev in range(evs):
            fleet[SLOPE, ev] = _response_factor(evs) * fleet[SOC, ev] * inverse_soc_sum  # (6)
        demand = _within(ranges[2, 0], ranges[2, 1], chance[row, -1] if chance.shape[1] else 0.0)
        state[copy, -1], observations[copy, -1] = demand, min(demand / (evs * unit_kwh), 1.0)
        ended[copy] = False


@compiled
def _advance(
    state: Floats,
    accounts: Floats,
    ended: Flags,
    copies: Indices,
    actions: Floats,
    price_cap: float,
    money: tuple[float, float, float],
) -> None:
    evs = actions.shape[1]
    for copy in copies:
        fleet, terms = state[copy, :-1].reshape(-1, evs), (*money, state[copy, -1])
        for ev in range(evs):
            fleet[PRICE, ev] = price_cap * ((actions[copy, ev] + 1) / 2) ** 2
        revenue, cost, payments, energy, shortfall = settle(fleet, fleet[PRICE], terms)
        surplus = 0.0
        for ev in range(evs):
            price, slope = fleet[PRICE, ev], fleet[SLOPE, ev]
            discharge = response_kwh(price, slope, fleet[LEAST, ev], fleet[MOST, ev])
            fleet[DISCHARGE, ev] = discharge
            surplus += ev_utility(price, discharge, slope, energy, evs)
        values = revenue, cost, payments, surplus, revenue - cost + surplus, energy, shortfall
        for column, value in enumerate(values):
            accounts[copy, column] = value
        ended[copy] = True
