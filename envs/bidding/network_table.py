"""A network that is written into a scenario, and the size limits of any market's network."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from evmarkets.envs.core.arrays import Indices
from evmarkets.envs.core.settings import Settings
from evmarkets.envs.data.readers.network.model import Network, Piecewise

MAX_BUSES = 3000
MAX_BRANCHES = 6000
MAX_GENERATORS = 1000
MAX_SEGMENTS = 100
BASE_MVA = 100.0

Bus = Annotated[int, Field(ge=1, lt=2**31, strict=True)]
Megawatts = Annotated[float, Field(ge=0, le=1e6)]
PerMwh = Annotated[float, Field(ge=-1e5, le=1e5)]
Reactance = Annotated[float, Field(ge=1e-6, le=1e3)]
SegmentCosts = Annotated[tuple[PerMwh, ...], Field(min_length=1, max_length=MAX_SEGMENTS)]


class NetworkTable(Settings):
    """A network written into a scenario. Its lowest bus number is the reference for angles."""

    loads: tuple[tuple[Bus, Megawatts], ...] = Field(min_length=1, max_length=MAX_BUSES)
    generators: tuple[tuple[Bus, Megawatts, SegmentCosts], ...] = Field(
        min_length=1, max_length=MAX_GENERATORS
    )
    lines: tuple[tuple[Bus, Bus, Reactance, Megawatts], ...] = Field((), max_length=MAX_BRANCHES)
    angle_limit_degrees: float | None = Field(None, ge=0.01, le=360)

    @field_validator("generators")
    @classmethod
    def _costs_never_fall(cls, generators: Any) -> Any:
        if any(list(costs) != sorted(costs) for _, _, costs in generators):
            raise ValueError("a generator's costs must not fall from one segment to the next")
        return generators

    def as_network(self) -> Network:
        loads, lines = np.array(self.loads), np.reshape(self.lines, (-1, 4))
        unit_buses, capacities, segment_costs = zip(*self.generators, strict=True)
        buses = np.unique(np.r_[loads[:, 0], unit_buses, lines[:, :2].ravel()]).astype(np.int32)

        def positions(numbers: ArrayLike) -> Indices:
            return np.searchsorted(buses, np.asarray(numbers)).astype(np.int32)

        def cost(capacity_mw: float, per_mwh: tuple[float, ...]) -> Piecewise:
            width = (capacity_mw or 1.0) / len(per_mwh)
            return Piecewise(*width * np.array([range(len(per_mwh) + 1), np.cumsum([0, *per_mwh])]))

        rating = np.where(lines[:, 3] == 0, np.inf, lines[:, 3])
        return Network(
            buses=buses,
            load_mw=np.bincount(positions(loads[:, 0]), loads[:, 1], len(buses)).astype(np.float64),
            shunt_mw=np.zeros(len(buses)),
            reference=0,
            generator_bus=positions(unit_buses),
            min_mw=np.zeros(len(capacities)),
            max_mw=np.array(capacities),
            costs=tuple(map(cost, capacities, segment_costs)),
            from_bus=positions(lines[:, 0]),
            to_bus=positions(lines[:, 1]),
            mw_per_radian=BASE_MVA / lines[:, 2],
            shift_radians=np.zeros(len(lines)),
            min_flow_mw=-rating,
            max_flow_mw=rating,
        )
