"""The operator's day, as text and as pictures."""

from typing import TYPE_CHECKING

import numpy as np

from evmarkets.envs.storage.operator import dynamics as rows
from evmarkets.envs.storage.render import table_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evmarkets.envs.storage.operator.env import StorageOperatorEnv


def describe_day(env: "StorageOperatorEnv") -> str:
    day, slot = env.day, env.slot
    lines = {"demand": day[rows.DEMAND]}
    if slot >= 0:
        lines |= {"dispatch": day[rows.DISPATCH], "connected": day[rows.CONNECTED]}
        lines |= {"kept": day[rows.KEPT, :slot], "handed over": day[rows.TAKEN, :slot]}
    now = "The day before" if slot < 0 else f"{slot} of {day.shape[1]} slots done"
    table = "".join(table_line(f"{name}, kWh", values, 1) for name, values in lines.items())
    return f"{now}, cost {day[rows.PROGRESS, 1]:.3f}\n{table}"


def draw_day(env: "StorageOperatorEnv") -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE, legend_beside, panels

    figure, (costs, supply, fleet) = panels(3, height_in=6.4)
    day, done = env.day, max(env.slot, 0)
    slots = np.arange(1, day.shape[1] + 1)
    edges, line = np.append(slots - 0.5, slots[-1] + 0.5), {"baseline": None, "linewidth": 1.5}

    costs.stairs(day[rows.GENERATOR], edges, color=BLUE, label="generator", **line)
    costs.stairs(day[rows.RESERVE], edges, color=ORANGE, label="reserves", **line)
    costs.set(ylabel="Cost per MWh", title=f"Cost so far: {day[rows.PROGRESS, 1]:.3f}")

    kept, taken = day[rows.KEPT, :done], day[rows.TAKEN, :done]
    released = np.append(0, kept)[:done] - kept - taken
    reserves = (day[rows.DEMAND] - day[rows.DISPATCH])[:done] - released
    supply.bar(slots - 0.27, day[rows.DISPATCH], 0.25, color=BLUE, label="generator")
    supply.bar(slots[:done], released, 0.25, color=GREEN, label="from EVs")
    supply.bar(slots[:done] + 0.27, reserves, 0.25, color=ORANGE, label="reserves")
    supply.stairs(day[rows.DEMAND], edges, color="black", label="demand", **line)
    supply.set_ylabel("Supply, kWh")

    evs = env.fleet()
    expected = np.cumsum((evs.capacities_kwh @ evs.distributions)[::-1])[::-1]
    fleet.stairs(expected, edges, color=GREY, linestyle=":", label="expected capacity", **line)
    if env.slot >= 0:
        fleet.stairs(day[rows.CONNECTED], edges, color="black", label="capacity", **line)
    if done:
        fleet.bar(slots[:done], kept, 0.6, color=GREEN, label="kept")
        fleet.bar(slots[:done], taken, 0.6, kept, color=PURPLE, label="handed over")
    fleet.set(ylabel="Batteries, kWh", ylim=(0, 1.1 * expected[0] or 1), xlabel="Slot")
    fleet.set_xticks(slots[:: 1 + len(slots) // 25])
    for panel in (costs, supply, fleet):
        legend_beside(panel)
    return figure
