"""Names for the values that a recording holds for each EV, type or item."""

from evmarkets.envs.core.arrays import Floats


def numbered(**arrays: Floats) -> dict[str, float]:
    """Each entry under its array's name and its index, such as `soc_3`."""
    return {
        f"{name}_{index}": value
        for name, values in arrays.items()
        for index, value in enumerate(values.tolist())
    }
