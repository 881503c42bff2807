"""The convex program P4 for a given set of served types, and a proven bound on its value.

In energy and ln R the constraints are linear and the utility is concave. The variables are each
type's energy, each type's ln R, and the shortfall. All amounts are per EV.
"""

import math
from typing import NamedTuple

import numpy as np

from evmarkets.envs.contracts.numerics import compiled
from evmarkets.envs.contracts.screening.dynamics import TIE_TOLERANCE
from evmarkets.envs.core.arrays import Floats

MAX_STEPS = 200
ACCURACY = 1e-11


class Program(NamedTuple):
    types: Floats  # (types,) that are served
    probabilities: Floats  # (types,) all above zero
    discharge_cost: float
    net_value: float
    demand_kwh: float
    shortfall_price: float
    max_log_reward: float

    def utility(self, energy_kwh: Floats, log_rewards: Floats) -> float:
        """(17), if each type takes its own item."""
        bought, paid = self.probabilities @ energy_kwh, self.probabilities @ np.exp(log_rewards)
        shortfall = max(self.demand_kwh - float(bought), 0.0)
        return float(self.net_value * bought - paid - self.shortfall_price * shortfall)


class Solution(NamedTuple):
    energy_kwh: Floats  # (types,)
    log_rewards: Floats  # (types,)
    bound: float  # proven, on the utility of P4; infinite for a step with tangents


def solve_program(program: Program, tangent_at: Floats | None = None) -> Solution:
    """With `tangent_at`, ln R of the next lower item becomes its tangent (27) at these ln R."""
    size = len(program.types)
    point, multipliers = _interior_point(program, np.empty(0) if tangent_at is None else tangent_at)
    energy, logs = point[:size].clip(0, program.types), point[size:-1]
    bound = proven_bound(program, multipliers) if tangent_at is None else np.inf
    return Solution(energy, logs.clip(0, program.max_log_reward), bound)


def proven_bound(program: Program, multipliers: Floats) -> float:
    """A limit on what any menu earns that serves just these types. Any multipliers ≥ 0 give one.

    Whatever the menu, a type can take the item of the type below, and rewards rise with the type.
    Both hold only up to the tie tolerance, which the last term pays for.
    """
    types, probabilities, size = program.types, program.probabilities, len(program.types)
    incentive, order = multipliers[:size], multipliers[size : 2 * size]
    shadow = min(multipliers[-1], program.shortfall_price)
    per_kwh = (program.net_value + shadow) * probabilities
    per_kwh += program.discharge_cost * np.diff(incentive, append=0.0)
    per_log = -np.diff(types * incentive + order, append=0.0)
    logs = np.log(np.maximum(per_log, probabilities)) - np.log(probabilities)
    logs = np.minimum(logs, program.max_log_reward)
    return float(
        types @ np.maximum(per_kwh, 0.0)
        + per_log @ logs
        - probabilities @ np.exp(logs)
        - shadow * program.demand_kwh
        + TIE_TOLERANCE * (incentive.sum() + 2 * order[1:] @ (1 / np.diff(types)))
    )


@compiled
def _constraints(
    program: Program, tangent_at: Floats, point: Floats, values: Floats, jacobian: Floats
) -> None:
    """Set the constraints' values, which must not be above zero, and their derivatives.

    `point` is (2 types + 1,): the energies, each ln R, and the shortfall. `values` is
    (4 types + 3,): a block each for the incentives, the order of rewards, and the upper and lower
    limits on energy, then the cap on ln R, the shortfall's sign and the demand. `jacobian` has a
    row per value and a column per variable.
    """
    size, cost = len(program.types), program.discharge_cost
    values[-1] = program.demand_kwh - point[-1]
    for i, theta in enumerate(program.types):
        energy, log = point[i], point[size + i]
        # C1 and C2 of P4: the item is no worse than the one below it, or than none.
        values[i] = cost * energy - theta * log
        jacobian[i, i], jacobian[i, size + i] = cost, -theta
        values[size + i], jacobian[size + i, size + i] = -log, -1.0  # C3
        if i:
            below, rate = point[size + i - 1], 1.0
            values[size + i] += below
            jacobian[size + i, size + i - 1] = 1.0
            if len(tangent_at):
                rate = math.exp(below - tangent_at[i - 1])
                below = tangent_at[i - 1] + rate - 1
            values[i] += theta * below - cost * point[i - 1]
            jacobian[i, i - 1], jacobian[i, size + i - 1] = -cost, theta * rate
        values[2 * size + i], jacobian[2 * size + i, i] = energy - theta, 1.0  # C4
        values[3 * size + i], jacobian[3 * size + i, i] = -energy, -1.0
        values[-1] -= program.probabilities[i] * energy  # C5
        jacobian[-1, i] = -program.probabilities[i]
    values[-3], jacobian[-3, -2] = point[-2] - program.max_log_reward, 1.0
    values[-2], jacobian[-2, -1], jacobian[-1, -1] = -point[-1], -1.0, -1.0


