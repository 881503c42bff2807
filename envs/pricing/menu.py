"""The marginal costs of one arrival's menu, each solved only when a decision depends on it."""

from collections.abc import Sequence

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.bounds import Cut, lower_bounds
from evmarkets.envs.pricing.contracts import MenuContracts
from evmarkets.envs.pricing.plan import Plan

# Surpluses this close are a tie, and a driver this close to indifference accepts.
TIE_TOLERANCE = 1e-5
# A bound this close to an exact cost is that cost, up to the solver's rounding.
_ROUNDING = 1e-9


class Menu:
    """`costs` holds a lower bound for each contract, and the marginal cost where `exact` is set.

    `plans` holds the station's plan under the real solar, then under each forecast (None where
    there is none). With forecasts the cost is the mean of theirs (Section III-C), and the real
    plan only withholds contracts that it could not honour.
    """

    def __init__(
        self, plans: Sequence[Plan | None], contracts: MenuContracts, level_kwh: float
    ) -> None:
        self._plans = [plan for plan in plans if plan]
        scenario = self._plans[0].scenario
        self._battery, self._contracts, self._level_kwh = scenario.ev_battery, contracts, level_kwh
        self._solved: dict[int, list[Plan | None]] = {}
        self.no_free_spot, count = self._plans[0].is_full, len(contracts)
        closed = self.no_free_spot or len(self._plans) < len(plans)
        self.exact = np.full(count, closed)
        self._bounds = np.full((len(self._plans), count), np.inf if closed else -np.inf)
        if not closed:
            for row, plan in zip(self._bounds, self._plans, strict=True):
                for cut in plan.cuts:
                    self._tighten(row, cut)
        self._update()

    def solve(self, index: int) -> float:
        """Make one contract's cost exact, which also raises the bounds of others."""
        if not self.exact[index]:
            vehicle = self._contracts[index].vehicle(self._level_kwh)
            self._solved[index] = []
            for row, plan in zip(self._bounds, self._plans, strict=True):
                with_vehicle, cut = plan.with_vehicle(vehicle)
                self._solved[index].append(with_vehicle)
                cost = with_vehicle.cost - plan.cost if with_vehicle else np.inf
                # If the bound was right, this solve has nothing new to say about the others.
                if cut and cost > row[index] + _ROUNDING:
                    self._dominate(row, index, cost)
                    self._tighten(row, cut)
                row[index] = cost
            self.exact[index] = True
            self._update()
        return float(self.costs[index])

    def solve_all(self) -> Floats:
        """Every contract's exact cost. None can be signed afterwards: no plans are kept."""
        for index in range(len(self.costs)):
            self.solve(index)
            self._solved.clear()
        return self.costs

    def plans_after(self, index: int) -> list[Plan | None]:
        """The station's plans once this contract, which must have been solved, is signed."""
        return self._solved[index]

    def best_surplus(self, values: Floats, floor: float = 0.0) -> float:
        """The highest of value less exact cost, or `floor` if that is higher."""
        while True:
            proven, index = _worth_solving(values, self.costs, self.exact, floor)
            if index < 0:
                return proven
            self.solve(index)

    def choose(self, values: Floats) -> int | None:
        """The driver's choice (13), given each contract's utility less its markup.

        The driver leaves if the best surplus is negative. Of tied contracts the driver takes the
        shortest stay, then the least energy, then the least extra use.
        """
        best = self.best_surplus(values, floor=-2 * TIE_TOLERANCE)
        if best < -TIE_TOLERANCE:
            return None
        while True:
            index = _first_reaching(values, self.costs, best - TIE_TOLERANCE)
            if self.exact[index]:
                return index
            self.solve(index)

    def _tighten(self, row: Floats, cut: Cut) -> None:
        bounds = lower_bounds(cut, self._battery, self._contracts.axes, self._level_kwh)
        _raise_bounds(row, bounds, self.exact)

    def _dominate(self, row: Floats, index: int, cost: float) -> None:
        """A contract that allows the station less than this one costs no less (Lemma 1)."""
        contracts = self._contracts
        throughput = np.abs(contracts.energy_kwh) + contracts.extra_use_kwh
        stricter = (
            (contracts.stay_hours <= contracts.stay_hours[index])
            & (contracts.energy_kwh >= contracts.energy_kwh[index])
            & (throughput <= throughput[index])
        )
        _raise_bounds(row, np.where(stricter, cost, -np.inf), self.exact)

    def _update(self) -> None:
        real, forecasts = self._bounds[0], self._bounds[1:]
        self.costs = np.where(real < np.inf, forecasts.mean(0), real) if len(forecasts) else real
        self.exact |= self.costs == np.inf


@kernel()
def _worth_solving(values: Floats, costs: Floats, exact: Flags, floor: float) -> tuple[float, int]:
    """The best proven surplus, and the contract that looks best if it may beat that, or else −1."""
    proven, highest = floor, -np.inf
    for index in range(len(costs)):
        surplus = values[index] - costs[index]
        if surplus > highest:
            highest = surplus
        if surplus > proven and exact[index]:
            proven = surplus
    index = _first_reaching(values, costs, highest - _ROUNDING / 2)
    return proven, -1 if values[index] - costs[index] <= proven + _ROUNDING else index


@kernel()
def _first_reaching(values: Floats, costs: Floats, surplus: float) -> int:
    index = 0
    while index < len(costs) - 1 and values[index] - costs[index] < surplus:
        index += 1
    return index


@kernel()
def _raise_bounds(bounds: Floats, others: Floats, exact: Flags) -> None:
    for index in range(len(bounds)):
        bounds[index] = bounds[index] if exact[index] else max(bounds[index], others[index])
