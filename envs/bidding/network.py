"""A scenario's network, with its fleets, solar plants and generator segments in place."""

import hashlib
import pickle
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from evmarkets.envs.bidding.config import BiddingScenario
from evmarkets.envs.bidding.network_table import (
    MAX_BRANCHES,
    MAX_BUSES,
    MAX_GENERATORS,
    NetworkTable,
)
from evmarkets.envs.core.arrays import Floats, Indices
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.scenario import read_toml
from evmarkets.envs.data.readers.network.matpower import read_network
from evmarkets.envs.data.readers.network.model import Network
from evmarkets.envs.data.readers.network.powerflow import PowerFlow

PAPER_NETWORK = Path(__file__).with_name("network.toml")
PAPER_BUSES = {"fleet_buses": (2, 4, 8, 12, 15, 17, 19, 21, 24, 29), "solar_buses": (4, 14, 17, 24)}

# Shift factors take up to 300 MB, so the copies of an environment in training share them.
_in_use: WeakValueDictionary[object, "MarketNetwork"] = WeakValueDictionary()


class MarketNetwork:
    """What stays the same from day to day. Buses are positions in `system.buses`."""

    limits: tuple[Floats, Floats, Floats]  # shift factors, with their low and high bounds

    def __init__(self, scenario: BiddingScenario) -> None:
        self.system, angle_limit_degrees = _network(scenario)
        self.digest = hashlib.sha256(pickle.dumps(self.system)).digest()  # a file may be edited
        self.flow = PowerFlow(self.system, np.radians(angle_limit_degrees or np.inf))
        twin = _in_use.get((self.digest, angle_limit_degrees))
        self.limits = twin.limits if twin else self.flow.shift_factors()
        _in_use.setdefault((self.digest, angle_limit_degrees), self)
        self.lost_load_per_mwh = scenario.lost_load_per_mwh

        self.solar_bus = self._place(scenario, "solar_buses")
        self.fleet_bus = self._place(scenario, "fleet_buses")
        daily_mwh = self.system.load_mw[self.fleet_bus].clip(0) * sum(scenario.load_shape)
        self.evs = np.round(daily_mwh * scenario.evs_per_mwh)
        # (3f) for one EV of each fleet. A fleet without EVs buys nothing, whatever this is.
        self.limit_kw = (
            1000 * scenario.sales_limit_mw / np.where(self.evs, self.evs, self.evs.max() or 1)
        )
        self._cut_costs(scenario.cost_segments, self._most_demand_mw(scenario))

    def at_fleets(self, mw: Floats) -> Floats:
        """From (..., fleets) to (..., buses)."""
        spread = np.zeros((*mw.shape[:-1], len(self.system.buses)))
        spread[..., self.fleet_bus] = mw
        return spread

    def _place(self, scenario: BiddingScenario, name: str) -> Indices:
        buses, load_mw = self.system.buses.tolist(), self.system.load_mw
        chosen = getattr(scenario, name)
        if chosen is None and (scenario.network_file or scenario.network):
            count = min(len(PAPER_BUSES[name]), max(int((load_mw > 0).sum()), 1))
            return np.sort(np.argsort(-load_mw, kind="stable")[:count]).astype(np.int32)
        chosen = PAPER_BUSES[name] if chosen is None else chosen
        for bus in chosen:
            if bus not in buses:
                raise InputError(f"{name} names bus {bus}, and no such bus is in service.")
        positions = np.array([buses.index(bus) for bus in chosen], np.int32)
        if name == "fleet_buses" and load_mw[positions].min() <= 0:
            raise InputError(
                f"fleet_buses names bus {chosen[load_mw[positions].argmin()]}, which has no load. "
                "A fleet's size follows the load of its bus."
            )
        return positions

    def _most_demand_mw(self, scenario: BiddingScenario) -> float:
        """No unit is ever asked for more. A case may give 9,999 MW to a unit that has no limit."""
        system, peak = self.system, max(scenario.load_shape) * (1 + scenario.load_spread)
        fixed_mw = np.r_[peak * system.load_mw, system.shunt_mw, -system.min_mw].clip(0).sum()
        ev_kw = scenario.home_power_kw + scenario.station_power_kw * max(scenario.connected_share)
        return float(fixed_mw + self.evs.sum() * ev_kw / 1000)

    def _cut_costs(self, count: int, needed_mw: float) -> None:
        """(2g) and (2h): a unit runs at its minimum, and offers the rest in straight segments."""
        system, segments, self.must_run_cost = self.system, [], 0.0
        units = system.generator_bus, system.min_mw, system.max_mw, system.costs or ()
        for bus, low, high, cost in zip(*units, strict=True):
            self.must_run_cost += float(cost.at(low))
            if high > low:
                corners = cost.corners(low, high, count, needed_mw)
                widths, rises = np.diff(corners), np.diff(cost.at(corners))
                segments += [(bus, mw, rise / mw) for mw, rise in zip(widths, rises, strict=True)]
        buses, self.segment_mw, self.segment_cost = np.reshape(segments, (-1, 3)).T
        self.segment_bus = buses.astype(np.int32)
        self.must_run_mw = np.bincount(system.generator_bus, system.min_mw, len(system.buses))
        # A unit whose PMAX is negative is a load, and can be shed as one.
        draws_mw = (-system.max_mw).clip(0)
        self.must_draw_mw = np.bincount(system.generator_bus, draws_mw, len(system.buses))


def _network(scenario: BiddingScenario) -> tuple[Network, float | None]:
    """The network, and its limit on each bus's angle."""
    if scenario.network_file:
        system, limit = read_network(scenario.network_file, scenario.ignore_dc_lines), None
        if system.costs is None:
            raise InputError(f"{scenario.network_file}: A market needs the costs in mpc.gencost.")
    else:
        table = scenario.network or NetworkTable.checked(read_toml(PAPER_NETWORK))
        system, limit = table.as_network(), table.angle_limit_degrees
    for kind, count, most in (
        ("buses", len(system.buses), MAX_BUSES),
        ("branches", len(system.from_bus), MAX_BRANCHES),
        ("generators", len(system.generator_bus), MAX_GENERATORS),
    ):
        if count > most:
            raise InputError(
                f"{scenario.network_file or 'network'} has {count:,} {kind}, and the limit for a "
                f"market is {most:,}."
            )
    return system, limit
