"""The charts of the benchmark report, drawn from its JSON."""

import io
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from evmarkets.envs.core.drawing import BLUE, GREY, PALETTE, legend_beside, panels
from evmarkets.envs.core.registry import find

Row = dict[str, Any]
_DASHES = ((0, (1, 2)), (0, (4, 2)), (0, (6, 2, 1, 2)), (0, (9, 3)), (0, (2, 1)), (0, (1, 4)))


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def score_chart(rows: list[Row]) -> Figure:
    figure, (panel,) = panels(1, height_in=0.8 + 0.33 * len(rows))
    for place, row in enumerate(rows):
        colour = BLUE if row["runs"] else GREY
        panel.plot(row["score"], place, "o", color=colour)
        if row["interval"]:
            panel.plot(row["interval"], [place, place], "-|", color=colour, linewidth=2)
    for anchor in (0, 1):
        panel.axvline(anchor, color="black", linewidth=0.7)
    panel.set_yticks(range(len(rows)), [row["agent"] for row in rows])
    panel.set(xlabel="Score, with its 95% interval", ylim=(len(rows) - 0.5, -0.5))
    return figure


def summary_chart(rows: list[Row]) -> Figure:
    """Trained agents in several tasks: each seed, and their combined score with its interval."""
    figure, (panel,) = panels(1, height_in=0.9 + 0.29 * len(rows))
    for place, row in enumerate(rows):
        seeds = [run["score"] for run in row["runs"]]
        panel.plot(seeds, [place] * len(seeds), "|", color=GREY, markersize=9)
        panel.plot(row["interval"] or [row["score"]] * 2, [place] * 2, color=BLUE, linewidth=2.5)
        panel.plot(row["score"], place, "o", color=BLUE)
    panel.axvline(1, color="black", linewidth=0.7)
    names = [
        f"{find(row['env']).short_name}, {row['scenario']:.40}: {row['agent']}" for row in rows
    ]
    panel.set_yticks(range(len(rows)), names, parse_math=False)  # a file's name may hold a $
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.set_xlabel("Score: 1 is the reference.\nBars are 95% intervals, ticks are seeds.")
    values = panel.secondary_yaxis("right")
    values.set_ticks(range(len(rows)), [f"{row['score']:.3f}" for row in rows])
    values.tick_params(length=0)
    values.spines["right"].set_visible(False)
    return figure


def learning_chart(task: Row, rows: list[Row]) -> Figure:
    figure, (panel,) = panels(1, height_in=3.4)
    for colour, row in zip(cycle(PALETTE), (row for row in rows if row["runs"])):
        for index, run in enumerate(row["runs"]):
            steps, returns = ([p[name] for p in run["curve"]] for name in ("steps", "mean_return"))
            label = None if index else row["agent"]
            panel.plot(steps, returns, ".-", color=colour, label=label, zorder=3)
    highest_first = sorted(task["selection_returns"].items(), key=lambda item: -item[1])
    for dashes, (name, mean_return) in zip(cycle(_DASHES), highest_first):
        style = {"color": "black"} if name == task["reference"] else {"color": GREY, "ls": dashes}
        panel.axhline(mean_return, linewidth=1.1, label=name, **style)
    panel.set(xlabel="Training steps", ylabel="Mean return")
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    legend_beside(panel)
    return figure
