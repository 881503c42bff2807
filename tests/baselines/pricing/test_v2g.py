"""What V2G is worth with the paper's drivers, and in the scenario `v2g`."""

from collections import Counter

import gymnasium as gym
import numpy as np
import pytest

from evmarkets import make_baseline, priced_menu
from evmarkets.baselines.rollout import play
from evmarkets.envs.core.splits import seeds
from evmarkets.envs.pricing.config import TIME_OF_USE

ID = "evmarkets/StationPricing-v0"
WIDE = {"prices_per_kwh": [{0.1: 0.1, 0.2: 0.35, 0.3: 0.6}[price] for price in TIME_OF_USE]}
SMALL_UNIT = {"utility_scale": 0.16}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "percent"),
    [({}, 0.04), (SMALL_UNIT, 0.48), (WIDE, 1.96), (SMALL_UNIT | WIDE, 38.4)],
)
def test_what_v2g_adds_rests_on_the_tariff_and_the_money_unit(keys, percent):
    with_v2g, without = (
        make_baseline("clairvoyant", gym.make(ID, v2g=v2g, **keys)).solve(10).value
        for v2g in (True, False)
    )
    assert 100 * (with_v2g / without - 1) == pytest.approx(percent, rel=0.06)


@pytest.mark.slow
def test_extra_use_gains_a_contract_at_most_a_fifth():
    gains = []
    for hour in range(24):
        menu = priced_menu((TIME_OF_USE * 2)[hour : hour + 8], ev_level_kwh=12, max_energy_kwh=2)
        menu["burden"] = menu.marginal_cost + 0.07 * menu.extra_use_kwh
        burdens = menu.groupby(["energy_kwh", "stay_hours"]).burden
        gains.append((burdens.first() - burdens.min()).max())
    assert 0.19 < max(gains) <= 0.20


@pytest.mark.parametrize("scenario", ["paper", "congested"])
def test_the_reference_sells_no_extra_use(scenario):
    env = gym.make(ID, scenario=scenario).unwrapped
    play(env, make_baseline("myopic-optimal", env), 1)
    assert {visit.contract.extra_use_kwh for visit in env.visits if visit.contract} == {0}


def sales(days, **keys):
    env = gym.make(ID, scenario="v2g", **keys).unwrapped
    station, signed = make_baseline("myopic-optimal", env), []
    for seed in days:
        env.reset(seed=seed)
        while not env.step(station.act())[2]:
            pass
        signed += [visit for visit in env.visits if visit.contract]
    return signed


@pytest.mark.slow
def test_v2g_matters_in_its_scenario():
    days = seeds("evaluation", 10)
    signed, without = sales(days), sales(days, v2g=False)
    profit, plain_profit = (sum(v.price - v.marginal_cost for v in vs) for vs in (signed, without))
    assert profit >= 1.05 * plain_profit
    assert max(Counter(visit.contract for visit in signed).values()) <= len(signed) / 2
    paid, energy_kwh = np.array([(v.price, v.contract.energy_kwh) for v in signed]).T
    assert 0.2 <= paid.sum() / energy_kwh.sum() <= 0.8
    assert 0.2 <= np.mean(paid / energy_kwh) <= 0.8
    with_v2g = [visit for visit in signed if visit.contract.extra_use_kwh]
    late = sum(v.contract.stay_hours > v.driver.preferred_stay_hours for v in with_v2g)
    assert late < 0.02 * len(with_v2g)