# Clarabel 0.11.1, with exponential cones, also gives valid bounds but is too slow on programs this
# small. With 2 to 12 types its solver alone takes 5 to 7 times as long at its default tolerance,
# and at least 17 times at ACCURACY. That makes `optimal-menu` 3 and `ccp` 8 to 10 times slower.
@compiled
def _interior_point(program: Program, tangent_at: Floats) -> tuple[Floats, Floats]:
    """A primal-dual interior-point method. Returns the variables and the multipliers."""
    size = len(program.types)
    columns, rows = 2 * size + 1, 4 * size + 3
    scale = 1 + (abs(program.net_value) + program.discharge_cost) * program.types[-1]
    point, step = np.zeros(columns), np.zeros(columns)
    slacks, multipliers, values = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    slack_step, multiplier_step = np.zeros(rows), np.zeros(rows)
    jacobian, system = np.zeros((rows, columns)), np.empty((columns, columns))
    # The start is inside all but the incentive constraints, so ln R never leaves its range.
    for i, theta in enumerate(program.types):
        rising = program.max_log_reward * (i + 1) / (size + 1)
        point[i] = theta / 2
        point[size + i] = 0.9 * tangent_at[i] + 0.1 * rising if len(tangent_at) else rising
    point[-1] = 1 + program.demand_kwh
    _constraints(program, tangent_at, point, values, jacobian)
    in_row, used = np.nonzero(jacobian)  # the sparsity pattern, which never changes
    starts = np.searchsorted(in_row, np.arange(rows + 1))
    for row in range(rows):
        slacks[row] = abs(values[row]) + (1 + program.types[row] if row < size else 0.0)
        multipliers[row] = scale / slacks[row]

    length = 0.0
    for _ in range(MAX_STEPS):
        _constraints(program, tangent_at, point, values, jacobian)
        gap, infeasible = (slacks * multipliers).sum(), np.abs(values + slacks).max()
        if max(gap, infeasible) < ACCURACY * scale and length > 0.9:
            break
        target = max(gap * (0.1 if length > 0.5 else 0.5), ACCURACY * scale / 10) / rows

        # Newton's equations for the variables, with slacks and multipliers eliminated.
        system.fill(0.0)
        step[-1] = -max(program.shortfall_price, 1e-9)
        for i, probability in enumerate(program.probabilities):
            paid = probability * math.exp(point[size + i])
            step[i], step[size + i] = probability * program.net_value, -paid
            system[size + i, size + i] = paid
            if i and len(tangent_at):
                system[size + i - 1, size + i - 1] += multipliers[i] * jacobian[i, size + i - 1]
        for row in range(rows):
            weight = multipliers[row] / slacks[row]
            pull = target / slacks[row] + weight * (values[row] + slacks[row])
            for entry in range(starts[row], starts[row + 1]):
                i = used[entry]
                step[i] -= pull * jacobian[row, i]
                for later in range(entry, starts[row + 1]):
                    j = used[later]
                    system[i, j] += weight * jacobian[row, i] * jacobian[row, j]
        _solve_in_place(system, step)

        # The inverse of the step's length. An exponential is trusted only so far.
        longest = max(1.0, step[size:-1].max() / 2)
        for row in range(rows):
            slack_step[row] = -values[row] - slacks[row]
            for entry in range(starts[row], starts[row + 1]):
                slack_step[row] -= jacobian[row, used[entry]] * step[used[entry]]
            ratio = slack_step[row] / slacks[row]
            multiplier_step[row] = target / slacks[row] - multipliers[row] * (1 + ratio)
            longest = max(longest, -ratio / 0.99, -multiplier_step[row] / multipliers[row] / 0.99)
        length = 1 / longest
        point += length * step
        slacks += length * slack_step
        multipliers += length * multiplier_step
    return point, multipliers


@compiled
def _solve_in_place(system: Floats, right: Floats) -> None:
    """Solve a positive definite system, given as its upper triangle.

    Near the optimum rounding can wipe out a pivot, where LAPACK would fail. That variable rests.
    """
    size = len(right)
    for i in range(size):
        if system[i, i] <= 0:
            system[i, i] = np.inf
        for j in range(i + 1, size):
            factor = system[i, j] / system[i, i]
            if factor:
                right[j] -= factor * right[i]
                for k in range(np.uint64(j), np.uint64(size)):  # unsigned, it is vectorised
                    system[j, k] -= factor * system[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            right[i] -= system[i, j] * right[j]
        right[i] /= system[i, i]
