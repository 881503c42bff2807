"""Which days a price file offers, and what else it changes."""

from datetime import date

import gymnasium as gym
import pytest

from evmarkets import InputError, InputWarning
from support import write_entsoe

ID = "evmarkets/StationPricing-v0"


@pytest.fixture
def month(tmp_path):
    return write_entsoe(tmp_path / "june.csv", [[day + 5.0] * 24 for day in range(30)])


def test_evaluation_days_are_kept_apart(month):
    env, seen = gym.make(ID, prices_file=month).unwrapped, {}
    for split in ("training", "selection", "evaluation"):
        seen[split] = set()
        for seed in range(150):
            day = date.fromisoformat(env.reset(seed=seed, options={"split": split})[1]["day"])
            assert set(env.day.prices_per_kwh) == {(day.day + 4) / 1000}  # past midnight too
            seen[split].add(day)
    assert [len(days) for days in seen.values()] == [21, 3, 6]
    assert len(set.union(*seen.values())) == 30
    assert date.fromisoformat(env.reset(seed=0)[1]["day"]) in seen["training"]


def test_a_day_can_be_chosen(month):
    env = gym.make(ID, prices_file=month)
    assert env.reset(options={"day": "2024-06-09"})[1]["day"] == "2024-06-09"
    with pytest.raises(InputError, match="2024-06-01 to 2024-06-30"):
        env.reset(options={"day": "2023-01-01"})
    with pytest.warns(InputWarning, match="share the data of 2024-06-02"):
        pinned = gym.make(ID, prices_file=month, prices_day="2024-06-02")
    assert pinned.reset(options={"split": "evaluation"})[1]["day"] == "2024-06-02"


def test_a_gap_is_reported_and_its_day_left_out(tmp_path):
    path = write_entsoe(tmp_path / "gap.csv", [[1.0] * 24, [1.0] * 23 + [""], *[[1.0] * 24] * 20])
    with pytest.warns(InputWarning, match="1 of its days, first on 2024-06-02"):
        env = gym.make(ID, prices_file=path)
    with pytest.raises(InputError, match="no complete day"):
        env.reset(options={"day": "2024-06-02"})


@pytest.mark.parametrize(("per_kwh", "grows"), [(1.60, False), (1.63, True), (-1.63, True)])
def test_the_action_unit_grows_with_a_price_above_161_utility_scales(tmp_path, per_kwh, grows):
    path = write_entsoe(tmp_path / "spike.csv", [[50.0] * 24] * 29 + [[1000 * per_kwh] * 24])
    usual, spiked = (
        gym.make(ID, utility_scale=0.01, **keys).unwrapped.markup_scale.units[0]
        for keys in ({}, {"prices_file": path})
    )
    assert usual == pytest.approx(0.1021, abs=1e-4)
    assert (spiked > usual) == grows


def test_solar_above_the_batterys_power_is_reported():
    with pytest.warns(InputWarning, match="curtails"):
        gym.make(ID, solar_mean_kwh=30)
