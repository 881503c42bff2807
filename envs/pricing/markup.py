"""Turns an action in [-1, 1] into markup rates in money, and back."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.pricing.drivers import Utilities

ACTIONS = ("constant", "per_kwh", "per_stay_hour", "per_extra_use_kwh")
MARKUPS = ("markup_per_contract", *(f"markup_{name}" for name in ACTIONS[1:]))
MOST_UNITS = 1000
_BEND = 1 - 1 / MOST_UNITS
LEAST_UNITS = -1 / (1 + _BEND)


class MarkupScale:
    """rate = unit × a / (1 − 0.999 a).

    The actions −1, 0, 0.5, 0.8 and 1 give about −½, 0, 1, 4 and 1000 units. So usual markups get
    fine steps, the highest useful one is in range, and a stray action cannot give away much.

    Args:
        utilities: The drivers' utilities, whose highest sets the scale.
        largest_price_per_kwh: The largest grid price, in size, on any day.

    Attributes:
        units: Shape (4,), in money: the unit of the constant, and of the rates per kWh, per hour
            of stay and per kWh of extra use.

    Example:
        >>> gym.make("evmarkets/StationPricing-v0").unwrapped.markup_scale.units.shape
        (4,)
    """

    def __init__(self, utilities: Utilities, largest_price_per_kwh: float) -> None:
        scenario, contracts = utilities.scenario, utilities.contracts
        deliverable = contracts.energy_kwh <= contracts.stay_hours * scenario.ev_power_kw
        most_utility = utilities.highest().max(where=deliverable, initial=scenario.utility_scale)
        # A contract can also earn the station money, which a markup may claim.
        most_kwh = scenario.max_energy_kwh + scenario.max_extra_use_kwh
        most_earned = 2 * most_kwh * largest_price_per_kwh / scenario.ev_efficiency
        spread = scenario.utility_spread  # the range covers any day, and so tells of none
        unit = max(most_utility / 4, (most_utility * spread + most_earned) / MOST_UNITS)
        spans = (1, scenario.max_energy_kwh, scenario.max_stay_hours, scenario.max_extra_use_kwh)
        self.units: Floats = unit / np.maximum(spans, 1)

    def rates(self, action: Floats) -> Floats:
        """The constant, and the rates per kWh, per hour of stay and per kWh of extra use."""
        return self.units * action / (1 - _BEND * action)

    def action(self, rates: ArrayLike) -> NDArray[np.float32]:
        """The inverse, rounded down so that a driver who would just accept still does."""
        in_units = np.maximum(np.asarray(rates) / self.units, LEAST_UNITS)
        exact = np.minimum(in_units / (1 + _BEND * in_units), 1.0)
        action = exact.astype(np.float32)
        return np.where(action > exact, np.nextafter(action, np.float32(-1)), action)
