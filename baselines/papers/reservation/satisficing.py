"""Section 4.3.4 and Figure 4.7: drivers who choose by chance.

As in the thesis, the tariff is the rivals', and the station picks fees of at most zero for the
expected demand. So, unlike `milp`, it does not know the drivers' tastes.
"""

import math
from typing import NamedTuple

import numpy as np

from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup
from evmarkets.baselines.papers.reservation import days
from evmarkets.baselines.papers.reservation.capacity_pay import also_without_capacity_pay
from evmarkets.baselines.papers.reservation.rules import (
    NEGATIVE,
    POSITIVE,
    ROUNDING,
    one_day,
    ratio,
    trend,
)
from evmarkets.baselines.reservation.search import profits
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import legend_beside, panels
from evmarkets.envs.reservation.booking import ACCOUNTS, Loads, empty_book, run_and_settle
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.prices import CLOSED, Prices, PriceSteps

DRAWS, SMALL_DRAWS = 100, 8  # of the tastes: so many to set the fees, and as many to judge them
_SHARES_OF_LIMIT = np.linspace(0, 1, 25) ** 2  # the incentives tried, finest near zero
_SWEEPS = 2


class Outcomes(NamedTuple):
    """One scheme under one driver model. Each array's first axis is the day."""

    profit: Floats
    available_kwh: Floats
    load_kwh: Floats
    fees: Floats


@also_without_capacity_pay
def stochastic_satisficing(setup: Setup) -> Findings:
    tariff = setup.scenario(ReservationScenario).rival_tariff_per_kwh
    swept = {"fixed_tariff_per_kwh": tariff, "driver_model": "satisficing"}
    booked, plain = (
        days.with_reservations(setup, **swept),
        days.without_reservations(setup, **swept),
    )
    tasteful = days.sample_days(setup, **swept | {"driver_model": "stochastic-satisficing"})
    # Tastes per kWh are independent of all else, so any day can borrow from those that were drawn.
    tastes = np.concatenate(
        [
            (one.day.advantage - other.day.advantage) / one.day.energy_kwh
            for one, other in zip(tasteful, plain, strict=True)
        ]
    )
    rng, draws = np.random.default_rng(0), SMALL_DRAWS if setup.small else DRAWS
    random_booked, random_plain = [], []
    for env in plain:
        day = env.day
        drawn = rng.choice(tastes, (2 * draws, len(day.slot))) * day.energy_kwh
        versions = [day._replace(advantage=day.advantage + taste) for taste in drawn]
        fees = _best_incentives(versions[:draws], env.price_steps)
        random_booked.append(_expected(versions[draws:], fees))
        random_plain.append(_expected(versions[draws:], np.full_like(fees, CLOSED)))
    certain = [[_played(env) for env in envs] for envs in (booked, plain)]
    outcomes = [
        Outcomes(*map(np.array, zip(*rows, strict=True)))
        for rows in (*certain, random_booked, random_plain)
    ]
    dearest = plain[0].day.supply.costs[:, -1].max() / plain[0].scenario.charging_efficiency
    return Findings(_claims(outcomes, tariff, dearest), [_plot(*outcomes)])


def _played(env: ReservationEnv) -> tuple[float, Floats, Floats, Floats]:
    return days.profit(env), *env.load_kwh(), env.posted[-1].fees


def _expected(versions: list[ReservationDay], fees: Floats) -> tuple[float, Floats, Floats, Floats]:
    rows = []
    for day in versions:
        book, loads = empty_book(len(day.slot)), Loads(*np.zeros((2, len(fees))))
        prices = Prices(day.rival_tariff_per_kwh, fees)
        totals = np.zeros(len(ACCOUNTS))
        run_and_settle(day, book, 0, len(fees), prices, loads, totals)
        rows.append((totals[0] - totals[1], *loads))
    earned, available, load = (np.mean(column, axis=0) for column in zip(*rows, strict=True))
    return earned, available, load, fees


def _best_incentives(versions: list[ReservationDay], price_steps: PriceSteps) -> Floats:
    """Fees of high mean profit, found one slot at a time."""
    limit = price_steps.fee_steps * price_steps.fee_step
    options = np.append(CLOSED, price_steps.nearest(-limit * _SHARES_OF_LIMIT))
    fees, tariffs = np.full(price_steps.slots, CLOSED), np.repeat(price_steps.tariffs, len(options))
    for slot in [*range(price_steps.slots)] * _SWEEPS:
        tried = np.tile(fees, (len(options), 1))
        tried[:, slot] = options
        earned = np.mean([profits(day, tariffs, tried) for day in versions], axis=0)
        fees = tried[np.argmax(earned >= earned.max() - ROUNDING)]
    return fees


