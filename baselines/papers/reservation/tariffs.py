"""Case 1, a fixed tariff with the best fees: Figures 4.1, 4.3 and 4.6."""

import numpy as np

from evmarkets.baselines.papers.claims import Findings, Plot, Setup
from evmarkets.baselines.papers.reservation import days
from evmarkets.baselines.papers.reservation.capacity_pay import also_without_capacity_pay
from evmarkets.baselines.papers.reservation.rules import (
    NEGATIVE,
    POSITIVE,
    known,
    mean,
    median,
    one_day,
    ratio,
    spread,
    trend,
)
from evmarkets.envs.core.drawing import BLUE, GREY, RED, legend_beside, panels
from evmarkets.envs.reservation.booking import Status
from evmarkets.envs.reservation.env import ReservationEnv

TARIFFS = (0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1)
# The thesis names 0.9 as its low tariff. Its text names no high one, so that is 0.9 mirrored.
LOWEST, LOW, PAR, HIGH = map(TARIFFS.index, (0.8, 0.9, 1.0, 1.1))
_AXIS = "Fixed tariff (money/kWh)"

Sweep = list[list[ReservationEnv]]


@also_without_capacity_pay
def fixed_tariffs(setup: Setup) -> Findings:
    booked = [days.with_reservations(setup, fixed_tariff_per_kwh=each) for each in TARIFFS]
    plain = [days.without_reservations(setup, fixed_tariff_per_kwh=each) for each in TARIFFS]
    prompt = days.with_reservations(setup, fixed_tariff_per_kwh=TARIFFS[LOW], slack_max_hours=0.0)
    parts = _demand(booked, plain, prompt), _fees(booked), _welfare(booked)
    return Findings([c for part in parts for c in part.claims], [p.plots[0] for p in parts])


def _demand(booked: Sweep, plain: Sweep, prompt: list[ReservationEnv]) -> Findings:
    served, unbooked = days.table(days.served, booked), days.table(days.served, plain)
    nearness = days.table(lambda env: mean(env.day.advantage[env.book.served]), booked)
    claims = [
        trend(
            "Figure 4.1: demand falls as the tariff rises",
            "falls",
            "drivers served at 1.1 minus those at 0.9",
            served[HIGH] - served[LOW],
            NEGATIVE,
        ),
        trend(
            "Figure 4.1: the drivers who accept a higher tariff are the nearer ones",
            "nearer",
            "their saving on distance at 1.1 minus that at 0.9",
            nearness[HIGH] - nearness[LOW],
            POSITIVE,
        ),
        one_day(
            "Figure 4.1: drivers served at a tariff of 0.9",
            36,
            served[LOW],
            within=0.5,
            reason="The count follows the stays, which the thesis does not give. With no slack in "
            f"them (slack_max_hours=0) it is {spread([*map(days.served, prompt)])}. The thesis's "
            f"curve may also be without reservations, which serves {spread(unbooked[LOW])}.",
            cause="our-assumption",
        ),
        trend(
            "Figure 4.1: the sockets are saturated at a tariff of 0.9",
            "saturated",
            "relative change in drivers served, from 0.9 down to 0.8",
            [ratio(*pair) - 1 for pair in zip(served[LOWEST], served[LOW], strict=True)],
            (-0.05, 0.05),
            f"With reservations the mean goes from {mean(served[LOW]):.1f} to "
            f"{mean(served[LOWEST]):.1f}. Without them it goes from {mean(unbooked[LOW]):.1f} to "
            f"{mean(unbooked[LOWEST]):.1f}.",
        ),
    ]
    figure, (panel,) = panels(1, height_in=3.6)
    days.draw_mean(panel, TARIFFS, served, color=BLUE, label="Reservations")
    days.draw_mean(panel, TARIFFS, unbooked, color=RED, label="First come,\nfirst served")
    panel.plot(0.9, 36, "k*", markersize=10, label="Thesis")
    panel.set(xlabel=_AXIS, ylabel="Drivers served")
    legend_beside(panel)
    caption = f"Demand: the mean over days, in its 95% interval. {days.SEARCHED}"
    return Findings(claims, [Plot("figure-4-1", caption, figure)])


