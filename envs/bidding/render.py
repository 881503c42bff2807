"""The bidding day as text and as a picture."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evmarkets.envs.bidding.auction import SOLD_MW, Outcome
from evmarkets.envs.bidding.clearing import congested
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.bidding.network import MarketNetwork
from evmarkets.envs.core.arrays import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES_SHOWN = 10


class BiddingRecord(NamedTuple):
    """An episode, as the renderer takes it."""

    network: MarketNetwork
    day: BiddingDay  # its arrays are (hours,) or (hours, stations)
    outcome: Outcome | None  # mostly (hours, fleets, stations), and None before the step


def describe(record: BiddingRecord) -> str:
    network, day, outcome = record
    evs, buses = network.evs.sum(), len(network.system.buses)
    text = f"{evs:,.0f} EVs on {buses} buses need {evs * day.need_kwh / 1000:,.1f} MWh\n"
    if outcome is None:
        return f"{text}The auction is open\n"
    lines, retail = _congested_lines(network, day, outcome), outcome.per_mwh_sold(outcome.revenue)
    text += "hour  tariff  retail  stations MW  home MW  lowest LMP  highest LMP  congested\n"
    for hour, lmp in enumerate(outcome.cleared.lmp):
        price = "-" if np.isnan(retail[hour]) else f"{retail[hour]:.0f}"
        text += (
            f"{hour:4}{day.tariff[hour]:8.0f}{price:>8}{outcome.station_mw[hour].sum():13.2f}"
            f"{outcome.home_mw[hour].sum():9.2f}{lmp.min():z12.2f}{lmp.max():z13.2f}  "
            f"{' '.join(name for name, hours in lines.items() if hours[hour])}"
        ).rstrip() + "\n"
    return f"{text}profit {outcome.profit:,.2f}, shed {outcome.cleared.shed_mw.sum():z,.2f} MWh\n"


def draw(record: BiddingRecord) -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, GREY, ORANGE, RED, legend_beside, panels

    figure, (prices, power, lmps, lines) = panels(4, height_in=7.6)
    (network, day, outcome), edges = record, np.arange(HOURS + 1)
    middles = edges[:-1] + 0.5
    steps(prices, day.tariff, GREY, "tariff at home")
    steps(power, day.solar_mw * len(network.solar_bus), ORANGE, "solar available")
    prices.set(ylabel="Retail price\nper MWh", xlim=(0, HOURS))
    power.set_ylabel("Charging, MW")
    lmps.set_ylabel("LMP\nper MWh")
    lines.set(ylabel="Congested\nlines", xlabel="Hour", xticks=edges[::4], yticks=[])
    if outcome is not None:
        offers, cleared = outcome.postings.offers, outcome.cleared
        prices.set_title(f"Profit {outcome.profit:,.0f}")
        steps(prices, offers.mean(axis=(1, 2)), GREEN, "mean offer")
        paid = outcome.per_mwh_sold(outcome.revenue)
        prices.plot(middles, paid, "o", color=BLUE, ms=4, label="paid at stations")
        sold, at_home = outcome.station_mw.sum(axis=(1, 2)), outcome.home_mw.sum(axis=1)
        power.bar(middles, sold, 0.85, color=BLUE, label="at stations")
        power.bar(middles, at_home, 0.85, sold, color="#CCCCCC", label="at home")
        if cleared.shed_mw.sum() > SOLD_MW:
            steps(power, cleared.shed_mw.sum(axis=1), RED, "load shed")
        low, high = cleared.lmp.min(axis=1), cleared.lmp.max(axis=1)
        lmps.stairs(high, edges, baseline=low, fill=True, color="#DDDDDD", label="all buses")
        steps(lmps, cleared.lmp[:, network.fleet_bus].mean(axis=1), BLUE, "mean at fleets")
        lmps.use_sticky_edges = False
        legend_beside(lmps)
        shown = _congested_lines(network, day, outcome)
        for row, hours in enumerate(shown.values()):
            lines.barh(row, 1, 0.7, np.flatnonzero(hours), color=RED)
        lines.set_yticks(range(len(shown)), list(shown), fontsize=8)
        lines.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    legend_beside(prices)
    legend_beside(power)
    return figure


def steps(
    panel: Any, values: Floats, colour: str, label: str, start: float = 0, style: str = "-"
) -> None:
    """Draw a value for each hour, of which the first begins at `start`."""
    edges = start + np.arange(HOURS + 1)
    panel.stairs(values, edges, baseline=None, color=colour, label=label, lw=1.5, ls=style)


def _congested_lines(network: MarketNetwork, day: BiddingDay, outcome: Outcome) -> dict[str, Flags]:
    """The hours of the lines that are congested longest, by the buses that they join."""
    system, lines = network.system, dict[str, Flags]()
    flags = congested(network, day, outcome.fleet_mw, outcome.cleared).T
    for line in np.argsort(-flags.sum(axis=1), kind="stable")[:MOST_LINES_SHOWN]:
        if flags[line].any():
            name = f"{system.buses[system.from_bus[line]]}-{system.buses[system.to_bus[line]]}"
            lines[name] = flags[line] | lines.get(name, False)
    return lines
