"""Each station as an agent, against the single environment and the plain statements."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from own_files import write_rough_files

import evmarkets
from evmarkets.envs.bidding.auction import EPSILON
from evmarkets.envs.core.registry import find
from plain_bidding import clearing, fleet_plan
from support import contract_settings

ENTRY, LIMITED = find("StationBidding-v0"), find("StationBidding-v1")
CASES = [(entry.id, scenario) for entry in (ENTRY, LIMITED) for scenario in entry.scenarios]
FIVE = {"offer_ranges": [[0.1 * n, 1 + 0.1 * n] for n in range(5)]}
VARIANTS = {
    "shipped": {},
    "five-stations": FIVE | {"bid_ranges_per_mwh": [[n, 20 + 4 * n] for n in range(5)]},
    **contract_settings(ENTRY)["edges"],
}
OWN = ("revenue", "cost", "station_mwh", "deviation_mwh")


def play(env, *actions):
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
    return list(rewards.values()), list(infos.values())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
@pytest.mark.parametrize("keys", VARIANTS.values(), ids=VARIANTS)
@pytest.mark.parametrize(("env_id", "scenario"), CASES)
def test_stations_that_act_alike_share_the_single_agents_reward(env_id, scenario, keys):
    env = evmarkets.parallel_env(env_id, scenario=scenario, **keys)
    single = gym.make(env_id, scenario=scenario, **keys).unwrapped
    single.action_space.seed(0)
    for seed in range(3):
        seen, _ = single.reset(seed=seed)
        observations, _ = env.reset(seed=seed)
        assert all(np.array_equal(own, seen) for own in observations.values())
        action = single.action_space.sample()
        _, reward, _, _, info = single.step(action)
        _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, action))
        assert sum(rewards.values()) == pytest.approx(reward, rel=1e-10, abs=1e-7)
        for name, amount in info.items():
            parts = [own[name] for own in infos.values()]
            for part in [sum(parts)] if name in OWN else parts:
                assert part == pytest.approx(amount, rel=1e-10, abs=1e-7)


@pytest.mark.parametrize("scenario", ENTRY.scenarios)
def test_unequal_actions_earn_what_the_plain_statements_say(scenario):
    env = evmarkets.parallel_env(ENTRY.id, scenario=scenario, evs_per_mwh=2)
    env.reset(seed=0)
    single, rng, hours = env.single, np.random.default_rng(1), [1, 3, 11, 13, 18]
    day, thousands = single.day, single.network.evs / 1000
    asked = np.full((24, 3), 260)
    asked[hours] = rng.choice(np.arange(126, 200), (len(hours), 3), replace=False)
    asked[18] = [190, 230, 60]  # the last is far below the third station's range
    shares, bids = np.zeros((24, 3)), [12.0, 25.0, 30.5]
    shares[hours] = rng.uniform(0.5, 1, (len(hours), 3))
    rewards, _ = play(env, *map(env.action_for, asked.T, shares.T, bids))

    offers = asked.clip(day.lowest_offer, day.highest_offer)
    _, sold_kw, home_kw = fleet_plan(env.scenario, day, offers, shares * day.station_kw[:, None])
    profits = np.zeros(3)
    for hour in hours:
        sold_mw, home_mw = np.outer(thousands, sold_kw[hour]), thousands * home_kw[hour]
        price = clearing(single, hour, home_mw + (1 - EPSILON) * sold_mw.sum(axis=1))[1]
        price = price[single.network.fleet_bus, None]
        paid = sold_mw * price
        if env.scenario.two_settlement:
            demand = [
                (at[0], (1 - EPSILON) * mw, bids[at[1]]) for at, mw in np.ndenumerate(sold_mw)
            ]
            _, ahead, _, cleared_mw = clearing(single, hour, home_mw, bids=demand)
            cleared_mw = np.reshape(cleared_mw, sold_mw.shape) / (1 - EPSILON)
            paid = cleared_mw * ahead[single.network.fleet_bus, None]
            paid += (sold_mw - cleared_mw) * (price + env.scenario.deviation_charge_per_mwh)
        profits += (sold_mw * offers[hour] - paid).sum(axis=0)
    assert profits.min() > 500
    assert rewards == pytest.approx(profits, rel=1e-6)


def test_a_cheaper_rival_takes_sales_at_every_bus():
    env = evmarkets.parallel_env(ENTRY.id)
    asking, closed = env.action_for(190), env.action_for(190, 0)
    play(env, asking, closed, closed)
    assert env.single.outcome.station_mw[..., 0].sum(axis=0).min() > 1
    play(env, asking, env.action_for(189), closed)
    assert env.single.outcome.station_mw[..., 0].sum() == 0


def test_under_the_limit_a_cheaper_rival_leaves_sales_at_the_large_fleets():
    env = evmarkets.parallel_env(LIMITED.id)
    play(env, env.action_for(190), env.action_for(189), env.action_for(190, 0))
    sold_mwh = dict(
        zip(env.single.fleet_buses, env.single.outcome.station_mw[..., 0].sum(axis=0), strict=True)
    )
    assert (sold_mwh[8], sold_mwh[29]) == pytest.approx((24 * 0.6, 0))


def test_a_rival_that_takes_no_sales_still_raises_the_wholesale_price():
    env = evmarkets.parallel_env(ENTRY.id)
    noon, closed = env.action_for(150, np.arange(24) == 12), env.action_for(150, 0)
    alone, beside = (play(env, noon, rival, rival)[1][0] for rival in (closed, noon))
    assert beside["revenue"] == pytest.approx(alone["revenue"])
    assert beside["cost"] > 1.1 * alone["cost"] > 0


def test_equal_offers_share_sales_in_proportion_to_the_power_on_sale():
    env = evmarkets.parallel_env(ENTRY.id)
    _, infos = play(env, *(env.action_for(200, share) for share in (1, 0.5, 0.25)))
    sales = np.array([info["station_mwh"] for info in infos])
    assert sales / sales[2] == pytest.approx([4, 2, 1])


@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
def test_price_and_solar_files_give_the_single_environments_days(tmp_path):
    files = write_rough_files(tmp_path)
    keys = {name: files[name] for name in ("prices_file", "solar_file")}
    env, single = evmarkets.parallel_env(ENTRY.id, **keys), gym.make(ENTRY.id, **keys)
    days, actions = set(), dict.fromkeys(env.possible_agents, np.full(48, 0.3))
    for seed, split in enumerate(("training", "training", "selection", "evaluation")):
        start = {"seed": seed, "options": {"split": split}}
        _, info = single.reset(**start)
        assert data_equivalence(env.reset(**start)[1]["station_2"], info, exact=True)
        days.add(info["day"])
        best = evmarkets.best_responses(env, actions, "station_2")["station_2"]
        rewards = env.step(actions)[1]
        assert sum(rewards.values()) == pytest.approx(single.step(actions["station_2"])[1])
        assert (best.status, best.value) == ("exact", pytest.approx(rewards["station_2"]))
    assert len(days) == 4
