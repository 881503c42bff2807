"""The pricing day as text and as a picture."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evmarkets.envs.pricing.day import PricingDay
from evmarkets.envs.pricing.drivers import Driver, Visit
from evmarkets.envs.pricing.plan import Dispatch
from evmarkets.envs.pricing.program import StationState

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PricingRecord(NamedTuple):
    """An episode so far."""

    day: PricingDay
    visits: list[Visit]  # (steps so far,)
    dispatches: list[Dispatch]  # (finished hours,)
    state: StationState
    driver: Driver | None  # who waits for a quote


def describe(record: PricingRecord) -> str:
    state, driver = record.state, record.driver
    signed = [visit for visit in record.visits if visit.contract]
    profit = sum(visit.price - visit.marginal_cost for visit in signed)
    if driver:
        hours, minutes = divmod(int(60 * driver.arrival_hours), 60)
        now = (
            f"{hours:02}:{minutes:02}  an EV arrives with {driver.level_kwh:.1f} kWh; "
            f"the grid asks {state.prices_per_kwh[0]:.3f} per kWh"
        )
    else:
        now = "No more arrivals"
    return (
        f"{now}\nparked {len(state.parked)}, station battery {state.battery_level_kwh:.1f} kWh\n"
        f"signed {len(signed)} of {sum(bool(visit.driver) for visit in record.visits)}, "
        f"profit {profit:.2f}\n"
    )


def draw_day(record: PricingRecord) -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, GREY, ORANGE, RED, legend_beside, panels

    figure, (prices, deals, arrivals, energy) = panels(4, height_in=7.2)
    day, hours = record.day, record.dispatches
    edges = np.arange(len(day.prices_per_kwh) + 1)

    prices.stairs(day.prices_per_kwh, edges, baseline=None, color=GREY, linewidth=1.5)
    prices.set(ylabel="Grid price\nper kWh", title=str(day.date or ""), xlim=(0, edges[-1]))

    visits = [(visit.driver.arrival_hours, visit) for visit in record.visits if visit.driver]
    signed = [time for time, visit in visits if visit.contract]
    paid = np.array([(v.price, v.marginal_cost) for _, v in visits if v.contract]).reshape(-1, 2)
    deals.plot(signed, paid[:, 0], "o", color=BLUE, markersize=3, label="price")
    deals.plot(signed, paid[:, 1], "o", color=ORANGE, markersize=3, label="marginal cost")
    deals.set_ylabel("Signed\ncontracts")

    outcomes = {
        "signed": (signed, BLUE),
        "declined": ([t for t, v in visits if not v.contract and not v.turned_away], "#CCCCCC"),
        "no free spot": ([time for time, visit in visits if visit.turned_away], RED),
    }
    below = np.zeros(len(edges) - 1)
    for label, (times, colour) in outcomes.items():
        counts = np.histogram(times, edges)[0]
        arrivals.bar(edges[:-1] + 0.5, counts, 0.85, below, color=colour, label=label)
        below += counts
    arrivals.set(ylabel="Arrivals", ylim=(0, below.max() + 1))

    series = {
        "into EVs": ([sum(into - out for into, out in h.ev_flows_kwh) for h in hours], BLUE),
        "from the grid": ([hour.bought_kwh - hour.sold_kwh for hour in hours], GREY),
        "solar": (day.solar_kwh[: len(hours)].tolist(), ORANGE),
        "battery level": ([hour.battery_end_kwh for hour in hours], GREEN),
    }
    for label, (values, colour) in series.items():
        energy.stairs(
            values, edges[: len(hours) + 1], baseline=None, color=colour, label=label, linewidth=1.5
        )
    energy.set(ylabel="kWh", xlabel="Hours since midnight", xticks=edges[::4])
    for panel in (deals, arrivals, energy):
        legend_beside(panel)
    return figure
