"""The look that all pictures share. Figures bypass pyplot, so no global state is touched."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

# The Okabe-Ito palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#777777"


def panels(count: int, *, height_in: float, share_x: bool = True) -> tuple[Figure, list[Any]]:
    """A figure of `count` stacked axes."""
    figure = Figure(figsize=(8, height_in), dpi=100, layout="constrained")
    axes = list(figure.subplots(count, 1, sharex=share_x, squeeze=False)[:, 0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#E6E6E6", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def legend_beside(panel: Any) -> None:
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """The figure as an array of shape (height, width, 3)."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
