"""The bidder's season, as text and as pictures."""

from typing import TYPE_CHECKING

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.storage.bidder.dynamics import SeasonState
from evmarkets.envs.storage.render import table_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def describe_season(season: SeasonState, bidder: int) -> str:
    """`season` is one copy's."""
    true = table_line("true", season.truth, 3)
    done, days = int(season.steps) - 1, len(season.fines)
    if not season.report.any():
        return f"{'The EV stays out' if season.steps else 'Before the season'}\n{true}"
    deadline = season.deadlines[min(done, days - 1), bidder] + 1
    today = f"; today's deadline is slot {deadline:.0f}" if done < days else ""
    return (
        f"{done} of {days} days done, utility {season.utilities[:done].sum():.3f}, "
        f"fines {season.fines[:done].sum():.3f}{today}\n{true}"
        f"{table_line('reported', season.report, 3)}{table_line('departures', season.counts, 0)}"
    )


def draw_season(season: SeasonState, bidder: int, windows: Floats) -> "Figure":
    """`season` is one copy's. `windows`, of shape (days,), is infinite on days without fines."""
    from evmarkets.envs.core.drawing import BLUE, GREY, RED, legend_beside, panels

    figure, (deadlines, gaps, money) = panels(3, height_in=6.4)
    done, report = max(int(season.steps) - 1, 0), season.report
    days, slots = np.arange(1, done + 1), np.arange(1, len(report) + 1)

    true, reported = season.deadlines[:done, bidder] + 1, season.departures[:done] + 1
    deadlines.plot(days, true, "o", color=GREY, markerfacecolor="none", label="true")
    deadlines.plot(days, reported, ".", color=BLUE, label="reported")
    title = "Report: " + ", ".join(f"{share:.2f}" for share in report[:8])
    title += ", …" * (len(slots) > 8)
    deadlines.set(title=title if report.any() else "No report", ylim=(0.5, len(slots) + 0.5))
    deadlines.set(ylabel="Deadline, slot", yticks=slots[:: 1 + len(slots) // 9])

    counts = np.cumsum(reported[:, None] == slots, axis=0)
    gap, fined = np.abs(counts / days[:, None] - report).max(axis=1), season.fines[:done] > 0
    gaps.plot(days, gap, color=BLUE, label="largest gap")
    if np.isfinite(windows).any():
        gaps.plot(np.arange(len(windows)) + 1, windows, color=GREY, label="window")
        gaps.plot(days[fined], gap[fined], "x", color=RED, label="fined")
    gaps.set(ylabel="Frequency against\nthe report", ylim=(0, 1.05))

    money.plot(days, np.cumsum(season.utilities[:done]), color=BLUE)
    money.set(ylabel="Utility so far", xlabel="Day", xlim=(0, len(windows) + 1))
    for panel in (deadlines, gaps):
        legend_beside(panel)
    return figure


def draw_every_season(seasons: SeasonState, names: list[str]) -> "Figure":
    """`seasons` has a copy for each EV, in which that EV is the bidder."""
    from evmarkets.envs.core.drawing import PALETTE, legend_beside, panels

    figure, (shifts, money) = panels(2, height_in=5)
    (evs, days), reach = seasons.fines.shape, seasons.report.shape[1] - 1
    done, shift = max(int(seasons.steps.max()) - 1, 0), np.full((evs, days), np.nan)
    for ev in np.flatnonzero(seasons.report.any(axis=1)):
        shift[ev, :done] = seasons.departures[ev, :done] - seasons.deadlines[ev, :done, ev]
        utility = np.append(0, seasons.utilities[ev, :done]).cumsum()
        money.plot(utility, color=PALETTE[ev % len(PALETTE)], label=names[ev])
    edges = np.arange(days + 1) + 0.5, np.arange(evs + 1) - 0.5
    cells = shifts.pcolormesh(*edges, shift, cmap="coolwarm", vmin=-reach, vmax=reach)
    figure.colorbar(cells, shifts.inset_axes((1.02, 0, 0.02, 1)), label="Slots late")
    shifts.set(title="Reported against true deadlines", ylabel="EV", ylim=(evs - 0.5, -0.5))
    shifts.set_yticks(range(0, evs, 1 + evs // 10))
    shifts.grid(visible=False)
    money.set(ylabel="Utility so far", xlabel="Day", xlim=(0, days + 1))
    if seasons.report.any() and evs <= len(PALETTE):
        legend_beside(money)
    return figure
