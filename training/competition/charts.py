"""The charts of the page on competing agents, drawn from its JSON."""

import math
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from evmarkets.envs.core.drawing import BLUE, GREY, PALETTE, panels

Profiles = dict[str, dict[str, Any]]
_DASHES = ((0, (1, 2)), (0, (4, 2)), (0, (6, 2, 1, 2)), (0, (9, 3)))


def distance_chart(profiles: Profiles) -> Figure:
    figure, (panel,) = panels(1, height_in=0.9 + 0.33 * len(profiles))
    for place, row in enumerate(profiles.values()):
        colour = BLUE if row["curve"] else GREY
        panel.plot(row["nash_conv"], place, "o", color=colour)
        if (bound := row["nash_conv_bound"]) is not None:
            panel.plot([row["nash_conv"], bound], [place] * 2, "-|", color=colour, linewidth=2)
    panel.axvline(0, color="black", linewidth=0.7)
    panel.set_yticks(range(len(profiles)), map(_short, profiles), parse_math=False)
    panel.set_ylim(len(profiles) - 0.5, -0.5)
    panel.set_xlabel("NashConv: 0 is an equilibrium. A bar ends at the proved bound.")
    return figure


def learning_chart(profiles: Profiles, name: str, label: str) -> Figure:
    """NashConv and one of the market's figures, beside that figure of the other profiles."""
    figure, (above, below) = panels(2, height_in=5.6)
    runs = {profile: row["curve"] for profile, row in profiles.items() if row["curve"]}
    for colour, (profile, curve) in zip(cycle(PALETTE), runs.items()):
        draw_curve(above, below, curve, name, colour, _short(profile))
    others = {p: row["figures"][name] for p, row in profiles.items() if p not in runs}
    for dashes, (profile, value) in zip(cycle(_DASHES), others.items()):
        if value is not None:
            below.axhline(value, color=GREY, ls=dashes, linewidth=1.1, label=_short(profile))
    scale_distances(above)
    above.set_ylabel("NashConv (dotted: its bound)")
    below.set(xlabel="Training steps", ylabel=label)
    legend = figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a folder's name may hold a $
    return figure


def draw_curve(
    above: Any, below: Any, curve: list[dict[str, Any]], name: str, colour: str, label: str | None
) -> None:
    steps = [point["steps"] for point in curve]
    above.plot(steps, [point["nash_conv"] for point in curve], ".-", color=colour)
    above.plot(steps, [point["nash_conv_bound"] for point in curve], ":", color=colour)
    below.plot(steps, [point["figures"][name] for point in curve], ".-", color=colour, label=label)
    below.xaxis.set_major_formatter(EngFormatter(sep=""))


def scale_distances(panel: Any) -> None:
    """Logarithmic where a linear axis would hide how near zero the runs come."""
    least, most = panel.dataLim.intervaly
    if most > 0 and least < most / 50:
        panel.set_yscale("symlog", linthresh=10 ** (math.floor(math.log10(most)) - 3))
        panel.yaxis.set_major_formatter("{x:,g}")
    panel.set_ylim(bottom=min(least, 0))


def _short(name: str) -> str:
    """Runs differ at the end of their paths."""
    return name if len(name) <= 28 else f"…{name[-27:]}"
