"""What all markets share: days by split, pairs of days, and keys."""

from datetime import date, timedelta

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_files import DAYS_OF, FIRST, JUNE, write_log, write_prices, write_solar

from evmarkets import InputError
from evmarkets.envs.core.splits import SPLITS
from evmarkets.envs.data.sampling.hourly import price_days, solar_days
from evmarkets.envs.data.sampling.pairs import Pairs
from evmarkets.envs.pricing.config import PricingScenario
from support import DATA_SCENARIOS, random_episode

pytestmark = pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")


def read(folder, price_dates, solar_dates, **keys):
    scenario = PricingScenario.load(
        prices_file=write_prices(folder / "p.csv", lambda day, hour: 1, price_dates),
        solar_file=write_solar(folder / "s.csv", lambda day, hour: 1, solar_dates),
        **keys,
    )
    prices, solar = price_days(scenario, 100), solar_days(scenario)
    return prices, solar, Pairs(prices, solar)


def test_the_same_date_is_paired_where_both_files_have_it(tmp_path):
    prices, solar, pairs = read(tmp_path, JUNE, JUNE)
    for split in SPLITS:
        assert [pairs.solar_date(day, split).day for day in prices.splits[split]] == DAYS_OF[split]
    assert not any("another date" in caveat for caveat in solar.caveats)


def test_another_years_solar_is_paired_by_season(tmp_path):
    year = [date(2019, 4, 1) + timedelta(offset) for offset in range(180)]
    prices, solar, pairs = read(tmp_path, JUNE, year)
    for split in SPLITS:
        for day in prices.splits[split]:
            assert abs(pairs.solar_date(day, split) - day.replace(year=2019)).days <= 5
    assert "On 30 of 30 days of prices, solar is from another date" in solar.caveats[-1]


def test_a_chosen_day_has_the_same_solar_in_every_split(tmp_path):
    *_, pairs = read(tmp_path, JUNE, JUNE, prices_day="2024-06-08")
    assert {pairs.solar_date(JUNE[7], split) for split in SPLITS} == {JUNE[7]}


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(3, 25), st.integers(3, 25), st.integers(-25, 25), st.sampled_from([0, 365]))
def test_no_solar_day_serves_two_splits(tmp_path_factory, price_count, solar_count, offset, back):
    solar_dates = [FIRST + timedelta(offset - back + n) for n in range(25)]
    folder = tmp_path_factory.mktemp("pairs")
    prices, _, pairs = read(folder, JUNE[:price_count], solar_dates[:solar_count])
    used = [{pairs.solar_date(day, split) for day in prices.splits[split]} for split in SPLITS]
    assert sum(map(len, used)) == len(set.union(*used))


@pytest.mark.parametrize(
    ("day", "clock", "at_two"),
    [
        (date(2024, 3, 31), [0, 1, *range(3, 24)], (1 + 4) / 2),
        (date(2024, 10, 27), [0, 1, 2, *range(2, 24)], (4 + 9) / 2),
    ],
)
def test_a_clock_change_is_put_on_24_hours_and_told(tmp_path, day, clock, at_two):
    rows = [f"{day} {hour:02}:00,{index**2}" for index, hour in enumerate(clock)]
    path = tmp_path / "change.csv"
    path.write_text("\n".join(["Time (CET/CEST),Price [EUR/MWh]", *rows]))
    env = gym.make("evmarkets/StationBidding-v0", prices_file=path, prices_markup_per_kwh=0)
    env.reset(seed=0)
    later = [index**2 for index in range(len(clock) - 21, len(clock))]
    assert env.unwrapped.day.tariff.tolist() == [0, 1, at_two, *later]
    for name, keys, told in (
        ("StationBidding", {}, True),
        ("StorageOperator", {}, True),
        ("Reservation", {"first_hour": 1}, True),
        ("Reservation", {}, False),  # its service starts at 08:00
    ):
        env = gym.make(f"evmarkets/{name}-v0", prices_file=path, **keys).unwrapped
        assert np.isfinite(random_episode(env, seed=0)[1][-1][1])
        assert any("clocks change on 1 of" in caveat for caveat in env.caveats) == told


@pytest.mark.slow
@pytest.mark.parametrize(("entry", "scenario"), DATA_SCENARIOS)
def test_training_sees_nothing_of_held_out_days(entry, scenario, tmp_path):
    results = []
    for other in (1, 3):

        def level(day, other=other):
            return 1 if day.day in DAYS_OF["training"] else other

        files = {
            "prices_file": write_prices(tmp_path / "p.csv", lambda d, h: level(d) * (30 + 5 * h)),
            "solar_file": write_solar(tmp_path / "s.csv", lambda d, h: level(d) * (8 < h < 16)),
            "charging_file": write_log(
                tmp_path / "c.csv",
                lambda d: [(9 + level(d), 2 * level(d), 5 * level(d))] * level(d) ** 3,
            ),
        }
        taken = entry.env_class().scenario_class.model_fields
        env = gym.make(entry.id, scenario=scenario, **{k: files[k] for k in files if k in taken})
        first, steps = random_episode(env, seed=1)
        seen = np.concatenate([first, *(np.append(step[0], step[1]) for step in steps)])
        results.append((seen, env.reset(seed=1, options={"split": "evaluation"})[0]))
    (training, evaluation), (training_again, other_evaluation) = results
    assert np.array_equal(training, training_again)
    assert not np.array_equal(evaluation, other_evaluation)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("StationPricing", {"solar_scale": 2}, "need a solar_file"),
        ("StationPricing", {"charging_options": {"unit": "Wh"}}, "need a charging_file"),
        ("StationBidding", {"prices_markup_per_kwh": 0.1}, "need a prices_file"),
        ("StationBidding", {"charging_file": "log.csv"}, "Unknown key 'charging_file'"),
        ("Reservation", {"first_hour": 3}, "first_hour needs"),
        ("Reservation", {"charging_file": "log.csv", "day_seed": 1}, "needs a charging_day"),
        ("StorageBidder", {"slot_hours": 2}, "slot_hours need"),
        ("StorageOperator", {"prices_file": "p.csv", "slot_hours": 5}, "must not pass 24"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        gym.make(f"evmarkets/{name}-v0", **keys)


def test_files_that_cannot_feed_a_market_are_refused(tmp_path):
    log = write_log(tmp_path / "log.csv", lambda day: [(20, 1, 5)])
    dear = write_prices(tmp_path / "dear.csv", lambda day, hour: 2e5)
    dark = write_solar(tmp_path / "dark.csv", lambda day, hour: int(day.day == 8))
    for name, keys, message in (
        ("StorageOperator", {"prices_file": dear}, "reaches 200 per kWh.*prices_scale"),
        ("StationBidding", {"solar_file": dark}, "no output above zero on any training day"),
        ("StationPricing", {"charging_file": log, "charging_scale": 5000}, "Lower charging_scale"),
        ("StationPricing", {"charging_file": log, "charging_day": "2024-07-01"}, "no arrival on"),
        ("Reservation", {"charging_file": log, "first_hour": 8}, "6 hours from 08:00"),
        ("StorageBidder", {"charging_file": log, "slot_hours": 1}, "5 hours from 00:00"),
    ):
        with pytest.raises(InputError, match=message):
            gym.make(f"evmarkets/{name}-v0", **keys)
