"""The DC power flow of a network: as a sparse linear program, and as shift factors."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.errors import InputError, SolverError
from evmarkets.envs.data.readers.network.model import Network
from evmarkets.envs.solvers.linear import LinearProgram
from evmarkets.envs.solvers.warm import Cuts, solve_with_cuts, sparse_program

COST_TOLERANCE = 1e-10  # relative
MAX_ROUNDS = 200


class PowerFlow:
    """Equations (2d), (2e), (2i) and (2j) of Bayani et al., with taps and phase shifts."""

    def __init__(self, network: Network, angle_limit_radians: float = np.inf) -> None:
        self.network = network
        buses = len(network.buses)
        self._ends = ends = _at_buses(network.from_bus, buses) - _at_buses(network.to_bus, buses)
        self._flow_per_radian = sparse.csr_array(ends.T * network.mw_per_radian[:, None])
        self._outflow_per_radian = ends @ self._flow_per_radian
        self._shift_flow_mw = -network.mw_per_radian * network.shift_radians
        self._shift_outflow_mw = ends @ self._shift_flow_mw
        self.limited = np.isfinite(network.min_flow_mw) | np.isfinite(network.max_flow_mw)

        _, self.island = connected_components(abs(ends) @ abs(ends).T, directed=False)
        references = np.unique(self.island, return_index=True)[1]
        references[self.island[network.reference]] = network.reference
        self.angle_limit = np.full(buses, angle_limit_radians)
        self.angle_limit[references] = 0.0

    def program(
        self, bus: Indices, sign: Floats, cost: Floats, lower: Floats, upper: Floats, load: Floats
    ) -> LinearProgram:
        """The cheapest supply of `load`, where column j puts `sign[j]` MW into `bus[j]`.

        The angles follow those columns. The first rows balance the buses, so their duals are LMPs.
        """
        network, limited = self.network, self.limited
        matrix = sparse.block_array(
            [
                [_at_buses(bus, len(load)) * sign, -self._outflow_per_radian],
                [None, self._flow_per_radian[limited]],
            ]
        )
        demand = load + self._shift_outflow_mw
        return sparse_program(
            np.r_[cost, np.zeros(len(load))],
            np.r_[lower, -self.angle_limit],
            np.r_[upper, self.angle_limit],
            matrix,
            np.r_[demand, (network.min_flow_mw - self._shift_flow_mw)[limited]],
            np.r_[demand, (network.max_flow_mw - self._shift_flow_mw)[limited]],
        )

    def shift_factors(self) -> tuple[Floats, Floats, Floats]:
        """The same rules without angles: low ≤ net injections @ factors ≤ high.

        The columns are each island's balance, each limited branch's flow and each limited angle.
        """
        network, limited, free = self.network, self.limited, self.angle_limit > 0
        angles = np.zeros((len(free), len(free)))  # per MW injected
        try:
            factorised = splu(sparse.csc_array(self._outflow_per_radian[free][:, free]))
        except RuntimeError:
            raise InputError("The network's reactances cancel, so its flows are open.") from None
        angles[np.ix_(free, free)] = factorised.solve(np.eye(free.sum()))

        # A shift on a stiff branch is worth millions of MW, which nearly cancel. The second round
        # sends back what the first one's rounding leaves at each bus.
        idle_angles, idle_flows = np.zeros(len(free)), self._shift_flow_mw
        for _ in range(2):
            idle_angles -= angles @ (self._ends @ idle_flows)
            idle_flows = self._flow_per_radian @ idle_angles + self._shift_flow_mw
        watched = free & np.isfinite(self.angle_limit)
        islands = np.arange(self.island.max() + 1)[:, None] == self.island
        balanced, scale = np.zeros(len(islands)), 100.0  # angles then weigh about as flows do
        rows = islands, self._flow_per_radian[limited] @ angles, scale * angles[watched]
        low, high = (
            np.r_[balanced, (flow - idle_flows)[limited], scale * (angle - idle_angles)[watched]]
            for flow, angle in (
                (network.min_flow_mw, -self.angle_limit),
                (network.max_flow_mw, self.angle_limit),
            )
        )
        return np.ascontiguousarray(np.vstack(rows).T), low, high


def dc_cost(network: Network) -> float | None:
    """The least cost per hour of serving the network's own load, or None if it cannot be served.

    Tangents bound each cost from below, and the true cost of the dispatch bounds the optimum from
    above. Tangents are added until the two meet, so a polynomial is not approximated.
    """
    costs, units = network.costs, len(network.generator_bus)
    assert costs is not None
    # Columns: each unit's output, then its cost, which injects nothing.
    zeros, ones, lowest = np.zeros(units), np.ones(units), network.min_mw
    floors = [
        cost.at(low) + min(cost.slope(low), 0) * (high - low)
        for cost, low, high in zip(costs, lowest, network.max_mw, strict=True)
    ]
    flow = PowerFlow(network)
    program = flow.program(
        np.tile(network.generator_bus, 2),
        np.r_[ones, zeros],
        np.r_[zeros, ones],
        np.r_[lowest, floors],
        np.r_[network.max_mw, np.inf * ones],
        network.load_mw + network.shunt_mw,
    )

    def true_costs(columns: Floats) -> Floats:
        return np.array([cost.at(mw) for cost, mw in zip(costs, columns, strict=False)])

    def tangents(columns: Floats) -> Cuts | None:
        true = true_costs(columns)
        # HiGHS itself lets a row be broken by 1e-7.
        short = true - columns[units : 2 * units] > 2e-7 + COST_TOLERANCE * abs(true)
        if not short.any():
            return None
        slopes = np.array([cost.slope(mw) for cost, mw in zip(costs, columns, strict=False)])
        rows = sparse.diags_array([-slopes, ones], offsets=[0, units], shape=(units, len(columns)))
        return rows.tocsr()[short], (true - slopes * columns[:units])[short]

    solution, converged = solve_with_cuts(program, tangents, MAX_ROUNDS)
    if not converged:
        raise SolverError(
            f"The dispatch did not settle: HiGHS failed, or {MAX_ROUNDS} rounds passed."
        )
    return None if solution is None else float(true_costs(solution.columns).sum())


def _at_buses(bus: Indices, buses: int) -> Any:
    """A matrix with a column for each entry, that holds 1 in the row of its bus."""
    return sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), (buses, len(bus)))
