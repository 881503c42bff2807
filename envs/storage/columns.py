"""Names for the columns of a recording that have an entry for each slot."""

from collections.abc import Mapping

from evmarkets.envs.core.arrays import Floats


def by_slot(rows: Mapping[str, Floats]) -> dict[str, float]:
    """Slots count from 1, as in the names of actions and observations."""
    return {
        f"{name}_{slot}": value
        for name, row in rows.items()
        for slot, value in enumerate(row.tolist(), 1)
    }
