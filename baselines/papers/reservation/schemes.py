"""Case 2, reservations against first come, first served at the best tariff: Figures 4.2 and 4.4."""

import numpy as np

from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup, statement
from evmarkets.baselines.papers.reservation import days
from evmarkets.baselines.papers.reservation.capacity_pay import NO_PAY, also_without_capacity_pay
from evmarkets.baselines.papers.reservation.rules import (
    NEGATIVE,
    POSITIVE,
    ROUNDING,
    identity,
    mean,
    one_day,
    ratio,
    spread,
    trend,
)
from evmarkets.baselines.reservation import stored
from evmarkets.baselines.reservation.mechanisms import Milp
from evmarkets.baselines.reservation.search import profits
from evmarkets.envs.core.drawing import BLUE, GREEN, GREY, RED, legend_beside, panels
from evmarkets.envs.reservation.booking import Status
from evmarkets.envs.reservation.env import ReservationEnv

Days = list[ReservationEnv]
_TARIFF_DIGIT = 0.001  # the thesis prints 1.003, and 1 beside it


@also_without_capacity_pay
def optimised_tariff(setup: Setup) -> Findings:
    booked, plain = days.with_reservations(setup), days.without_reservations(setup)
    at_one = days.without_reservations(setup, fixed_tariff_per_kwh=1.0)
    # This serves only a reason, which is about the thesis's setting whatever the user has changed.
    thin = days.without_reservations(Setup(small=setup.small), charging_efficiency=0.9, **NO_PAY)
    first = days.sample_days(setup)[0]
    days.play(first, Milp(first).prices())
    proof = stored.load(first.day, first.price_steps)
    basis = "proved optimal" if proof and proof.closed else "the search's, not proved optimal"
    note = f"The scenario's own day, under `milp` and `fcfs`. The prices of `milp` are {basis}."
    claims = [
        *_profits(booked, plain),
        statement(
            "Section 5: reservations earn more on the scenario's own day",
            "more",
            f"{days.profit(first):.2f} ({basis}) against {days.profit(plain[0]):.2f}",
            days.profit(first) > days.profit(plain[0]) + ROUNDING,
            rule="higher by more than 1e-9",
        ),
        *_prices_and_power(booked, plain, at_one, thin),
        *_drivers(booked, plain, at_one),
    ]
    return Findings(claims, [_power_plot(first, plain[0], note), _who_plot(first, plain[0], note)])


def _profits(booked: Days, plain: Days) -> list[Claim]:
    earned, unbooked = days.table(days.profit, [booked, plain])
    at_high_fees = []
    for env in plain:
        highest = np.full((1, env.price_steps.slots), env.scenario.fee_limit)
        at_high_fees.append(profits(env.day, np.array([_tariff(env)]), highest)[0])
    least, apart = (earned - unbooked).min(), np.abs(at_high_fees - unbooked).max()
    return [
        # The search starts from the plan without reservations, so it cannot end below it.
        identity(
            "Section 4: reservations never earn less than first come, first served, "
            "which is the case of a high fee",
            "never less",
            f"least gain over {len(plain)} days: {least:z.2f}; "
            f"a fee of {plain[0].scenario.fee_limit:g} changes profit by at most {apart:.2f}",
            bool(least >= -ROUNDING and apart <= ROUNDING),
            rule="on every day, no loss and no change, to 1e-9",
        ),
        trend(
            "Section 5: reservations earn more than first come, first served",
            "more",
            "gain in profit",
            earned - unbooked,
            POSITIVE,
        ),
    ]


def _tariff(env: ReservationEnv) -> float:
    return env.posted[-1].tariff_per_kwh


