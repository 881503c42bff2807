"""The reservation day as text and as a picture."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evmarkets.envs.reservation.booking import Book, Loads, Status
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.prices import CLOSED, Prices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 72


class ReservationRecord(NamedTuple):
    """An episode so far."""

    day: ReservationDay
    book: Book  # arrays of shape (drivers,)
    loads: Loads  # arrays of shape (slots,)
    hour: int  # since service began
    posted: list[Prices]  # (steps so far,)
    totals: dict[str, float]  # of each account


def socket_of(day: ReservationDay, book: Book) -> dict[int, int]:
    """A socket for each committed driver: in order of arrival, the first that is free."""
    free_from, sockets = np.zeros(day.sockets), {}
    for driver in np.flatnonzero(book.served).tolist():
        sockets[driver] = socket = int(np.argmax(free_from <= day.arrival_hours[driver]))
        free_from[socket] = day.departure_hours[driver]
    return sockets


def describe(record: ReservationRecord) -> str:
    day, totals, slots = record.day, record.totals, len(record.loads.drawn_kwh)
    lines = [f"Hour {record.hour}; service runs from 0 to {slots}"]
    if record.posted:
        tariff, fees = record.posted[-1]
        listed = ", ".join("closed" if fee == CLOSED else f"{fee:z.6g}" for fee in fees)
        lines.append(f"tariff {tariff:g}, fees {listed}")
    rows = np.full((day.sockets, _COLUMNS), ".")
    for driver, socket in socket_of(day, record.book).items():
        stay = day.arrival_hours[driver], day.departure_hours[driver]
        first, last = (int(hour / slots * _COLUMNS) for hour in stay)
        mark = "R" if record.book.status[driver] == Status.RESERVED else "W"
        rows[socket, first:last], rows[socket, first] = mark.lower(), mark
    lines += ["".join(row) for row in rows]
    lines.append(
        f"reserved (R) {totals['reserved']:.0f}, walked in (W) {totals['walked_in']:.0f}, "
        f"turned away {totals['turned_away']:.0f}, found it full {totals['found_full']:.0f}, "
        f"profit {totals['revenue'] - totals['cost']:.2f}\n"
    )
    return "\n".join(lines)


def draw_timeline(record: ReservationRecord) -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREY, legend_beside, panels

    figure, (fees, sockets, energy) = panels(3, height_in=6.4)
    sockets.get_gridspec().set_height_ratios([1, 2, 1])
    edges = np.arange(len(record.loads.drawn_kwh) + 1)

    title = f"Hour {record.hour}"
    fees.axhline(0, color=GREY, linewidth=0.8)
    if record.posted:
        (tariff, latest), totals = record.posted[-1], record.totals
        title += f", tariff {tariff:g}, profit {totals['revenue'] - totals['cost']:.2f}"
        fees.bar(edges[:-1] + 0.5, np.where(latest == CLOSED, 0, latest), 0.85, color=BLUE)
        for slot in np.flatnonzero(latest == CLOSED):
            fees.text(slot + 0.5, 0, "closed", color=GREY, ha="center", va="bottom", fontsize=8)
    fees.use_sticky_edges = False
    fees.margins(y=0.2)
    fees.set(title=title, ylabel="Fee posted", xlim=(0, edges[-1]))

    _draw_sockets(record.day, record.book, sockets)

    energy.stairs(record.loads.available_kwh, edges, color=GREY, linewidth=1.5, label="available")
    energy.stairs(record.loads.drawn_kwh, edges, color=BLUE, linewidth=1.5, label="charged")
    energy.set(ylabel="kWh", xlabel="Hours since service began", ylim=(0, None))
    for panel in (sockets, energy):
        legend_beside(panel)
    return figure


def _draw_sockets(day: ReservationDay, book: Book, panel: Any) -> None:
    from evmarkets.envs.core.drawing import BLUE, GREY, ORANGE, RED

    status, places = book.status, socket_of(day, book)
    stays = day.departure_hours - day.arrival_hours
    for kind, label, colour in (
        (Status.RESERVED, "reserved", BLUE),
        (Status.WALKED_IN, "walked in", ORANGE),
    ):
        drivers = np.flatnonzero(status == kind).tolist()
        rows, starts = [places[driver] + 1 for driver in drivers], day.arrival_hours[drivers]
        panel.barh(rows, stays[drivers], 0.7, starts, color=colour, edgecolor="white")
        panel.plot([], [], "s", color=colour, label=label)  # also when there is no such bar
    for kind, label, colour, marker in (
        (Status.TURNED_AWAY, "turned away", RED, "x"),
        (Status.FOUND_FULL, "found it full", GREY, "+"),
    ):
        hours = day.arrival_hours[status == kind]
        panel.plot(hours, np.zeros(len(hours)), marker, color=colour, label=label)
    ticks = range(1, day.sockets + 1, max(day.sockets // 8, 1))
    panel.set_yticks([0, *ticks], ["none", *map(str, ticks)])
    panel.set(ylabel="Socket", ylim=(-0.6, day.sockets + 0.6))
