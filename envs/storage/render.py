"""The operator's day and the bidder's season, as text and as pictures."""

from typing import TYPE_CHECKING

import numpy as np

from evmarkets.envs.arrays import Floats
from evmarkets.envs.storage import bidder_rules as season
from evmarkets.envs.storage import operator_rules as rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evmarkets.envs.storage.bidder_env import StorageBidderEnv
    from evmarkets.envs.storage.operator_env import StorageOperatorEnv


def describe_day(env: "StorageOperatorEnv") -> str:
    day, slot = env.day, env.slot
    lines = {"demand": day[rows.DEMAND]}
    if slot >= 0:
        lines |= {"dispatch": day[rows.DISPATCH], "connected": day[rows.CONNECTED]}
        lines |= {"kept": day[rows.KEPT, :slot], "handed over": day[rows.TAKEN, :slot]}
    now = "The day before" if slot < 0 else f"{slot} of {day.shape[1]} slots done"
    table = "".join(_line(f"{name}, kWh", values, 1) for name, values in lines.items())
    return f"{now}, cost {day[rows.PROGRESS, 1]:.3f}\n{table}"


def describe_season(env: "StorageBidderEnv") -> str:
    truth, report = _line("true", env.rules.answers.truth, 3), env.block(season.REPORT)
    if not report.any():
        return f"{'The EV stays out' if env.day else 'Before the season'}\n{truth}"
    past = env.records()[: env.day - 1]
    today = "" if env.batch.ended[0] else f"; today's deadline is slot {env.deadline + 1}"
    return (
        f"{len(past)} of {env.scenario.season_days} days done, utility "
        f"{past[:, season.UTILITY].sum():.3f}, fines {past[:, season.FINE].sum():.3f}{today}\n"
        f"{truth}{_line('reported', report, 3)}{_line('departures', env.block(season.COUNTS), 0)}"
    )


def _line(name: str, values: Floats, decimals: int) -> str:
    return f"{name:<17}" + "".join(f" {value:7.{decimals}f}" for value in values) + "\n"


def draw_day(env: "StorageOperatorEnv") -> "Figure":
    from evmarkets.envs.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE, legend_beside, panels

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

    capacities_kwh, distributions = env.fleet()
    expected = np.cumsum((capacities_kwh @ distributions)[::-1])[::-1]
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


def draw_season(env: "StorageBidderEnv") -> "Figure":
    from evmarkets.envs.drawing import BLUE, GREY, RED, legend_beside, panels

    figure, (deadlines, gaps, money) = panels(3, height_in=6.4)
    scenario, report = env.scenario, env.block(season.REPORT)
    past = env.records()[: max(env.day - 1, 0)]
    days, slots = np.arange(1, len(past) + 1), np.arange(1, scenario.slots + 1)

    true = past[:, season.DEADLINES + scenario.bidder] + 1
    deadlines.plot(days, true, "o", color=GREY, markerfacecolor="none", label="true")
    deadlines.plot(days, past[:, season.REPORTED] + 1, ".", color=BLUE, label="reported")
    title = "Report: " + ", ".join(f"{share:.2f}" for share in report[:8])
    title += ", …" * (scenario.slots > 8)
    deadlines.set(title=title if report.any() else "No report", ylim=(0.5, scenario.slots + 0.5))
    deadlines.set(ylabel="Deadline, slot", yticks=slots[:: 1 + len(slots) // 9])

    counts = np.cumsum(past[:, [season.REPORTED]] + 1 == slots, axis=0)
    gap, fined = np.abs(counts / days[:, None] - report).max(axis=1), past[:, season.FINE] > 0
    gaps.plot(days, gap, color=BLUE, label="largest gap")
    if env.rules.fines.any():
        gaps.plot(
            np.arange(scenario.season_days) + 1, env.rules.windows, color=GREY, label="window"
        )
        gaps.plot(days[fined], gap[fined], "x", color=RED, label="fined")
    gaps.set(ylabel="Frequency against\nthe report", ylim=(0, 1.05))

    money.plot(days, np.cumsum(past[:, season.UTILITY]), color=BLUE)
    money.set(ylabel="Utility so far", xlabel="Day", xlim=(0, scenario.season_days + 1))
    for panel in (deadlines, gaps):
        legend_beside(panel)
    return figure
