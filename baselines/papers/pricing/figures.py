"""Our versions of Figures 3 to 12. A band is two standard errors of the mean over days."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from evmarkets.baselines.papers.claims import Plot
from evmarkets.baselines.papers.pricing.paired import margin, mean
from evmarkets.baselines.papers.pricing.sweep import BATTERIES_KWH, LARGE, PEAK_HOURS, SMALL, Sweep
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import BLUE, ORANGE, SKY, legend_beside, panels

MARKUP = "Markup β"
MONEY = {"surplus": "Drivers' surplus a day", "profit": "Payments less grid bill"}


def figures(found: Sweep) -> list[Plot]:
    def curves(labels: dict[str, str], batteries: tuple[int, ...] = (LARGE, SMALL)) -> Figure:
        figure, axes = panels(len(labels), height_in=1.2 + 2.2 * len(labels))
        for panel, (name, label) in zip(axes, labels.items(), strict=True):
            for battery in batteries:
                pair = found.v2g[name][battery], found.no_v2g[name][battery]
                _with_and_without(panel, found.markups, *pair, battery)
            panel.set_ylabel(label)
        axes[-1].set_xlabel(MARKUP)
        legend_beside(axes[0])
        return figure

    drawn = [
        ("The share of drivers who sign", curves({"admitted_percent": "Drivers admitted, %"})),
        ("Surplus and profit with the 20 kWh battery", curves(MONEY, (LARGE,))),
        ("Surplus and profit with the 5 kWh battery", curves(MONEY, (SMALL,))),
        ("The mean stay of drivers who sign", curves({"stay_hours": "Stay, h"})),
        ("The extra battery use that they allow", curves({"extra_use_kwh": "Extra use, kWh"})),
        ("The most EVs parked at once in a day", curves({"most_parked": "EVs parked"})),
        ("Energy bought from the grid in each hour at β = 0", _purchases(found)),
        ("The most energy bought in an hour of a day", curves({"peak_kwh": "Peak purchase, kWh"})),
        ("The mean energy of a signed contract", curves({"energy_kwh": "Energy per EV, kWh"})),
        ("The mean price paid, with V2G and the 20 kWh battery", _prices(found)),
    ]
    return [
        Plot(f"figure-{number}", f"Figure {number}. {caption}. Bands: two standard errors.", figure)
        for number, (caption, figure) in enumerate(drawn, 3)
    ]


def _purchases(found: Sweep) -> Figure:
    figure, axes = panels(len(BATTERIES_KWH), height_in=5.6)
    for battery, panel in enumerate(axes):
        panel.axvspan(PEAK_HOURS.start, PEAK_HOURS.stop, color="#F2F2F2", zorder=0, label="peak")
        v2g, no_v2g = (part["bought_kwh"][battery, 0].T for part in (found.v2g, found.no_v2g))
        _with_and_without(panel, np.arange(24) + 0.5, v2g, no_v2g, battery)
        panel.set_ylabel("Bought, kWh")
        legend_beside(panel)
    axes[-1].set(xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 4))
    return figure


def _prices(found: Sweep) -> Figure:
    figure, (panel,) = panels(1, height_in=3.4)
    peak, off_peak = found.v2g["peak_price"][LARGE], found.v2g["off_peak_price"][LARGE]
    _line(panel, found.markups, peak, BLUE, "-", "arrives 8:00 to 17:00")
    _line(panel, found.markups, off_peak, ORANGE, "--", "arrives off-peak")
    panel.set(xlabel=MARKUP, ylabel="Price of a contract")
    legend_beside(panel)
    return figure


def _with_and_without(panel: Any, x: ArrayLike, v2g: Floats, no_v2g: Floats, battery: int) -> None:
    # Dashes and widths keep all four curves in sight where they coincide.
    style, name = ("-", "--")[battery], f"{BATTERIES_KWH[battery]:g} kWh"
    _line(panel, x, v2g, (SKY, ORANGE)[battery], style, f"V2G, {name}", width=3.5)
    _line(panel, x, no_v2g, (BLUE, "black")[battery], style, f"no V2G, {name}")


def _line(
    panel: Any, x: ArrayLike, days: Floats, colour: str, style: str, label: str, width: float = 1.3
) -> None:
    middle, error = (np.array(list(map(summary, days))) for summary in (mean, margin))
    panel.plot(x, middle, f"o{style}", color=colour, lw=width, markersize=2 + width, label=label)
    panel.fill_between(x, middle - error, middle + error, color=colour, alpha=0.15, linewidth=0)