def _loss_percent(certain: Outcomes, random: Outcomes) -> Floats:
    return 100 - 100 * np.array([*map(ratio, random.profit, certain.profit)])


def _unevenness(outcomes: Outcomes) -> Floats:
    return np.array([ratio(hours.std(), hours.mean()) for hours in outcomes.available_kwh])


def _relative_gap(hours: Floats, others: Floats) -> float:
    return ratio(np.abs(hours - others).sum(), others.sum())


def _likeness(fees: Floats, others: Floats) -> float:
    both = np.isfinite(fees) & np.isfinite(others)
    if both.sum() < 3 or not np.ptp(fees[both]) or not np.ptp(others[both]):
        return math.nan
    return np.corrcoef(fees[both], others[both])[0, 1]


def _claims(outcomes: list[Outcomes], tariff: float, dearest_per_kwh: float) -> list[Claim]:
    booked, plain, random_booked, random_plain = outcomes
    plain_loss = _loss_percent(plain, random_plain)
    booked_loss = _loss_percent(booked, random_booked)
    sales = ratio(random_plain.load_kwh.sum(), plain.load_kwh.sum())
    reason = (
        "A negative loss is a gain. Most drivers are nearer to a rival, so choice by chance wins "
        f"more of them than it loses, and multiplies sales without reservations by {sales:.1f}. "
        "The thesis puts its loss down to hours in which charging loses money. Here a kWh sold "
        f"costs at most {dearest_per_kwh:g} in any hour, against a tariff of {tariff:g}. The "
        "thesis gives neither the rivals' tariff nor the efficiency, which decide whether a sale "
        "can lose, and it does not fully state how distance enters the choice."
    )
    return [
        one_day(
            "Section 4.3.4: % of profit that first come, first served loses when drivers choose "
            "by chance",
            47,
            plain_loss,
            within=0.5,
            reason=reason,
            cause="our-assumption",
        ),
        one_day(
            "Section 4.3.4: % by which the profit with reservations then changes, either way",
            6,
            np.abs(booked_loss),
            within=0.5,
        ),
        trend(
            "Section 4.3.4: choice by chance costs first come, first served more than reservations",
            "47% against 6%",
            "difference of the losses, in points",
            plain_loss - booked_loss,
            POSITIVE,
            reason,
            "our-assumption",
        ),
        trend(
            "Figure 4.7: choice by chance smooths the available power over the hours",
            "smoother",
            "change in its coefficient of variation, mean of both schemes",
            (_unevenness(random_booked) + _unevenness(random_plain)) / 2
            - (_unevenness(booked) + _unevenness(plain)) / 2,
            NEGATIVE,
        ),
        trend(
            "Figure 4.7: incentives still set the two schemes apart",
            "a notable difference",
            "relative change in available power with reservations, summed by size over the hours",
            [*map(_relative_gap, random_booked.available_kwh, random_plain.available_kwh)],
            (0.1, math.inf),
            f"An incentive pays in only {np.mean(random_booked.fees < 0):.0%} of the hours, since "
            "many drivers come without one.",
        ),
        trend(
            "Section 4.3.4: the fees keep a similar shape",
            "similar",
            "correlation over the hours of the two models' fees",
            [*map(_likeness, booked.fees, random_booked.fees)],
            POSITIVE,
        ),
    ]


def _plot(booked: Outcomes, plain: Outcomes, *random: Outcomes) -> Plot:
    figure, axes = panels(2, height_in=5.5)
    titles = "Reservations", "First come, first served"
    for panel, title, *pair in zip(axes, titles, (booked, plain), random, strict=True):
        for outcomes, name, line in zip(pair, ("certain", "by chance"), ("s--", "o-"), strict=True):
            days.draw_power(panel, outcomes.available_kwh[0], outcomes.load_kwh[0], name, line)
        panel.set(title=title, ylabel="Mean power (kW)", ylim=(0, None))
    axes[-1].set_xlabel("Hour")
    legend_beside(axes[0])
    caption = (
        "The scenario's own day at the rivals' tariff, when drivers' choices are certain, and in "
        f"expectation under stochastic satisficing. {days.SEARCHED}"
    )
    return Plot("figure-4-7", caption, figure)
