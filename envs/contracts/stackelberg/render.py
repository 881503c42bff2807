"""The posted prices and the EVs' answers, as text and as a picture."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evmarkets.envs.contracts.stackelberg.dynamics import Fleet

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Episode(NamedTuple):
    fleet: Fleet  # each field is (EVs,)
    demand_kwh: float
    accounts: dict[str, float]  # of the step, and empty before it


def describe(episode: Episode) -> str:
    lines = []
    for ev, (soc, _, least, most, price, discharge) in enumerate(zip(*episode.fleet, strict=True)):
        answer = f"; at {price:.4f} it discharges {discharge:.2f}" if episode.accounts else ""
        lines.append(f"EV {ev}: {soc:.0%} full, can give {least:.1f} to {most:.1f} kWh{answer}")
    return "\n".join([*lines, _headline(episode), ""])


def draw(episode: Episode) -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, ORANGE, legend_beside, panels

    figure, (charge, prices, energy) = panels(3, height_in=5.4)
    fleet = episode.fleet
    evs = np.arange(len(fleet.soc))
    charge.bar(evs, fleet.soc, 0.6, color=GREEN)
    charge.set(ylabel="State of charge", ylim=(0, 1), title=_headline(episode))
    spare = fleet.most_kwh - fleet.least_kwh
    energy.bar(evs, spare, 0.6, fleet.least_kwh, color="#CCCCCC", label="can give")
    if episode.accounts:
        prices.bar(evs, fleet.prices, 0.6, color=ORANGE)
        energy.bar(evs, fleet.discharge_kwh, 0.4, color=BLUE, label="discharges")
    prices.set_ylabel("Price per kWh")
    energy.set(ylabel="kWh", xlabel="EV", xticks=evs[:: len(evs) // 20 + 1])
    legend_beside(energy)
    return figure


def _headline(episode: Episode) -> str:
    demand = f"demand {episode.demand_kwh:.1f} kWh"
    if not (accounts := episode.accounts):
        return f"No prices yet, {demand}"
    utility = accounts["revenue"] - accounts["cost"]
    return f"Utility {utility:.3f}, discharge {accounts['energy_kwh']:.1f} kWh, {demand}"
