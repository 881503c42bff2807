"""The bidder's season, as text and as pictures."""

from typing import TYPE_CHECKING

import numpy as np

from evmarkets.envs.storage.bidder import dynamics as season
from evmarkets.envs.storage.render import table_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evmarkets.envs.storage.bidder.env import StorageBidderEnv
    from evmarkets.envs.storage.bidder.parallel import StorageBidderParallelEnv


def describe_season(env: "StorageBidderEnv") -> str:
    truth, report = table_line("true", env.dynamics.answers.truth, 3), env.block(season.REPORT)
    if not report.any():
        return f"{'The EV stays out' if env.day else 'Before the season'}\n{truth}"
    past = env.records()[: env.day - 1]
    today = "" if env.batch.ended[0] else f"; today's deadline is slot {env.deadline + 1}"
    return (
        f"{len(past)} of {env.scenario.season_days} days done, utility "
        f"{past[:, season.UTILITY].sum():.3f}, fines {past[:, season.FINE].sum():.3f}{today}\n"
        f"{truth}{table_line('reported', report, 3)}"
        f"{table_line('departures', env.block(season.COUNTS), 0)}"
    )


def draw_season(env: "StorageBidderEnv") -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREY, RED, legend_beside, panels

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
    if env.dynamics.fines.any():
        gaps.plot(
            np.arange(scenario.season_days) + 1, env.dynamics.windows, color=GREY, label="window"
        )
        gaps.plot(days[fined], gap[fined], "x", color=RED, label="fined")
    gaps.set(ylabel="Frequency against\nthe report", ylim=(0, 1.05))

    money.plot(days, np.cumsum(past[:, season.UTILITY]), color=BLUE)
    money.set(ylabel="Utility so far", xlabel="Day", xlim=(0, scenario.season_days + 1))
    for panel in (deadlines, gaps):
        legend_beside(panel)
    return figure


def draw_every_season(
    env: "StorageBidderParallelEnv", days_done: int, taking_part: list[int]
) -> "Figure":
    from evmarkets.envs.core.drawing import PALETTE, legend_beside, panels

    figure, (shifts, money) = panels(2, height_in=5)
    evs, days, reach = env.max_num_agents, env.scenario.season_days, env.scenario.slots - 1
    past, shift = env.records()[:, :days_done], np.full((evs, days), np.nan)
    for ev in taking_part:
        shift[ev, : past.shape[1]] = (
            past[ev, :, season.REPORTED] - past[ev, :, season.DEADLINES + ev]
        )
        utility = np.append(0, past[ev, :, season.UTILITY]).cumsum()
        money.plot(utility, color=PALETTE[ev % len(PALETTE)], label=env.possible_agents[ev])
    edges = np.arange(days + 1) + 0.5, np.arange(evs + 1) - 0.5
    cells = shifts.pcolormesh(*edges, shift, cmap="coolwarm", vmin=-reach, vmax=reach)
    figure.colorbar(cells, shifts.inset_axes((1.02, 0, 0.02, 1)), label="Slots late")
    shifts.set(title="Reported against true deadlines", ylabel="EV", ylim=(evs - 0.5, -0.5))
    shifts.set_yticks(range(0, evs, 1 + evs // 10))
    shifts.grid(visible=False)
    money.set(ylabel="Utility so far", xlabel="Day", xlim=(0, days + 1))
    if taking_part and evs <= len(PALETTE):
        legend_beside(money)
    return figure