def _prices_and_power(booked: Days, plain: Days, at_one: Days, thin: Days) -> list[Claim]:
    tariffs = days.table(_tariff, [booked, plain])
    early, step = booked[0].day.supply.upward, booked[0].scenario.tariff_step_per_kwh
    available = days.table(lambda env: env.load_kwh()[0], [booked, plain])
    before, after = available[..., early].sum(axis=2), available[..., ~early].sum(axis=2)
    fees = days.table(days.open_fees, [booked])[0]
    cost = mean([ratio(env.totals["cost"], env.totals["energy_kwh"]) for env in plain])
    return [
        one_day(
            "Figure 4.2: the best tariff with reservations",
            1.003,
            tariffs[0],
            within=_TARIFF_DIGIT / 2,
            reason=f"Our tariffs move in steps of {step:g}, so none of them can be 1.003.",
            cause="our-assumption",
        ),
        one_day(
            "Figure 4.2: the best tariff without them",
            1.0,
            tariffs[1],
            within=_TARIFF_DIGIT / 2,
            reason=f"A discount pays here. A tariff of 1 fills few sockets, with "
            f"{mean([*map(days.served, at_one)]):.1f} drivers a day against "
            f"{mean([*map(days.served, plain)]):.1f} at the best tariff, where a kWh costs "
            f"{cost:.2f} net. That cost is our assumption. With no pay for capacity and an "
            f"efficiency of 0.9, the best tariff is {spread([*map(_tariff, thin)])}.",
            cause="our-assumption",
        ),
        trend(
            "Figure 4.2: fees are positive in hours 1 to 3",
            "low and positive",
            "mean fee",
            [*map(mean, fees[:, early])],
            POSITIVE,
        ),
        trend(
            "Figure 4.2: fees are negative in hours 4 to 6",
            "negative",
            "mean fee",
            [*map(mean, fees[:, ~early])],
            NEGATIVE,
        ),
        trend(
            "Figure 4.2: in hours 1 to 3, both schemes have similar power available",
            "similar",
            "relative change with reservations",
            [ratio(*pair) - 1 for pair in before.T],
            (-0.1, 0.1),
        ),
        trend(
            "Figure 4.2: in hours 4 to 6, reservations make more power available",
            "more",
            "change with reservations, in kWh",
            after[0] - after[1],
            POSITIVE,
        ),
    ]


def _drivers(booked: Days, plain: Days, at_one: Days) -> list[Claim]:
    misplaced = chose = 0
    for env in at_one:
        free = env.book.status != Status.FOUND_FULL
        comes = env.book.status != Status.WENT_ELSEWHERE
        misplaced += int(((comes != (env.day.advantage >= 0)) & free).sum())
        chose += int(free.sum())
    leads, nearness = [], []
    for one, other in zip(booked, plain, strict=True):
        day, gained, usual = one.day, one.book.served & ~other.book.served, other.book.served
        lead = day.arrival_hours - day.request_hours
        leads.append(mean(lead[gained]) - mean(lead[usual]))
        nearness.append(mean(day.advantage[gained]) - mean(day.advantage[usual]))
    gained_by = "Figure 4.4: the drivers who are served only with reservations"
    return [
        # This is the rule (3.4) by which our drivers choose.
        identity(
            "Figure 4.4: at a tariff of 1 without reservations, those who come are those to "
            "whom the station is nearest",
            "exactly those",
            f"{misplaced} exceptions among {chose} drivers who saw a free socket",
            misplaced == 0 if chose else None,
            rule="no exception",
        ),
        trend(
            f"{gained_by} have long lead times",
            "longer",
            "their lead minus that of those served without, in hours",
            leads,
            POSITIVE,
        ),
        trend(
            f"{gained_by} come from farther away",
            "farther",
            "their saving on distance minus that of those served without",
            nearness,
            NEGATIVE,
        ),
    ]


def _power_plot(booked: ReservationEnv, plain: ReservationEnv, note: str) -> Plot:
    figure, (power, fees) = panels(2, height_in=5)
    hours = np.arange(booked.price_steps.slots) + 1
    for env, name, line in ((booked, "reservations", "o-"), (plain, "first come", "s--")):
        days.draw_power(power, *env.load_kwh(), name, line)
    power.set(ylabel="Mean power (kW)", ylim=(0, None))
    legend_beside(power)
    fees.bar(hours, days.open_fees(booked), color=GREY, width=0.5)
    for hour in hours[np.isnan(days.open_fees(booked))]:
        fees.text(hour, 0, "closed", ha="center", va="bottom", fontsize=9)
    fees.set(xlabel="Hour", ylabel="Reservation fee (money)")
    return Plot("figure-4-2", f"Power and fees by hour. {note}", figure)


def _who_plot(booked: ReservationEnv, plain: ReservationEnv, note: str) -> Plot:
    figure, (panel,) = panels(1, height_in=4)
    day, one, other = booked.day, booked.book.served, plain.book.served
    lead = day.arrival_hours - day.request_hours
    panel.axhline(0, color=GREY, linewidth=0.8)
    for label, who, colour, marker in (
        ("Only with reservations", one & ~other, BLUE, "^"),
        ("Only without", other & ~one, RED, "v"),
        ("Under both", one & other, GREEN, "o"),
        ("Under neither", ~one & ~other, GREY, "x"),
    ):
        panel.scatter(lead[who], day.advantage[who], color=colour, marker=marker, label=label)
    panel.set(xlabel="Lead time (h)", ylabel="Saving on distance here (money)")
    legend_beside(panel)
    return Plot("figure-4-4", f"Who is served. {note}", figure)
