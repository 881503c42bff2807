"""The charts of the benchmark report, drawn from its JSON. They are narrow enough for a phone."""

import io
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from evmarkets.baselines.base import BEST_CONSTANT
from evmarkets.envs.core.drawing import GREY, PALETTE, panels
from evmarkets.training.benchmark.summary import CONTROLS, columns_of, place_of

Row = Mapping[str, Any]
WIDTH_IN = 4.4
LOWEST = -0.5  # a score below this is drawn as an arrow, so that it does not squeeze the others
_ARROW = "<"
_MARKERS = "osDPXh"  # no triangle, which would look like the arrow
_DASHES = ((0, (1, 2)), (0, (4, 2)), (0, (6, 2, 1, 2)), (0, (9, 3)), (0, (2, 1)), (0, (1, 4)))


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(
        buffer,
        format="png",
        dpi=130 if figure.get_figwidth() > WIDTH_IN else 190,
        metadata={"Software": None},
    )
    return buffer.getvalue()


def colours_of(result: Row) -> dict[str, str]:
    """By column, so that an algorithm has one colour in every chart."""
    trained = (name for name in columns_of(result) if name not in CONTROLS)
    return dict(zip(trained, cycle(PALETTE)))


def score_chart(rows: list[Any], colours: Mapping[str, str]) -> Figure:
    figure, panel = _narrow(0.7 + 0.26 * len(rows))
    for place, row in enumerate(rows):
        _score(panel, row, place, colours.get(row["column"], GREY))
    _score_axis(panel, [_short(row["agent"]) for row in rows])
    return figure


def overview_chart(result: Row) -> Figure:
    """Each trained agent and the best constant in each task, and then over all tasks."""
    columns, colours = columns_of(result), colours_of(result)
    names = [*colours, *([BEST_CONSTANT] * (BEST_CONSTANT in columns))]
    groups = [[columns[name].get(place_of(task)) for name in names] for task in result["tasks"]]
    whole = {column["agent"]: column for column in result["summary"]["columns"]}
    groups.append([whole[name] for name in names])
    figure, panel = _narrow(1.2 + len(groups) * max(0.38, 0.09 * len(names)))
    styles = [(colours.get(name, GREY), marker) for name, marker in zip(names, cycle(_MARKERS))]
    offsets = (np.arange(len(names)) - (len(names) - 1) / 2) * 0.75 / max(len(names), 1)
    for place, rows in enumerate(groups):
        if place % 2 == 0:
            panel.axhspan(place - 0.5, place + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
        for row, offset, style in zip(rows, offsets, styles, strict=True):
            if row and row["score"] is not None:
                _score(panel, row, place + offset, *style)
    labels = [
        f"{_short(task['scenario'])}\n{_short(task['env'].rpartition('/')[2].rpartition('-v')[0])}"
        for task in result["tasks"]
    ]
    _score_axis(panel, [*labels, "Interquartile\nmean"])
    panel.get_yticklabels()[-1].set_fontweight("bold")
    panel.grid(axis="y", visible=False)
    handles = [Line2D([], [], color=colour, marker=marker, ms=4.5) for colour, marker in styles]
    _legend(figure, handles, names, "upper")
    return figure


def profile_chart(result: Row) -> Figure:
    figure, panel = _narrow(3.5)
    colours, thresholds = colours_of(result), result["summary"]["thresholds"]
    columns = [column for column in result["summary"]["columns"] if column["profile"]]
    for column in columns:
        name, band = column["agent"], column["profile_band"]
        style = {"color": colours.get(name, GREY), "ls": ":" if name == "random" else "-"}
        panel.plot(thresholds, column["profile"], **style)
        if band:
            panel.fill_between(thresholds, *band, color=style["color"], alpha=0.18, linewidth=0)
    panel.set(xlabel="Score", ylabel="Share of runs above that score", ylim=(-0.02, 1.02))
    _legend(figure, panel.lines, [column["agent"] for column in columns])
    return figure


def learning_chart(task: Row, rows: list[Any], colours: Mapping[str, str]) -> Figure:
    """Against a share of the run if there are several algorithms, whose steps differ widely."""
    figure, panel = _narrow(3.8)
    trained = [row for row in rows if row["runs"] and row["runs"][0]["curve"]]
    handles, ends = {}, []
    for row in trained:
        for run in row["runs"]:
            steps, returns = ([p[name] for p in run["curve"]] for name in ("steps", "mean_return"))
            along = np.divide(steps, max(steps[-1], 1) if len(trained) > 1 else 1)
            style = {"color": colours[row["column"]], "linewidth": 1, "ms": 3, "zorder": 3}
            (handles[row["agent"]],) = panel.plot(along, returns, ".-", **style)
            ends.append(max(returns))
    known = task["selection_returns"]
    low, high = sorted(known.get(task[anchor], ends[0]) for anchor in ("floor", "reference"))
    if high > low:  # an untrained policy may lie far below, and would squeeze the rest
        low, high = min(low + LOWEST * (high - low), *ends), max(high, *ends)
        panel.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    bottom, top = panel.get_ylim()
    shown = sorted(
        (name for name in known if bottom <= known[name] <= top), key=lambda n: -known[n]
    )
    for dashes, name in zip(cycle(_DASHES), shown):
        style = {"color": "black"} if name == task["reference"] else {"color": GREY, "ls": dashes}
        handles[name] = panel.axhline(known[name], linewidth=1.1, **style)
    panel.set_xlabel("Share of the training steps" if len(trained) > 1 else "Training steps")
    panel.set_ylabel("Mean return")
    if len(trained) == 1:
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.xaxis.set_major_locator(MaxNLocator(5))
    _legend(figure, list(handles.values()), list(handles))
    return figure


def _narrow(height_in: float) -> tuple[Figure, Any]:
    figure, (panel,) = panels(1, height_in=height_in)
    figure.set_figwidth(WIDTH_IN)
    return figure, panel


def _score(panel: Any, row: Row, place: float, colour: str, marker: str = "o") -> None:
    if row["interval"] and row["interval"][1] > LOWEST:
        panel.plot(np.maximum(row["interval"], LOWEST), [place] * 2, color=colour, linewidth=1.6)
    below = row["score"] < LOWEST
    panel.plot(max(row["score"], LOWEST), place, _ARROW if below else marker, color=colour, ms=4.5)


def _score_axis(panel: Any, labels: list[str]) -> None:
    for anchor in (0, 1):
        panel.axvline(anchor, color="black", linewidth=0.7, zorder=1)
    panel.set_yticks(range(len(labels)), labels, parse_math=False)  # a file's name may hold a $
    title = "Score, with its 95% interval"
    if any(line.get_marker() == _ARROW for line in panel.lines):
        title += f"\nArrows are scores below {LOWEST}".replace("-", "−")
    panel.set(xlabel=title, ylim=(len(labels) - 0.5, -0.5))


def _legend(figure: Figure, handles: Any, names: list[str], side: str = "lower") -> None:
    where: Any = f"outside {side} center"
    columns = 3 if max(map(len, names), default=0) <= len(BEST_CONSTANT) else 2
    style = {"frameon": False, "fontsize": 9, "columnspacing": 1.2}
    legend = figure.legend(handles, [_short(n) for n in names], loc=where, ncols=columns, **style)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _short(name: str) -> str:
    return name if len(name) <= 22 else f"{name[:21]}…"
