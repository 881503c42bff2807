"""The contracts on a station's menu, and what a contract obliges the station to do."""

from typing import Any, NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.config import PricingScenario


class Contract(NamedTuple):
    """At least `energy_kwh` within the stay, moving at most `extra_use_kwh` more than that.

    A negative energy lets the station take at most that much.
    """

    energy_kwh: int
    stay_hours: int
    extra_use_kwh: int

    def vehicle(self, level_kwh: float) -> "Vehicle":
        """The EV that has just signed, as (1) and (12) constrain it."""
        need_kwh = float(self.energy_kwh)
        return Vehicle(need_kwh, self.stay_hours, abs(need_kwh) + self.extra_use_kwh, level_kwh)


class Vehicle(NamedTuple):
    """A parked EV and what is left of its contract."""

    need_kwh: float
    hours_left: int
    throughput_kwh: float
    level_kwh: float

    def after_hour(self, charged_kwh: float, discharged_kwh: float) -> "Vehicle":
        return Vehicle(*after_hour.py_func(self, charged_kwh, discharged_kwh))


@kernel(forceinline=True, _nrt=False)
def after_hour(ev: Any, charged_kwh: float, discharged_kwh: float) -> tuple[Any, Any, Any, Any]:
    """The fields of a `Vehicle`, an hour later."""
    gained_kwh, throughput_kwh = charged_kwh - discharged_kwh, ev[2] - charged_kwh - discharged_kwh
    return ev[0] - gained_kwh, ev[1] - 1, max(throughput_kwh, 0.0), ev[3] + gained_kwh


class MenuAxes(NamedTuple):
    """The values that each term of a contract can take."""

    stays: Floats  # (stays,) in hours: 1, 2, …
    energies: Floats  # (energies,) in kWh
    extra_uses: Floats  # (extra uses,) in kWh: 0, 1, …


class MenuContracts:
    """Every contract of a scenario.

    An array over contracts is flat, in the order of `shape`: (stay, energy, extra use). That is
    also the order in which a driver breaks ties.
    """

    def __init__(self, scenario: PricingScenario) -> None:
        sizes = np.arange(1.0, scenario.max_energy_kwh + 1)
        self.axes = MenuAxes(
            np.arange(1.0, scenario.max_stay_hours + 1),
            np.concatenate([sizes, -sizes]) if scenario.discharge_contracts else sizes,
            np.arange(scenario.max_extra_use_kwh + 1.0 if scenario.v2g else 1.0),
        )
        self.shape = tuple(map(len, self.axes))
        terms = np.meshgrid(*self.axes, indexing="ij")
        self.stay_hours, self.energy_kwh, self.extra_use_kwh = (term.ravel() for term in terms)

    def __len__(self) -> int:
        return len(self.stay_hours)

    def __getitem__(self, index: int) -> Contract:
        return Contract(
            int(self.energy_kwh[index]), int(self.stay_hours[index]), int(self.extra_use_kwh[index])
        )

    def markups(self, rates: Floats) -> Floats:
        """Each contract's markup, from a constant and rates per kWh, per hour and per extra kWh."""
        return _markups(np.asarray(rates, np.float64), *self.axes)


@kernel(forceinline=True, _nrt=False)
def markup_of(rates: Floats, energy_kwh: float, stay_hours: float, extra_use_kwh: float) -> float:
    return rates[0] + rates[1] * abs(energy_kwh) + rates[2] * stay_hours + rates[3] * extra_use_kwh


@kernel()
def _markups(rates: Floats, stays: Floats, energies: Floats, extra_uses: Floats) -> Floats:
    markups = np.empty((len(stays), len(energies), len(extra_uses)))
    for stay, row, column in np.ndindex(markups.shape):
        markups[stay, row, column] = markup_of(
            rates, energies[row], stays[stay], extra_uses[column]
        )
    return markups.ravel()
