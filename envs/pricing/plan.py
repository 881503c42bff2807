"""A station's cheapest plan, and what one more EV does to it. Plans never change in place."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.errors import SolverError
from evmarkets.envs.pricing.bounds import Cut, GridTrade, schedule_in_slack
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import Vehicle
from evmarkets.envs.pricing.program import (
    BUY,
    LEVEL,
    NEED_ROW,
    SELL,
    THROUGHPUT_ROW,
    StationState,
    flow_pairs,
    station_program,
)
from evmarkets.envs.solvers.exclusive import solve_exclusive
from evmarkets.envs.solvers.linear import Solution, solve_program

MOST_BRANCHES = 200


class Dispatch(NamedTuple):
    """One hour of a plan. An EV's flows are measured at its battery, the rest at the bus."""

    bought_kwh: float
    sold_kwh: float
    stored_kwh: float
    released_kwh: float
    battery_end_kwh: float
    ev_flows_kwh: list[list[float]]  # (charge, discharge) for each parked EV
    cost: float


@dataclass(frozen=True)
class Plan:
    scenario: PricingScenario
    state: StationState
    cost: float
    flows: Floats  # (5, hours), by the column kinds of `program`
    ev_flows: tuple[Floats, ...]  # (hours left, 2) for each parked EV: charge, discharge
    energy_duals: Floats  # (hours,) of the LP, in which simultaneous flow is allowed
    gap: float = 0.0  # what forbidding simultaneous flow adds to that LP's cost
    # What `solve_state` gave with one more EV, where the plan's maker has tried that already.
    tried: dict[Vehicle, "Solved"] = field(default_factory=dict)

    @staticmethod
    def cheapest(scenario: PricingScenario, state: StationState) -> "Plan | None":
        """Solve (14). None means that the parked EVs cannot all be served."""
        return solve_state(scenario, state)[0]

    @property
    def is_full(self) -> bool:
        spots = self.scenario.spots
        return spots is not None and len(self.state.parked) >= spots

    @cached_property
    def cuts(self) -> list[Cut]:
        """Bounds on what any new EV costs, before one is tried."""
        eta_in, eta_out = self.scenario.ev_battery.efficiencies
        cuts = [Cut(-self.gap, self.energy_duals / eta_in, self.energy_duals * eta_out)]
        if self.gap and self.scenario.grid_limit_kw is None:
            # Without the EV, the station could have sold what it drew and bought what it gave.
            buying = self.state.prices_per_kwh
            selling = buying - self.scenario.sell_discount_per_kwh
            cuts.append(Cut(0.0, selling / eta_in, buying * eta_out))
        return cuts

    def with_vehicle(self, vehicle: Vehicle) -> tuple["Plan | None", Cut | None]:
        """The cheapest plan with one more EV, and a new cut if it took a solve to find."""
        state = replace(self.state, parked=(*self.state.parked, vehicle))
        if not self.gap and (plan := self._through_the_grid(state)):
            return plan, None
        plan, relaxed = self.tried.get(vehicle) or solve_state(self.scenario, state)
        # A relaxation's duals still give a bound. This one rules out many contracts at once.
        relaxed = relaxed or solve_program(station_program(self.scenario, state, overdraw=True))
        return plan, relaxed and self._cut(state, relaxed)

    def carry_out_hour(self) -> tuple[Dispatch, "Plan"]:
        """This hour's dispatch, and the rest of the plan, which is still the cheapest."""
        scenario, state = self.scenario, self.state
        now, price = self.flows[:, 0].tolist(), float(state.prices_per_kwh[0])
        cost = grid_bill.py_func(price, scenario.sell_discount_per_kwh, now[BUY], now[SELL])
        ev_now = [flows[0].tolist() for flows in self.ev_flows]
        pairs = zip(state.parked, ev_now, strict=True)
        parked = tuple(ev.after_hour(*flows) for ev, flows in pairs if ev.hours_left > 1)
        state = StationState(state.prices_per_kwh[1:], state.solar_kwh[1:], now[LEVEL], parked)
        later = self.flows[:, 1:], tuple(flows[1:] for flows in self.ev_flows if len(flows) > 1)
        rest: Plan | None = Plan(scenario, state, self.cost - cost, *later, self.energy_duals[1:])
        if self.gap and len(state.prices_per_kwh):  # then the duals belong to another plan
            rest = Plan.cheapest(scenario, state)
        if rest is None:
            raise SolverError("HiGHS found no plan for contracts that it had found feasible.")
        return Dispatch._make([*now, ev_now, cost]), rest

    def _through_the_grid(self, state: StationState) -> "Plan | None":
        """Serve the new EV by changing only what is bought and sold, if that meets the bound."""
        scenario, duals, flows = self.scenario, self.energy_duals, self.flows.copy()
        discount = scenario.sell_discount_per_kwh
        trade = GridTrade(state.prices_per_kwh, duals, flows, discount, scenario.grid_kw)
        cost, ev_flows = schedule_in_slack(trade, scenario.ev_battery, state.parked[-1])
        if cost == np.inf:
            return None
        return Plan(scenario, state, self.cost + cost, flows, (*self.ev_flows, ev_flows), duals)

    def _cut(self, state: StationState, relaxed: Solution) -> Cut:
        """Price the newest EV's flows at the duals of the energy balance and its level limits."""
        (eta_in, eta_out), hours = self.scenario.ev_battery.efficiencies, len(state.prices_per_kwh)
        duals, stay = relaxed.row_duals, state.parked[-1].hours_left
        own = _ev_columns(state)[-1]
        charge_cost, discharge_value = duals[:hours] / eta_in, duals[:hours] * eta_out
        # A reduced cost counts all rows. Need and throughput differ by contract: take them out.
        reduced = relaxed.reduced_costs[own].reshape(stay, 2)
        charge_cost[:stay] = reduced[:, 0] + duals[NEED_ROW] + duals[THROUGHPUT_ROW]
        discharge_value[:stay] = duals[NEED_ROW] - duals[THROUGHPUT_ROW] - reduced[:, 1]
        charged, discharged = relaxed.columns[own].reshape(stay, 2).T
        own_cost = charge_cost[:stay] @ charged - discharge_value[:stay] @ discharged
        return Cut(relaxed.cost - float(own_cost) - self.cost, charge_cost, discharge_value)


