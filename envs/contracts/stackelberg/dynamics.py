"""The Stackelberg game: how EVs answer posted prices, and what the aggregator then earns."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.envs.contracts.numerics import compiled, formula, rounded_up
from evmarkets.envs.contracts.stackelberg.config import EV_KEYS, StackelbergScenario
from evmarkets.envs.core.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.core.dynamics import Batch, Dynamics
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.splits import Split

LOG_OFFSET = 1e-9  # keeps (11) finite when nothing is discharged


class Terms(NamedTuple):
    """All of an episode but its EVs."""

    revenue_weight: float
    cost_per_kwh: float  # loss and wear
    shortfall_price: float
    deficit_price: float
    may_refuse: bool
    demand_kwh: float


class Settlement(NamedTuple):
    revenue: float
    cost: float
    payments: float
    energy_kwh: float
    shortfall_kwh: float
    budget_slack: float  # of C5 in (12)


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


class StackelbergDynamics(Dynamics[StackelbergScenario]):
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
        self._fixed_terms = (
            scenario.revenue_weight,
            scenario.loss_cost_per_kwh + scenario.wear_cost_per_kwh,
            scenario.shortfall_price,
            scenario.deficit_price,
            scenario.evs_may_refuse,
        )
        self._listed = np.column_stack([scenario.listed(name) for name in EV_KEYS])
        demands = scenario.demand_kwh + scenario.demand_spread_kwh * np.array([-1, 1])
        self._ranges = np.array([scenario.drawn_soc, scenario.drawn_reserve_soc, demands])
        self._unit_kwh = max(*scenario.max_discharge_kwh, 1.0)
        if scenario.demand_kwh and not scenario.drawn_evs:
            self._check_price_cap()

    def start(self, batch: Batch, copies: Indices, uniforms: Floats, split: Split) -> None:
        state, observations, _, ended = batch
        _start(
            state, observations, ended, copies, uniforms, self._listed, self._ranges, self._unit_kwh
        )

    def advance(self, batch: Batch, copies: Indices, actions: Floats) -> None:
        state, _, accounts, ended = batch
        _advance(
            state, accounts, ended, copies, actions, self.scenario.price_cap, self._fixed_terms
        )

    def terms(self, batch: Batch) -> Terms:
        """The terms of the first copy's episode."""
        return Terms(*self._fixed_terms, float(batch.state[0, -1]))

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
        energy = np.clip(cap * fleet.kwh_per_price, fleet.least_kwh, fleet.most_kwh).sum()
        if terms.demand_kwh - energy > 1e-9:
            self.caveats.append(
                f"A demand of {terms.demand_kwh:g} kWh cannot be met: at price_cap = {cap:g} the "
                f"EVs discharge at most {energy:g} kWh. The rest is paid for at shortfall_price."
            )


@compiled
def response_kwh(price: float, kwh_per_price: float, least_kwh: float, most_kwh: float) -> float:
    """(10), cut to the EV's limits."""
    return min(max(price * kwh_per_price, least_kwh), most_kwh)


@compiled
def tolerated_mean_kwh(fleet: Floats, ev: int, price: float) -> float:
    """The highest mean discharge at which neither the EV's (7) nor its payment is negative."""
    slope = fleet[SLOPE, ev]
    discharge = response_kwh(price, slope, fleet[LEAST, ev], fleet[MOST, ev])
    if price == 0:  # it would sell nothing, or sell for nothing
        return -np.inf
    dissatisfaction = response_factor(fleet.shape[1]) / slope
    return min(3 * discharge - dissatisfaction * discharge**2 / price, 2 * discharge)


@compiled
def answer(fleet: Floats, prices: Floats, may_refuse: bool, discharge_kwh: Floats) -> None:
    """Set each EV's discharge, the solution of (8). `fleet` has a row per field of Fleet."""
    for ev, price in enumerate(prices):
        discharge_kwh[ev] = response_kwh(price, fleet[SLOPE, ev], fleet[LEAST, ev], fleet[MOST, ev])
    if may_refuse:
        _refuse(fleet, prices, discharge_kwh)


