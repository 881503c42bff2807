"""How kernels give names to the parts of a batch's flat arrays, without copying them."""

from typing import Any

from numpy.lib.stride_tricks import as_strided

from evmarkets.envs.core.compiled import kernel


@kernel(inline="always")
def as_tables(rows: Any, height: int, width: int) -> Any:
    """A view of the start of each row as a table. numba cannot reshape a slice."""
    across, along = rows.strides
    return as_strided(rows, (len(rows), height, width), (across, width * along, along))
