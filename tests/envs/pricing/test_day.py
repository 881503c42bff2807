"""Whole days: the accounts, the contracts, the drivers, and real days."""

from datetime import date, timedelta

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from evmarkets import InputWarning
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.drivers import cut_normal, draw_drivers
from support import random_episode, real_data

ID = "evmarkets/StationPricing-v0"
SLACK = 1e-6


def audit(env, steps):
    """Check a finished day from its hourly flows and the signed contracts alone."""
    scenario, day = env.scenario, env.day
    signed = [visit for visit in env.visits if visit.contract]
    flows = [[] for _ in signed]
    battery, bill = scenario.battery_start_kwh, 0.0
    assert len(env.station.history) == day.hours + scenario.max_stay_hours
    for hour, (_, did) in enumerate(env.station.history):
        present = [
            own
            for own, visit in zip(flows, signed, strict=True)
            if 0 <= hour - int(visit.driver.arrival_hours) < visit.contract.stay_hours
        ]
        assert scenario.spots is None or len(present) <= scenario.spots
        drawn = 0.0
        for own, (into, out) in zip(present, did.ev_flows_kwh, strict=True):
            assert 0 <= min(into, out) <= SLACK
            assert max(into, out) <= scenario.ev_power_kw + SLACK
            own.append(into - out)
            drawn += into / scenario.ev_efficiency - out * scenario.ev_efficiency
        net = did.bought_kwh - did.sold_kwh
        assert net - drawn == pytest.approx(did.stored_kwh - did.released_kwh, abs=SLACK)
        assert abs(net) <= scenario.grid_kw + SLACK
        assert min(did.stored_kwh, did.released_kwh) <= SLACK
        assert max(did.stored_kwh, did.released_kwh) <= scenario.battery_power_kw + SLACK
        efficiency = scenario.battery_efficiency
        harvested = (did.battery_end_kwh - battery + did.released_kwh / efficiency) / efficiency
        assert -SLACK <= harvested - did.stored_kwh <= day.solar_kwh[hour] + SLACK
        battery = did.battery_end_kwh
        assert 0 <= battery <= scenario.battery_kwh + SLACK
        bill += day.prices_per_kwh[hour] * net + scenario.sell_discount_per_kwh * max(-net, 0)
    assert battery == pytest.approx(scenario.battery_start_kwh, abs=SLACK)

    for own, visit in zip(flows, signed, strict=True):
        energy, _, extra = visit.contract
        levels = visit.driver.level_kwh + np.cumsum(own)
        assert sum(own) >= energy - SLACK
        assert np.abs(own).sum() <= abs(energy) + extra + SLACK
        assert (
            scenario.ev_min_kwh - SLACK
            <= levels.min()
            <= levels.max()
            <= scenario.ev_max_kwh + SLACK
        )
        assert scenario.v2g or min(own) >= -SLACK

    payments, last = sum(step[4]["revenue"] for step in steps), steps[-1][4]
    assert last["grid_cost"] == pytest.approx(bill, abs=SLACK)
    assert sum(step[1] for step in steps) == pytest.approx(
        payments - bill + last["empty_station_cost"], abs=SLACK
    )
    assert min(step[4]["surplus"] for step in steps) >= -2e-5


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    lowest_price=st.sampled_from([0.05, -0.2]),
    keys=st.fixed_dictionaries(
        {"scenario": st.sampled_from(["paper", "congested", "v2g"])},
        optional={
            "arrivals_per_hour": st.just(2),
            "battery_start_kwh": st.just(3),
            "battery_power_kw": st.just(2),
            "solar_scenarios": st.just(2),
            "utility": st.just("additive"),
            "utility_scale": st.just(0.16),
            "sell_discount_per_kwh": st.sampled_from([0, 0.05]),
        },
    ),
    service=st.sampled_from([{}, {"v2g": False}, {"discharge_contracts": True}]),
)
def test_accounts_balance_and_contracts_are_honoured(seed, lowest_price, keys, service):
    tariff = np.random.default_rng(seed).uniform(lowest_price, 0.4, 24).tolist()
    env = gym.make(ID, prices_per_kwh=tariff, **keys, **service).unwrapped
    audit(env, random_episode(env, seed, seed)[1])