Solved = tuple[Plan | None, Solution | None]


@kernel(forceinline=True, _nrt=False)
def grid_bill(price: float, sell_discount: float, bought_kwh: float, sold_kwh: float) -> float:
    return price * bought_kwh - (price - sell_discount) * sold_kwh


def solve_state(scenario: PricingScenario, state: StationState) -> Solved:
    """The cheapest plan, and the solution of its LP."""
    program = station_program(scenario, state)
    hours = len(state.prices_per_kwh)
    pairs = flow_pairs(program, hours)
    # Without negative prices simultaneous flow is rare, and nearly always a tie. Binaries break
    # those ties, and another choice among them would change the environment's episodes.
    paid_to_waste = state.prices_per_kwh.min() < scenario.sell_discount_per_kwh
    exact, relaxed = solve_exclusive(program, pairs, MOST_BRANCHES if paid_to_waste else 0)
    if exact is None or relaxed is None:
        return None, relaxed
    flows = np.maximum(exact.columns, 0.0)
    own = flows[: 5 * hours].reshape(5, hours)
    ev_flows = tuple(flows[columns].reshape(-1, 2) for columns in _ev_columns(state))
    gap = exact.cost - relaxed.cost if exact.cost > relaxed.cost + 1e-10 else 0.0
    return Plan(scenario, state, exact.cost, own, ev_flows, relaxed.row_duals[:hours], gap), relaxed


def _ev_columns(state: StationState) -> list[slice]:
    end, slices = 5 * len(state.prices_per_kwh), []
    for vehicle in state.parked:
        start, end = end, end + 2 * vehicle.hours_left
        slices.append(slice(start, end))
    return slices
