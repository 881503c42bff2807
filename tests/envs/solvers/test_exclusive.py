"""Both ways to keep a pair of columns apart, against trying every choice."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from evmarkets.envs.solvers.exclusive import solve_exclusive
from evmarkets.envs.solvers.warm import sparse_program

PAIRS = np.arange(8, dtype=np.int32).reshape(4, 2)


@pytest.mark.parametrize("seed", range(12))
def test_branching_and_binaries_equal_enumeration(seed):
    rng = np.random.default_rng(seed)
    cost, upper = rng.uniform(-1, 0.2, 8), rng.uniform(1, 2, 8)
    # The last row asks for so much that some choices are infeasible, and at times all are.
    matrix = np.vstack([rng.uniform(-1, 1, (3, 8)), -np.ones(8)])
    most = np.array([2, 2, 2, -4 - seed / 4])
    program = sparse_program(
        cost, 0 * upper, upper, sparse.csr_array(matrix), np.full(4, -np.inf), most
    )
    costs = []
    for held in product(*PAIRS):
        bounds = [(0, 0 if column in held else upper[column]) for column in range(8)]
        found = linprog(cost, matrix, most, bounds=bounds)
        costs.append(found.fun if found.success else np.inf)
    for most_branches in (0, 3, 100):
        exact, relaxed = solve_exclusive(program, PAIRS, most_branches)
        assert relaxed.cost < min(costs) - 1e-3
        assert (exact.cost if exact else np.inf) == pytest.approx(min(costs), abs=1e-7)
        if exact:
            assert exact.columns[PAIRS].min(axis=1).max() < 1e-7
            assert cost @ exact.columns == pytest.approx(exact.cost)
