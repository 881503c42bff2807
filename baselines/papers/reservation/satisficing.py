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
from evmarkets.envs.reservation.booking import empty_book, revenue, run_events
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import Day
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.prices import CLOSED, PriceGrid
from evmarkets.envs.reservation.settlement import settle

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
    keys = {"fixed_tariff_per_kwh": tariff, "driver_model": "satisficing"}
    booked, plain = days.with_reservations(setup, **keys), days.without_reservations(setup, **keys)
    tasteful = days.sample_days(setup, **keys | {"driver_model": "stochastic-satisficing"})
    # Tastes per kWh are independent of all else, so any day can borrow from those that were drawn.
    tastes = np.concatenate(
        [
            (one.day.advantage - other.day.advantage) / one.day.energy_kwh
            for one, other in zip(tasteful, plain, strict=True)
        ]
    )
    rng, draws = np.random.default_rng(0), SMALL_DRAWS if setup.small else DRAWS
    chance_booked, chance_plain = [], []
    for env in plain:
        day = env.day
        drawn = rng.choice(tastes, (2 * draws, len(day.slot))) * day.energy_kwh
        versions = [day._replace(advantage=day.advantage + taste) for taste in drawn]
        fees = _best_incentives(versions[:draws], env.grid)
        chance_booked.append(_expected(versions[draws:], fees))
        chance_plain.append(_expected(versions[draws:], np.full_like(fees, CLOSED)))
    certain = [[_played(env) for env in envs] for envs in (booked, plain)]
    outcomes = [
        Outcomes(*map(np.array, zip(*rows, strict=True)))
        for rows in (*certain, chance_booked, chance_plain)
    ]
    dearest = plain[0].day.supply.costs[:, -1].max() / plain[0].scenario.charging_efficiency
    return Findings(_claims(*outcomes, tariff=tariff, dearest_per_kwh=dearest), [_plot(*outcomes)])


def _played(env: ReservationEnv) -> tuple[float, Floats, Floats, Floats]:
    return days.profit(env), *env.load_kwh(), env.posted[-1].fees


def _expected(versions: list[Day], fees: Floats) -> tuple[float, Floats, Floats, Floats]:
    rows = []
    for day in versions:
        book = empty_book(len(day.slot))
        run_events(day, book, day.events, day.rival_tariff_per_kwh, fees)
        cost, draw_kwh = settle(day, book.served)
        rows.append((revenue(day, book) - cost, book.served @ day.available_kwh, draw_kwh.sum(0)))
    earned, available, load = (np.mean(column, axis=0) for column in zip(*rows, strict=True))
    return earned, available, load, fees


def _best_incentives(versions: list[Day], grid: PriceGrid) -> Floats:
    """Fees of high mean profit, found one slot at a time."""
    options = np.append(CLOSED, grid.nearest(-grid.fee_steps * grid.fee_step * _SHARES_OF_LIMIT))
    fees, tariffs = np.full(grid.slots, CLOSED), np.repeat(grid.tariffs, len(options))
    for slot in [*range(grid.slots)] * _SWEEPS:
        tried = np.tile(fees, (len(options), 1))
        tried[:, slot] = options
        earned = np.mean([profits(day, tariffs, tried) for day in versions], axis=0)
        fees = tried[np.argmax(earned >= earned.max() - ROUNDING)]
    return fees


def _loss_percent(certain: Outcomes, by_chance: Outcomes) -> Floats:
    return 100 - 100 * np.array([*map(ratio, by_chance.profit, certain.profit)])


def _unevenness(outcomes: Outcomes) -> Floats:
    return np.array([ratio(hours.std(), hours.mean()) for hours in outcomes.available_kwh])


def _likeness(fees: Floats, others: Floats) -> float:
    both = np.isfinite(fees) & np.isfinite(others)
    if both.sum() < 3 or not np.ptp(fees[both]) or not np.ptp(others[both]):
        return math.nan
    return np.corrcoef(fees[both], others[both])[0, 1]


def _claims(
    booked: Outcomes,
    plain: Outcomes,
    chance_booked: Outcomes,
    chance_plain: Outcomes,
    *,
    tariff: float,
    dearest_per_kwh: float,
) -> list[Claim]:
    plain_loss = _loss_percent(plain, chance_plain)
    booked_loss = _loss_percent(booked, chance_booked)
    sales = ratio(chance_plain.load_kwh.sum(), plain.load_kwh.sum())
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
            (_unevenness(chance_booked) + _unevenness(chance_plain)) / 2
            - (_unevenness(booked) + _unevenness(plain)) / 2,
            NEGATIVE,
        ),
        trend(
            "Figure 4.7: incentives still set the two schemes apart",
            "a notable difference",
            "relative change in available power with reservations, summed by size over the hours",
            [
                ratio(np.abs(one - other).sum(), other.sum())
                for one, other in zip(
                    chance_booked.available_kwh, chance_plain.available_kwh, strict=True
                )
            ],
            (0.1, math.inf),
            f"An incentive pays in only {np.mean(chance_booked.fees < 0):.0%} of the hours, since "
            "many drivers come without one.",
        ),
        trend(
            "Section 4.3.4: the fees keep a similar shape",
            "similar",
            "correlation over the hours of the two models' fees",
            [*map(_likeness, booked.fees, chance_booked.fees)],
            POSITIVE,
        ),
    ]


def _plot(booked: Outcomes, plain: Outcomes, *by_chance: Outcomes) -> Plot:
    figure, axes = panels(2, height_in=5.5)
    titles = "Reservations", "First come, first served"
    for panel, title, *pair in zip(axes, titles, (booked, plain), by_chance, strict=True):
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