def _fees(booked: Sweep) -> Findings:
    fees = days.table(days.open_fees, booked)
    typical = np.apply_along_axis(median, 2, fees)
    claims = [
        trend(
            "Figure 4.3: fees are positive at a tariff of 0.9",
            "positive",
            "the day's median fee",
            typical[LOW],
            POSITIVE,
        ),
        trend(
            "Figure 4.3: fees fall as the tariff rises",
            "fall",
            "the day's median fee at 1.1 minus that at 0.9",
            typical[HIGH] - typical[LOW],
            NEGATIVE,
        ),
        trend(
            "Figure 4.3: fees turn negative at a high tariff",
            "negative",
            "the day's median fee at 1.1",
            typical[HIGH],
            NEGATIVE,
        ),
    ]
    figure, (panel,) = panels(1, height_in=3.6)
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.boxplot([*map(known, fees)], medianprops={"color": BLUE}, flierprops={"markersize": 3})
    panel.set(xticklabels=TARIFFS, xlabel=_AXIS, ylabel="Reservation fee (money)")
    caption = f"The fees of all days' slots in which someone reserves. {days.SEARCHED}"
    return Findings(claims, [Plot("figure-4-3", caption, figure)])


def _surplus(env: ReservationEnv, status: Status) -> float:
    """(4.1) for the average driver with this status."""
    day, book = env.day, env.book
    saving = (day.rival_tariff_per_kwh - book.tariff_per_kwh) * day.energy_kwh
    return mean((saving + day.advantage - book.fee)[book.status == status])


def _welfare(booked: Sweep) -> Findings:
    reserving = days.table(lambda env: _surplus(env, Status.RESERVED), booked)
    walking = days.table(lambda env: _surplus(env, Status.WALKED_IN), booked)
    # The text gives the difference no direction, but likens it to the fee. This has the fee's sign.
    gap = walking - reserving
    reason = (
        "At a negative fee, whoever would walk in reserves instead. At 1.1, "
        f"{len(known(walking[HIGH]))} of {len(walking[HIGH])} days have a walk-in to compare with. "
        f"From 0.8 to 1, the difference goes from {mean(gap[LOWEST]):.2f} to {mean(gap[PAR]):.2f}."
    )
    claims = [
        trend(
            "Figure 4.6: the value of certainty grows as the tariff falls",
            "grows",
            "a walk-in's surplus minus a reserving driver's: its value at 0.9 minus that at 1.1",
            gap[LOW] - gap[HIGH],
            POSITIVE,
            reason,
        ),
        trend(
            "Figure 4.6: at a low tariff, drivers give up surplus for certainty",
            "positive, like the fee",
            "a walk-in's surplus minus a reserving driver's, at 0.9",
            gap[LOW],
            POSITIVE,
        ),
        trend(
            "Figure 4.6: at a high tariff, the difference is an incentive to reserve",
            "negative, like the fee",
            "a walk-in's surplus minus a reserving driver's, at 1.1",
            gap[HIGH],
            NEGATIVE,
            reason,
        ),
    ]
    figure, (panel,) = panels(1, height_in=3.6)
    days.draw_mean(panel, TARIFFS, reserving, color=BLUE, label="Reserved")
    days.draw_mean(panel, TARIFFS, walking, color=RED, label="Walked in")
    panel.set(xlabel=_AXIS, ylabel="Surplus per driver (money)")
    legend_beside(panel)
    caption = (
        "A served driver's surplus (4.1): the mean over the days that have such a driver, in its "
        f"95% interval. {days.SEARCHED}"
    )
    return Findings(claims, [Plot("figure-4-6", caption, figure)])
