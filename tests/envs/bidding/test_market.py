"""The fleets and the clearing against plain statements of (3) and (2), and the written rules."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plain_bidding as plain
from evmarkets.envs.bidding import clearing
from evmarkets.envs.bidding.auction import EPSILON
from evmarkets.envs.bidding.clearing import clear, congested
from evmarkets.envs.bidding.env import StationBiddingEnv
from support import real_data

# 1,000 EVs that need 6 kWh, so that a kW for each is a MW. Power costs 10 up to 12 MW, then 50.
ONE_BUS = {
    "network": {"loads": [[1, 10]], "generators": [[1, 12, [10]], [1, 8, [50]]]},
    "load_shape": 1,
    "evs_per_mwh": 1000 / 240,
    "pv_mw": 0,
    "driving_kwh": 0.25,
    "ev_efficiency": 1,
    "tariff_per_kwh": 0.2,
    "station_power_kw": 6,
    "connected_share": 1,
}


def started(seed=0, **keys):
    env = StationBiddingEnv(**keys)
    env.reset(seed=seed)
    return env


def random_outcome(env, seed):
    return env.outcome_of(np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape))


def only_in(hour, value):
    return value * (np.arange(24) == hour)


def test_the_papers_day_without_stations():
    env = started()
    info = env.step(env.action_for(200, shares=0))[4]
    assert env.network.evs.sum() == 7787
    assert (env.day.need_kwh, info["home_mwh"]) == pytest.approx((51.19, 398.65), abs=0.005)
    assert info["owners_bill"] == pytest.approx(87_981, abs=0.5)
    assert info["revenue"] == info["cost"] == 0
    least_bill = plain.fleet_plan(env.scenario, env.day, *np.zeros((2, 24, 1)))[0]
    assert info["owners_bill"] == pytest.approx(7.787 * least_bill)


@pytest.mark.parametrize(("pv_mw", "lowest"), [(40, 0), (0, 12.13)])
def test_the_papers_day_without_evs(pv_mw, lowest):
    env = started(evs_per_mwh=0, pv_mw=pv_mw)
    info = env.step(np.zeros(48))[4]
    lmp = info["lmp_per_mwh"]
    assert (lmp.min(), lmp.max()) == pytest.approx((lowest, 38.80), abs=0.005)
    assert not pv_mw or info["generation_cost"] == pytest.approx(35_616.54, abs=0.005)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0.2, -0.05, None]), st.sampled_from([0.3, 1]))
def test_fleets_solve_their_linear_program(seed, tariff, spread):
    keys = {} if tariff is None else {"tariff_per_kwh": tariff}
    env = started(seed, scenario="two-settlement", per_bus=True, **keys)
    rng = np.random.default_rng(seed)
    # Coarse actions make many ties, among hours and with the tariff.
    outcome = env.outcome_of((rng.normal(0.3, spread, 720) * 4).round().clip(-4, 4) / 4)
    fleet = rng.integers(10)
    offers, shares = outcome.postings.offers[:, fleet], outcome.postings.shares[:, fleet]
    on_sale_kw = shares * env.day.station_kw[:, None]
    bill, sold_kw, home_kw = plain.fleet_plan(env.scenario, env.day, offers, on_sale_kw)
    thousands = env.network.evs[fleet] / 1000
    sold, home = outcome.station_mw[:, fleet] / thousands, outcome.home_mw[:, fleet] / thousands
    assert sold.sum(axis=1) == pytest.approx(sold_kw.sum(axis=1), abs=1e-7)
    assert home == pytest.approx(home_kw, abs=1e-7)
    assert (sold * offers).sum() + home @ env.day.tariff == pytest.approx(bill)


def test_ties_go_to_stations_then_to_the_earlier_hour_and_are_shared():
    env = started(**ONE_BUS, offer_ranges=[[0.5, 1], [0.5, 1], [1.1, 2]])
    outcome = env.outcome_of(env.action_for(200.4))
    assert outcome.postings.offers[0, 0].tolist() == [200, 200, 220]
    assert outcome.station_mw[:3, 0].ravel() == pytest.approx([2, 2, 0, 1, 1, 0, 0, 0, 0])
    env = started(**ONE_BUS)
    outcome = env.outcome_of(env.action_for(201))
    assert outcome.home_mw[:3, 0].tolist() == [3, 3, 0]


@pytest.mark.parametrize(
    ("keys", "hours"),
    [
        ({}, range(24)),
        ({"per_bus": True, "evs_per_mwh": 12}, range(24)),
        ({"network_file": "pglib_opf_case118_ieee.m"}, (0, 5, 11)),
        ({"network_file": "case300.m", "evs_per_mwh": 10}, (1, 12)),
    ],
)
def test_the_clearing_equals_the_plain_program(keys, hours):
    if "network_file" in keys:
        keys = {**keys, "network_file": real_data(f"networks/{keys['network_file']}")}
    env = started(**keys)
    outcome = random_outcome(env, 1)
    for hour in hours:
        cost, lmp, shed_mw, _ = plain.clearing(env, hour, outcome.fleet_mw[hour])
        fleets = env.network.fleet_bus
        assert outcome.cleared.cost[hour] == pytest.approx(cost, rel=1e-9)
        assert outcome.cleared.lmp[hour, fleets] == pytest.approx(lmp[fleets], abs=1e-5)
        assert outcome.cleared.shed_mw[hour].sum() == pytest.approx(shed_mw, abs=1e-6)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_lmps_are_finite_differences_away_from_kinks(seed):
    env = started(per_bus=True, evs_per_mwh=6)
    outcome, step_mw, smooth = random_outcome(env, seed), 1e-4, []
    for fleet, bus in enumerate(env.network.fleet_bus):
        above, further = (
            clear(env.network, env.day, outcome.fleet_mw + steps * step_mw * np.eye(10)[fleet]).cost
            for steps in (1, 2)
        )
        slope = (above - outcome.cleared.cost) / step_mw
        straight = abs((further - above) / step_mw - slope) < 1e-5
        perturbed = clear(env.network, env.day, (1 - EPSILON) * outcome.fleet_mw).lmp[:, bus]
        straight &= (
            abs(perturbed - clear(env.network, env.day, outcome.fleet_mw).lmp[:, bus]) < 1e-6
        )
        assert outcome.cleared.lmp[straight, bus] == pytest.approx(slope[straight], abs=1e-4)
        smooth.append(straight)
    assert np.mean(smooth) > 0.95


@pytest.mark.parametrize(("sold_mw", "lmp"), [(1.999, 10), (2, 10), (2.001, 50)])
def test_at_a_kink_stations_pay_the_lower_price(sold_mw, lmp):
    env = started(**ONE_BUS)
    info = env.step(env.action_for(200, only_in(9, sold_mw / 6)))[4]
    assert info["cost"] == pytest.approx(sold_mw * lmp)


def test_an_overload_sheds_load_at_its_value():
    env = started(**{**ONE_BUS, "driving_kwh": 0.625, "station_power_kw": 15})
    _, reward, _, _, info = env.step(env.action_for(200))
    assert info["shed_mwh"] == pytest.approx(10 + 15 - 20)
    assert reward == pytest.approx(15 * (200 - 1000))
    env = started()
    _, reward, _, _, info = env.step(env.action_for(200, np.arange(24) >= 10))
    assert info["shed_mwh"] > 1
    assert -1000 * info["station_mwh"] < reward < 0


@pytest.mark.parametrize(
    ("bid", "deviation_mwh", "cost"),
    [
        (60, 0, 3 * 50),
        (50, 0, 3 * 50),
        (20, 1, 2 * 20 + 52),  # the bid itself is marginal, and sets the day-ahead price
        (10, 1, 2 * 10 + 52),
        (9.99, 3, 3 * 52),
    ],
)
def test_only_energy_whose_bid_reaches_the_lmp_clears(bid, deviation_mwh, cost):
    env = started(**ONE_BUS, two_settlement=True, bid_ranges_per_mwh=[[0, 60]] * 3)
    info = env.step(env.action_for(200, only_in(9, 0.5), bid))[4]
    assert (info["deviation_mwh"], info["cost"]) == pytest.approx((deviation_mwh, cost), abs=2e-3)


@pytest.mark.parametrize("per_bus", [False, True])
def test_two_settlements_equal_the_plain_programs(per_bus):
    env = started(3, scenario="two-settlement", per_bus=per_bus)
    outcome, fleets = random_outcome(env, 2), env.network.fleet_bus
    prices = np.broadcast_to(outcome.postings.bids, outcome.station_mw.shape)
    assert 0.05 < outcome.deviation_mw.sum() / outcome.station_mw.sum() < 0.95
    for hour in np.flatnonzero(outcome.station_mw.sum(axis=(1, 2))):
        sold = outcome.station_mw[hour]
        bids = [(f, sold[f, c], prices[hour, f, c] + 1e-5 * (10 - f)) for f, c in np.ndindex(10, 3)]
        _, ahead, _, cleared = plain.clearing(env, hour, outcome.home_mw[hour], bids=bids)
        _, full, _, _ = plain.clearing(env, hour, outcome.fleet_mw[hour])
        cleared = np.reshape(cleared, (10, 3)).sum(axis=1)
        paid = cleared @ ahead[fleets] + (sold.sum(axis=1) - cleared) @ (full[fleets] + 2)
        assert outcome.cost[hour].sum() == pytest.approx(paid, rel=1e-4)


def test_highs_takes_over_the_hours_that_the_fast_path_cannot_prove(monkeypatch):
    env = started(scenario="two-settlement", evs_per_mwh=8)
    fast = random_outcome(env, 4)
    monkeypatch.setattr(clearing, "dispatch", lambda _, __, found: found.proved.fill(False))
    slow = random_outcome(env, 4)
    assert slow.cleared.cost == pytest.approx(fast.cleared.cost, rel=1e-9)
    assert slow.cost == pytest.approx(fast.cost, abs=1e-4)


def test_thousands_of_segments_run_in_merit_order_on_the_fast_path(monkeypatch):
    monkeypatch.setattr(clearing, "solve_program", None)
    costs = np.sort(np.random.default_rng(0).uniform(5, 80, (100, 50)))
    network = {"loads": [[1, 3000.5]], "generators": [[1, 50, unit] for unit in costs.tolist()]}
    env = started(**{**ONE_BUS, "network": network, "evs_per_mwh": 0})
    info, merit = env.step(np.zeros(48))[4], np.sort(costs.ravel())
    assert info["lmp_per_mwh"] == pytest.approx(merit[3000])
    assert info["generation_cost"] == pytest.approx(24 * (merit[:3000].sum() + merit[3000] / 2))


def test_a_full_line_splits_the_price_and_is_shown():
    network = {
        "loads": [[5, 10]],
        "generators": [[2, 50, [10]], [5, 50, [50]]],
        "lines": [[2, 5, 0.1, 12]],
    }
    env = started(**{**ONE_BUS, "network": network, "home_power_kw": 1}, render_mode="ansi")
    lmp = env.step(env.action_for(200, only_in(9, 0.5)))[4]["lmp_per_mwh"]
    assert lmp[8:10].ravel() == pytest.approx([10, 10, 10, 50])
    flags = congested(env.network, env.day, env.outcome.fleet_mw, env.outcome.cleared)
    assert np.flatnonzero(flags).tolist() == [9]
    assert [line.split()[0] for line in env.render().splitlines() if "2-5" in line] == ["9"]


def test_the_angle_limit_holds_back_a_flow():
    network = {
        "loads": [[2, 10]],
        "generators": [[1, 50, [10]], [2, 50, [50]]],
        "lines": [[1, 2, 10, 0]],
        "angle_limit_degrees": 30,
    }
    env = started(**{**ONE_BUS, "network": network, "evs_per_mwh": 0})
    carried_mw = 100 / 10 * np.pi / 6
    cost = env.step(np.zeros(48))[4]["generation_cost"]
    assert cost == pytest.approx(24 * (10 * carried_mw + 50 * (10 - carried_mw)))
