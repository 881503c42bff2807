"""First come, first served under each reading of Section 4.3.4, as in docs/papers/reservation.md.

Each driver tosses a coin here, so this does not use the environment's private tastes.
"""

import numpy as np
import pytest
from scipy.special import expit

from evmarkets.baselines.reservation.search import profits
from evmarkets.envs.reservation.env import ReservationEnv

SLOPE = np.log(9) / 0.1  # per unit of price


def ours(here, rival, energy_kwh):
    return expit(SLOPE * 5 * (rival - here) / energy_kwh)


def thinned(here, rival, energy_kwh):
    chances = ours(here, rival, energy_kwh)
    return chances * np.sum(here <= rival) / chances.sum()


def distances(day, seed):
    """To the station and to the nearest rival, drawn again from the day's seed."""
    rng = np.random.default_rng(seed)
    stations = np.vstack([[0.5, 0.5], rng.random((9, 2))])
    apart = np.linalg.norm(rng.random((60, 1, 2)) - stations, axis=2)
    apart = apart[np.argsort(rng.uniform(15, 35, 60))[np.argsort(np.argsort(day.energy_kwh))]]
    here, rival = apart[:, 0], apart[:, 1:].min(axis=1)
    assert 5 * (rival - here) == pytest.approx(day.advantage)
    return here, rival


def profit(day, comes):
    day = day._replace(advantage=np.where(comes, 1.0, -1.0))
    return profits(day, np.ones(1), np.full((1, 6), np.inf))[0]


THIN_MARGINS = {"charging_efficiency": 0.9, "up_capacity_per_kw": 0, "down_capacity_per_kw": 0}


@pytest.mark.parametrize(
    ("chance", "keys", "expected"),
    [
        (ours, {}, (18.4, 159, 0, 39)),
        (lambda here, *_: expit(SLOPE * (0.1 - here) / 5), {}, (14.6, 112, 1, 39)),
        (lambda here, rival, _: expit(SLOPE * (0.1 + rival - here) / 5), {}, (24.1, 213, 0, 39)),
        (lambda here, *_: expit(SLOPE * (0.1 - here) * 5), {}, (1.5, -84, 38, 39)),
        (thinned, {}, (7.3, 1, 18, 39)),
        (ours, THIN_MARGINS, (18.4, -22, 13, 22)),
    ],
)
def test_drivers_median_change_in_profit_and_days_with_a_loss(chance, keys, expected):
    drivers, changes = [], []
    for seed in range(40):
        day = ReservationEnv(day_seed=seed, **keys).sampler.only_day()
        here, rival = distances(day, seed)
        chances = chance(here, rival, day.energy_kwh)
        drivers.append(chances.sum())
        if (certain := profit(day, here <= rival)) > 0:
            coins = np.random.default_rng(1000 + seed).random((60, 60)) < chances
            changes.append(100 * (np.mean([profit(day, comes) for comes in coins]) / certain - 1))
    found = round(np.mean(drivers), 1), round(np.median(changes)), np.sum(np.array(changes) < 0)
    assert (*found, len(changes)) == expected