def test_drivers_follow_the_papers_distributions():
    scenario, rng = PricingScenario(), np.random.default_rng(0)
    days = [draw_drivers(scenario, np.array(scenario.arrivals_per_hour), rng) for _ in range(100)]
    arrival, level, desired, stay, _ = np.array([driver for day in days for driver in day]).T
    assert np.mean((arrival >= 8) & (arrival < 17)) == pytest.approx(135 / 210, abs=0.01)
    assert len(arrival) == pytest.approx(21_000, rel=0.02)
    normal = np.random.default_rng(1).normal(6.9, 4.9, 50_000)
    assert stats.ks_2samp(desired, normal[(normal > 2) & (normal < 20)]).pvalue > 0.001
    assert stats.kstest(stay, stats.expon(scale=2.5).cdf).pvalue > 0.001
    assert stats.kstest((level - 2) / (23 - desired), "uniform").pvalue > 0.001


@pytest.mark.parametrize(("mean", "sd"), [(6.9, 4.9), (0.1, 0.01), (200, 0.01), (10, 200)])
def test_cut_normal_equals_scipys(mean, sd):
    quantiles = np.array([1e-9, 0.1, 0.5, 0.999])
    expected = stats.truncnorm.ppf(quantiles, (2 - mean) / sd, (20 - mean) / sd, mean, sd)
    assert cut_normal(quantiles, mean, sd, 2, 20) == pytest.approx(expected)


def test_the_observation_hides_the_drivers_type():
    env = gym.make(ID).unwrapped
    observation, _ = env.reset(seed=0)
    other = env.driver._replace(desired_kwh=3.0, preferred_stay_hours=9.0, noise=0.3)
    object.__setattr__(env.day, "drivers", (other,))
    assert np.array_equal(env._observation(), observation)


def test_a_full_station_turns_cars_away():
    env = gym.make(ID, scenario="congested")
    infos = [step[4] for step in random_episode(env, seed=0)[1]]
    assert sum(info["turned_away"] for info in infos) > 20
    assert not any(info["turned_away"] and info["accepted"] for info in infos)


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)])
def test_clock_changes(tmp_path, day, hours):
    clock = [0, 1, *([] if hours == 23 else [2, 2]), *range(3, 24)]
    rows = [f"{day} {hour:02}:00,{hour}" for hour in clock]
    rows += [f"{day + timedelta(1)} {hour:02}:00,1" for hour in range(24)]
    path = tmp_path / "change.csv"
    path.write_text("\n".join(["Time (CET/CEST),Price [EUR/MWh]", *rows]))
    with pytest.warns(InputWarning):
        env = gym.make(ID, prices_file=path, prices_day=day).unwrapped
    _, steps = random_episode(env, seed=0)
    assert (env.day.date, env.day.hours) == (day, hours)
    assert env.day.arrival_rates[:hours].tolist() == [15 if 8 <= h < 17 else 5 for h in clock]
    audit(env, steps)


@pytest.mark.parametrize("scenario", ["paper", "congested"])
def test_12_may_2024_is_a_valid_episode(scenario):
    path = real_data("prices/entsoe_de_lu_2024_spring.csv")
    with pytest.warns(InputWarning):
        env = gym.make(ID, scenario=scenario, prices_file=path, prices_day="2024-05-12").unwrapped
    for seed in range(3):
        audit(env, random_episode(env, seed, seed)[1])
        env.reset(seed=seed)
        steps = [env.step(np.zeros(4)) for _ in env.day.drivers]  # no markup: the busiest day
        audit(env, steps)
    assert env.day.prices_per_kwh.min() == pytest.approx(-0.13545)


@pytest.mark.parametrize(
    "setting",
    [{"fixed_profit": 9}, {"fixed_profit_adds_safe_markup": True}, {"fixed_profit_is_zeta": True}],
    ids=str,
)
def test_a_baselines_setting_leaves_the_episode_unchanged(setting):
    def episode(**keys):
        env = gym.make(ID, arrivals_per_hour=1, **keys)
        steps = [env.reset(seed=0), env.step(np.full(4, 0.1))]
        while not steps[-1][2]:
            steps.append(env.step(np.full(4, 0.1)))
        return steps

    np.testing.assert_equal(episode(**setting), episode())


def test_the_renderers_show_the_record():
    env = gym.make(ID, arrivals_per_hour=1, render_mode="ansi").unwrapped
    env.reset(seed=0)
    signed = sum(env.step(np.zeros(4))[4]["accepted"] for _ in env.day.drivers)
    assert f"signed {signed} of {len(env.day.drivers)}," in env.render()
    assert len(env.figure().axes[1].lines[0].get_xdata()) == signed > 0
