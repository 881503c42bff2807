"""Section VII-B: the same days at every markup, with and without V2G, for both batteries."""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np

from evmarkets.baselines.papers.claims import Setup
from evmarkets.baselines.papers.pricing.paired import mean
from evmarkets.baselines.pricing.mechanisms import FixedProfit
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.splits import seeds
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.env import StationPricingEnv

BATTERIES_KWH = (20.0, 5.0)
LARGE, SMALL = range(2)
PEAK_HOURS = range(8, 17)
# The markups that the paper's text names, and one past its peak.
NAMED_MARKUPS = (0.0, 0.5, 1.0, 1.5, 2.5)
# In units of utility, so that the sweep passes the peak of profit at any `utility_scale`.
WIDE_MARKUPS = (5.0, 7.5, 10.0, 12.5, 15.0, 20.0, 25.0)

Measures = dict[str, Floats]


class Sweep(NamedTuple):
    """Each measure is (batteries, markups, days), and `bought_kwh` has the hours after those."""

    markups: list[float]
    v2g: Measures
    no_v2g: Measures


def sweep(setup: Setup) -> Sweep:
    scale = setup.scenario(PricingScenario).utility_scale
    wide = WIDE_MARKUPS[2::4] if setup.small else WIDE_MARKUPS
    markups = sorted({*NAMED_MARKUPS, *(round(scale * markup, 6) for markup in wide)})
    return Sweep(
        markups,
        _measure(setup, markups, v2g=True),
        _measure(setup, markups, v2g=False, discharge_contracts=False),
    )


def _measure(setup: Setup, markups: list[float], **service: object) -> Measures:
    base = {"fixed_profit_adds_safe_markup": True}
    days = []
    for battery_kwh, markup in product(BATTERIES_KWH, markups):
        swept = {"battery_kwh": battery_kwh, "fixed_profit": markup, **service}
        days += _play(setup.scenario(PricingScenario, base, **swept), 2 if setup.small else 24)
    shape = len(BATTERIES_KWH), len(markups), -1
    return {
        name: np.reshape([day[name] for day in days], (*shape, *np.shape(first)))
        for name, first in days[0].items()
    }


def _play(scenario: PricingScenario, episodes: int) -> list[dict[str, float | Floats]]:
    env, days = StationPricingEnv(scenario), []
    station = FixedProfit(env)
    for seed in seeds("evaluation", episodes):
        env.reset(seed=seed, options={"split": "evaluation"})
        ended = False
        while not ended:  # `predict` would check each observation, which adds a fifth to the time
            ended = env.step(station.act())[2]
        days.append(_day(env))
    return days


def _day(env: StationPricingEnv) -> dict[str, float | Floats]:
    """The measures of a finished day. A mean over no drivers is NaN."""
    signed = [
        (int(visit.driver.arrival_hours), visit.contract, visit.price)
        for visit in env.visits
        if visit.driver and visit.contract
    ]
    alike = defaultdict(list)
    for hour, contract, price in signed:
        alike[hour, contract].append(price)
    bought_kwh = np.array([dispatch.bought_kwh for _, dispatch in env.station.history[:24]])
    payments = sum(visit.price for visit in env.visits)
    return {
        "admitted_percent": 100 * len(signed) / len(env.visits),
        "surplus": sum(visit.utility for visit in env.visits) - payments,
        # Unlike the reward, this counts what solar and the battery earn, as Section VII-B does.
        "profit": payments - env.station.grid_cost,
        "stay_hours": mean([contract.stay_hours for _, contract, _ in signed]),
        "energy_kwh": mean([contract.energy_kwh for _, contract, _ in signed]),
        "extra_use_kwh": mean([contract.extra_use_kwh for _, contract, _ in signed]),
        "most_parked": max(len(state.parked) for state, _ in env.station.history),
        "bought_kwh": bought_kwh,
        "peak_kwh": bought_kwh.max(),
        "price": mean([price for *_, price in signed]),
        "peak_price": mean([price for hour, _, price in signed if hour in PEAK_HOURS]),
        "off_peak_price": mean([price for hour, _, price in signed if hour not in PEAK_HOURS]),
        "price_range": mean([np.ptp(prices) for prices in alike.values() if len(prices) > 1]),
    }
