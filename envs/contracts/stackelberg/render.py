"""The posted prices and the EVs' answers, as text and as a picture."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evmarkets.envs.contracts.stackelberg.env import V2GStackelbergEnv


def describe(env: "V2GStackelbergEnv") -> str:
    lines = []
    for ev, (soc, _, least, most, price, discharge) in enumerate(zip(*env.fleet, strict=True)):
        answer = f"; at {price:.4f} it discharges {discharge:.2f}" if env.batch.ended[0] else ""
        lines.append(f"EV {ev}: {soc:.0%} full, can give {least:.1f} to {most:.1f} kWh{answer}")
    return "\n".join([*lines, _headline(env), ""])


def draw(env: "V2GStackelbergEnv") -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, ORANGE, legend_beside, panels

    figure, (charge, prices, energy) = panels(3, height_in=5.4)
    fleet = env.fleet
    evs = np.arange(len(fleet.soc))
    charge.bar(evs, fleet.soc, 0.6, color=GREEN)
    charge.set(ylabel="State of charge", ylim=(0, 1), title=_headline(env))
    spare = fleet.most_kwh - fleet.least_kwh
    energy.bar(evs, spare, 0.6, fleet.least_kwh, color="#CCCCCC", label="can give")
    if env.batch.ended[0]:
        prices.bar(evs, fleet.prices, 0.6, color=ORANGE)
        energy.bar(evs, fleet.discharge_kwh, 0.4, color=BLUE, label="discharges")
    prices.set_ylabel("Price per kWh")
    energy.set(ylabel="kWh", xlabel="EV", xticks=evs[:: len(evs) // 20 + 1])
    legend_beside(energy)
    return figure


def _headline(env: "V2GStackelbergEnv") -> str:
    demand = f"demand {env.demand_kwh:.1f} kWh"
    if not env.batch.ended[0]:
        return f"No prices yet, {demand}"
    info = dict(zip(env.accounts, env.batch.accounts[0], strict=True))
    utility = info["revenue"] - info["cost"]
    return f"Utility {utility:.3f}, discharge {info['energy_kwh']:.1f} kWh, {demand}"
