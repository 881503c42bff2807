"""Our versions of Figures 2 and 3."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from evmarkets.baselines.papers.bidding.optimum import Optimum
from evmarkets.baselines.papers.claims import Plot
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.render import steps
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import BLUE, GREEN, GREY, PALETTE, legend_beside, panels

CLOCK = np.arange(1, HOURS + 1)  # as in the paper
SHOWN_BUSES = (2, 19, 24, 29)
STYLES = ("-", "--", "-.", ":")  # keep curves in sight where they coincide


def figures(day: Optimum) -> list[Plot]:
    return [
        Plot("figure-2", "Figure 2. Prices, bids and charging under bilevel.", _stations(day)),
        Plot("figure-3", "Figure 3. LMPs and charging at single buses under bilevel.", _buses(day)),
    ]


def _stations(day: Optimum) -> Figure:
    figure, axes = panels(4, height_in=8.4)
    retail, wholesale, offers, power = axes
    outcome = day.outcome
    _steps(retail, day.env.day.tariff / 10, GREY, "tariff at home")
    _steps(retail, day.offers.mean(axis=(1, 2)) / 10, GREEN, "mean offer")
    paid, bought = map(outcome.per_mwh_sold, (outcome.revenue, outcome.cost))
    retail.plot(CLOCK, paid / 10, "o", color=BLUE, ms=4, label="paid at stations")
    wholesale.plot(CLOCK, bought, "o", color=BLUE, ms=4, label="paid")
    _steps(wholesale, day.bids.mean(axis=(1, 2)), GREEN, "mean bid")
    below = np.zeros(HOURS)
    for station, sold_mw in enumerate(outcome.station_mw.sum(axis=1).T):
        colour, label = PALETTE[station % len(PALETTE)], f"station {station + 1}"
        _steps(offers, day.offers[..., station].mean(axis=1) / 10, colour, label, station)
        power.bar(CLOCK, sold_mw, 0.85, below, color=colour, label=label)
        below = below + sold_mw
    power.bar(CLOCK, outcome.home_mw.sum(axis=1), 0.85, below, color="#CCCCCC", label="at home")
    power.set_ylim(0, 1.05 * max(outcome.fleet_mw.sum(axis=1).max(), 1e-3))
    _label(
        axes, "(a) Retail, ¢/kWh", "(b) Wholesale, $/MWh", "(c) Offers, ¢/kWh", "(d) Charging, MW"
    )
    return figure


def _buses(day: Optimum) -> Figure:
    figure, axes = panels(2, height_in=5.6)
    env, outcome = day.env, day.outcome
    shown = [bus for bus in SHOWN_BUSES if bus in env.fleet_buses] or env.fleet_buses[:4]
    for line, bus in enumerate(shown):
        hourly = (
            outcome.cleared.lmp[:, env.buses.index(bus)],
            outcome.fleet_mw[:, env.fleet_buses.index(bus)],
        )
        for panel, values in zip(axes, hourly, strict=True):
            _steps(panel, values, PALETTE[line], f"bus {bus}", line)
    _label(axes, "(a) LMP, $/MWh", "(b) Charging, MW")
    return figure


def _steps(panel: Any, values: Floats, colour: str, label: str, line: int = 0) -> None:
    steps(panel, values, colour, label, 0.5, STYLES[line % len(STYLES)])


def _label(axes: list[Any], *names: str) -> None:
    for panel, name in zip(axes, names, strict=True):
        panel.set_ylabel(name)
        legend_beside(panel)
    axes[-1].set(xlabel="Hour, counted from 1", xlim=(0.5, HOURS + 0.5), xticks=CLOCK[1::2])
