"""The simplex tableau, which holds each basic variable as a combination of the nonbasic ones.

Variables are numbered with the columns first, and then the rows in the order of their entry.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.solvers.dual_simplex.limits import Model, inner_kernel

MAX_ROWS = 150

Places = NDArray[np.uint32]  # unsigned, so that numba need not test for an index from the end


class Tableau(NamedTuple):
    body: Floats  # (rows, columns)
    reduced_cost: Floats  # (columns,) of the nonbasic variables
    basic: Places  # (rows,) variables
    nonbasic: Places  # (columns,) variables
    limit: Places  # (rows,) the limit that each added row stands for
    lower: Floats  # (variables,)
    upper: Floats  # (variables,)
    value: Floats  # (variables,)
    direction: Floats  # (variables,) 1 if nonbasic at the lower bound, and −1 at the upper
    listed: Places  # (columns,) room for a list of columns
    numbers: Floats  # (columns,) and for a number with each


@kernel()
def new_tableau(columns: int) -> Tableau:
    return Tableau(
        body=np.empty((MAX_ROWS, columns)),
        reduced_cost=np.empty(columns),
        basic=np.empty(MAX_ROWS, np.uint32),
        nonbasic=np.empty(columns, np.uint32),
        limit=np.empty(MAX_ROWS, np.uint32),
        lower=np.zeros(columns + MAX_ROWS),
        upper=np.empty(columns + MAX_ROWS),
        value=np.empty(columns + MAX_ROWS),
        direction=np.empty(columns + MAX_ROWS),
        listed=np.empty(columns, np.uint32),
        numbers=np.empty(columns),
    )


@inner_kernel
def set_nonbasic(table: Tableau) -> int:
    """Put the nonbasic variables at their bounds. List those that are not zero, and count them."""
    count = 0
    for j in range(len(table.nonbasic)):
        variable = table.nonbasic[j]
        level = table.lower[variable] if table.direction[variable] > 0 else table.upper[variable]
        table.value[variable] = level
        if level != 0:
            table.numbers[count], table.listed[count] = level, j
            count += 1
    return count


@inner_kernel
def set_basic(table: Tableau, count: int, first: int, rows: int) -> None:
    """Work out the basic variables from that list."""
    for row in range(first, rows):
        total = 0.0
        for entry in range(count):
            total += table.body[row, table.listed[entry]] * table.numbers[entry]
        table.value[table.basic[row]] = total


@inner_kernel
def add_row(model: Model, table: Tableau, row: int, limit: int) -> None:
    body, columns = table.body, len(table.nonbasic)
    for j in range(columns):
        column = table.nonbasic[j]
        is_column = column < columns
        body[row, j] = (
            model.factors[model.bus[column], limit] * model.sign[column] if is_column else 0
        )
    for other in range(row):
        column = table.basic[other]
        if column < columns:
            weight = model.factors[model.bus[column], limit] * model.sign[column]
            for j in range(columns):
                body[row, j] += weight * body[other, j]
    table.basic[row], table.limit[row] = columns + row, limit


@inner_kernel
def bound_row(model: Model, table: Tableau, row: int, load: Floats) -> None:
    limit, variable, taken = table.limit[row], len(table.nonbasic) + row, 0.0
    for bus in range(len(load)):
        taken += load[bus] * model.factors[bus, limit]
    table.lower[variable] = model.low[limit] + taken
    table.upper[variable] = model.high[limit] + taken


@inner_kernel
def pivot(table: Tableau, rows: int, leaving: int, entering: int) -> None:
    body, reduced_cost, columns = table.body, table.reduced_cost, len(table.nonbasic)
    scale = -1.0 / body[leaving, entering]
    body[leaving, entering] = -1.0
    for j in range(columns):
        body[leaving, j] *= scale
    for row in range(rows):
        if row != leaving:
            weight, body[row, entering] = body[row, entering], 0.0
            for j in range(columns):
                body[row, j] += weight * body[leaving, j]
    weight, reduced_cost[entering] = reduced_cost[entering], 0.0
    for j in range(columns):
        reduced_cost[j] += weight * body[leaving, j]
    table.basic[leaving], table.nonbasic[entering] = table.nonbasic[entering], table.basic[leaving]
