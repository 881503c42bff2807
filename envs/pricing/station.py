"""The station through one day: it admits EVs, and carries out its plan hour by hour."""

from dataclasses import replace

import numpy as np

from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.day import PricingDay
from evmarkets.envs.pricing.plan import Dispatch, Plan
from evmarkets.envs.pricing.program import StationState


def empty_plan(scenario: PricingScenario, day: PricingDay) -> Plan:
    """The day's plan if nobody is served."""
    empty = StationState(day.prices_per_kwh, day.solar_kwh, scenario.battery_start_kwh)
    plan = Plan.cheapest(scenario, empty)
    assert plan is not None  # an empty station can always stand still
    return plan


class Station:
    """`history` holds the state and the dispatch of each finished hour."""

    def __init__(self, day: PricingDay, empty: Plan) -> None:
        self.scenario, self.day, self.plan = empty.scenario, day, empty
        self.history: list[tuple[StationState, Dispatch]] = []
        self.forecasts: list[Plan | None] = []
        self.grid_cost = 0.0

    @property
    def hour(self) -> int:
        return len(self.history)

    def plans(self) -> list[Plan | None]:
        """The plan under the real solar, then under each forecast, which knows only this hour's."""
        if self.scenario.solar_scenarios and not self.forecasts:
            forecasts = self.day.solar_forecasts_kwh[:, self.hour :].copy()
            forecasts[:, 0] = self.day.solar_kwh[self.hour]
            states = (replace(self.plan.state, solar_kwh=solar) for solar in forecasts)
            self.forecasts = [Plan.cheapest(self.scenario, state) for state in states]
        return [self.plan, *self.forecasts]

    def admit(self, plans: list[Plan | None]) -> float:
        """Adopt the plans that hold one more EV, and return what it adds to the day's cost."""
        plan, *self.forecasts = plans
        assert plan is not None
        marginal_cost, self.plan = plan.cost - self.plan.cost, plan
        return marginal_cost

    def switch_to(self, day: PricingDay) -> bool:
        """Go on with other later drivers and solar, unless the parked EVs then cannot be served."""
        solar_kwh, plan = day.solar_kwh[self.hour :], self.plan
        if not np.array_equal(solar_kwh, plan.state.solar_kwh):
            cheapest = Plan.cheapest(self.scenario, replace(plan.state, solar_kwh=solar_kwh))
            if cheapest is None:
                return False
            plan = cheapest
        self.day, self.plan, self.forecasts = day, plan, []
        return True

    def finish_hour(self) -> None:
        state = self.plan.state
        dispatch, self.plan = self.plan.carry_out_hour()
        self.history.append((state, dispatch))
        self.grid_cost += dispatch.cost
        self.forecasts = []
