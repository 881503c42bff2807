"""Action scaling: −1 is nothing, 0 is a natural amount, and 1 is the most that is allowed."""

import numpy as np

from evmarkets.envs.core.compiled import kernel


@kernel()
def scaled_kwh(action: float, natural_kwh: float, most_kwh: float, step_kwh: float) -> float:
    """The energy that an action asks for, to the nearest step."""
    middle = min(max(natural_kwh, 0.0), most_kwh)
    energy = middle + action * (most_kwh - middle if action > 0 else middle)
    return step_kwh * np.floor(energy / step_kwh + 0.5) if step_kwh else energy


def action_for_kwh(energy_kwh: float, natural_kwh: float, most_kwh: float) -> float:
    middle = min(max(natural_kwh, 0.0), most_kwh)
    reach = most_kwh - middle if energy_kwh > middle else middle
    return min(max((energy_kwh - middle) / reach, -1.0), 1.0) if reach else 0.0