@compiled
def _refuse(fleet: Floats, prices: Floats, discharge_kwh: Floats) -> None:
    """Zero the discharge of those who refuse.

    Each seller raises the mean, which hurts the others. The EVs that tolerate the highest mean
    decide first, so no later seller takes it past what they tolerate, and nobody regrets a choice.
    """
    evs, total = len(prices), 0.0
    tolerated = np.array([tolerated_mean_kwh(fleet, ev, prices[ev]) for ev in range(evs)])
    for ev in np.argsort(-tolerated, kind="mergesort"):
        if total + discharge_kwh[ev] <= evs * tolerated[ev]:
            total += discharge_kwh[ev]
        else:
            discharge_kwh[ev] = 0.0


@formula
def price_in_force(price: Any, discharge_kwh: Any, may_refuse: bool) -> Any:
    """An EV that refuses is as one that is posted 0 and sells nothing."""
    return price * (discharge_kwh > 0) if may_refuse else price


@compiled
def settle(prices: Floats, discharge_kwh: Floats, terms: Terms) -> Settlement:
    """(11), less what it costs to miss the demand (2) and the budget, C5 of (12)."""
    energy = squares = sales = price_sum = 0.0
    for ev, discharge in enumerate(discharge_kwh):
        energy += discharge
        squares += discharge**2
        sales += prices[ev] * discharge
        price_sum += price_in_force(prices[ev], discharge, terms.may_refuse)
    payments = 2 * sales - price_sum * energy / len(prices)
    shortfall = max(terms.demand_kwh - energy, 0.0)
    revenue = terms.revenue_weight * math.log(LOG_OFFSET + energy + squares)
    slack = revenue - sales - terms.cost_per_kwh * energy
    cost = payments + terms.cost_per_kwh * energy + terms.shortfall_price * shortfall
    cost += terms.deficit_price * max(-slack, 0.0)
    return Settlement(revenue, cost, payments, energy, shortfall, slack)


@compiled
def outcome(fleet: Floats, prices: Floats, terms: Terms) -> Settlement:
    """What comes of posting these prices."""
    discharge_kwh = np.empty(len(prices))
    answer(fleet, prices, terms.may_refuse, discharge_kwh)
    return settle(prices, discharge_kwh, terms)


@formula
def ev_utility(price: Any, discharge_kwh: Any, kwh_per_price: Any, total_kwh: Any, evs: int) -> Any:
    """(7)."""
    discomfort = response_factor(evs) / kwh_per_price * discharge_kwh**2 / 2
    return price * (discharge_kwh + (discharge_kwh - total_kwh / evs) / 2) - discomfort


@formula
def response_factor(evs: int) -> float:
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
    uniforms: Floats,
    listed: Floats,
    ranges: Floats,
    unit_kwh: float,
) -> None:
    evs = state.shape[1] // (DISCHARGE + 1)
    for row, copy in enumerate(copies):
        fleet, inverse_soc_sum = state[copy, :-1].reshape(-1, evs), 0.0
        for ev in range(evs):
            if uniforms.shape[1] > 1:
                capacity, _, _, least, most = listed[int(uniforms[row, 3 * ev] * len(listed))]
                soc = _within(ranges[0, 0], ranges[0, 1], uniforms[row, 3 * ev + 1])
                reserve = _within(ranges[1, 0], ranges[1, 1], uniforms[row, 3 * ev + 2])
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
            fleet[SLOPE, ev] = response_factor(evs) * fleet[SOC, ev] * inverse_soc_sum  # (6)
        demand = _within(
            ranges[2, 0], ranges[2, 1], uniforms[row, -1] if uniforms.shape[1] else 0.0
        )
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
    fixed_terms: tuple[float, float, float, float, bool],
) -> None:
    evs = actions.shape[1]
    for copy in copies:
        fleet, terms = state[copy, :-1].reshape(-1, evs), Terms(*fixed_terms, state[copy, -1])
        for ev in range(evs):
            fleet[PRICE, ev] = price_cap * ((actions[copy, ev] + 1) / 2) ** 2
        prices, discharges = fleet[PRICE], fleet[DISCHARGE]
        answer(fleet, prices, terms.may_refuse, discharges)
        revenue, cost, payments, energy, shortfall, _ = settle(prices, discharges, terms)
        surplus = 0.0
        for ev, discharge in enumerate(discharges):
            price = price_in_force(prices[ev], discharge, terms.may_refuse)
            surplus += ev_utility(price, discharge, fleet[SLOPE, ev], energy, evs)
        values = revenue, cost, payments, surplus, revenue - cost + surplus, energy, shortfall
        for column, value in enumerate(values):
            accounts[copy, column] = value
        ended[copy] = True
