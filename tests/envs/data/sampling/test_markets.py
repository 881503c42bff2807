"""Each market's inputs from files, against sums done by hand."""

import gymnasium as gym
import numpy as np
import pytest
from own_files import DAYS_OF, write_log, write_prices, write_solar

import evmarkets
from evmarkets.baselines.reservation import stored
from evmarkets.baselines.reservation.mechanisms import BASELINES
from evmarkets.baselines.rollout import play
from evmarkets.envs.core.registry import find, loaded
from evmarkets.envs.core.splits import SPLITS

pytestmark = pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
MEAN_DAY = {split: sum(days) / len(days) for split, days in DAYS_OF.items()}
EVALUATION = {"split": "evaluation"}
PREMIUM = [15.4738, 9.4494, 10.1948, -0.43, 0.9787]  # Table I's reserves less its generator


def make(name, **keys):
    return gym.make(f"evmarkets/{name}-v0", **keys).unwrapped


def told(env, words):
    return any(words in caveat for caveat in env.caveats)


@pytest.fixture
def prices(tmp_path):
    return write_prices(tmp_path / "prices.csv", lambda day, hour: day.day + 10 * hour)


@pytest.fixture
def solar(tmp_path):
    """Each noon gives the day of the month in kW, and the inverter draws at midnight."""
    return write_solar(tmp_path / "solar.csv", lambda d, hour: {12: d.day, 0: -0.1}.get(hour, 0))


@pytest.fixture
def log(tmp_path):
    def sessions(day):
        if day.day in DAYS_OF["evaluation"]:
            return [(10.5, 1, 60), (13, 8, 6)]
        return [(9.25, 2, 4), (9.25, 2, 4), (11, 4, 10), (18, 50, 30)] * (day.day != 16)

    return write_log(tmp_path / "log.csv", sessions)


def test_pricing_takes_arrivals_and_drivers_from_a_log(log):
    env = make("StationPricing", charging_file=log)
    env.reset(seed=0)
    rates = env.day.arrival_rates
    assert {hour: rates[hour] for hour in np.flatnonzero(rates)} == {9: 105, 11: 52.5, 18: 52.5}
    env.reset(seed=0, options=EVALUATION)
    assert {int(driver.arrival_hours) for driver in env.day.drivers} == {10, 13}
    keys = env.scenario
    assert keys.desired_mean_kwh == 12
    assert keys.desired_sd_kwh == pytest.approx(((64 + 64 + 4 + 324) / 4) ** 0.5)
    assert keys.preferred_stay_mean_hours == (2 + 2 + 4 + 24) / 4
    assert told(env, "23 of 104 sessions last over 24 hours")
    assert told(env, "29 of 104 sessions take an energy outside 2 to 20 kWh")
    assert told(env, "Few sessions stand for a whole split: 12 for selection, 12 for evaluation")


def test_the_readers_notes_reach_the_results(log):
    log.write_text(log.read_text() + "2024-06-02 10:00,2024-06-02 09:00,5\n")
    notes = evmarkets.solve("StorageOperator", only="no-storage", charging_file=log)["notes"]
    assert sum(note.startswith("log.csv: Rows left out") for note in notes) == 1


def test_a_logs_own_numbers_count_its_quiet_days(log):
    env = make("StationPricing", charging_file=log, charging_scale=3)
    env.reset(seed=0)
    assert env.day.arrival_rates[9] == pytest.approx(3 * 2 * 20 / 21)
    assert told(env, "Nobody arrives on 1 of its days, first on 2024-06-16")


@pytest.mark.parametrize(("scale", "factor"), [(None, 48 / MEAN_DAY["training"]), (0.5, 0.5)])
def test_pricing_takes_the_days_solar_and_prices(prices, solar, scale, factor):
    keys = {"solar_scale": scale, "prices_scale": 2, "prices_markup_per_kwh": 0.1}
    env = make("StationPricing", prices_file=prices, solar_file=solar, solar_scenarios=30, **keys)
    env.reset(seed=0, options={"day": "2024-06-17"})
    assert env.day.solar_kwh == pytest.approx(17 * factor * (np.arange(32) == 12))
    assert env.day.prices_per_kwh[[5, 29]] == pytest.approx(0.1 + 2 * 0.067)
    forecast_days = set(np.rint(env.day.solar_forecasts_kwh[:, 12] / factor))
    assert len(forecast_days) > 5
    assert forecast_days <= set(DAYS_OF["training"])
    assert told(env, "solar.csv: 30 ")  # the reader's note on the negative hours
    assert told(env, "curtails") == (scale is None)


@pytest.mark.parametrize("split", SPLITS)
def test_bidding_takes_its_tariff_and_solar(prices, solar, split):
    env = make("StationBidding", prices_file=prices, solar_file=solar, solar_rating_kw=20)
    usual = (200 * 10 + 250 * 9 + 450 * 5) / 24
    seen = set()
    for seed in range(90):
        day = int(env.reset(seed=seed, options={"split": split})[1]["day"][-2:])
        markup = usual - (MEAN_DAY["training"] + 115)
        assert env.day.tariff == pytest.approx(day + 10 * np.arange(24) + markup)
        assert env.day.solar_mw == pytest.approx(min(2 * day, 40) * (np.arange(24) == 12))
        seen.add(day)
    assert sorted(seen) == DAYS_OF[split]
    assert told(env, "in 10 of its hours, and is cut there")


def test_bidding_proves_a_chosen_day_as_it_would_the_same_keys(prices):
    keys = {"prices_file": prices, "prices_day": "2024-06-05", "prices_markup_per_kwh": 0.2005}
    from_file, from_keys = (
        evmarkets.solve("StationBidding-v0", only="bilevel", **given)["baselines"]["bilevel"]
        for given in (keys, {"tariff_per_kwh": [0.2055 + hour / 100 for hour in range(24)]})
    )
    assert from_file["status"] == "optimal"
    assert from_file["value"] == from_keys["value"]


def test_reservation_draws_prices_and_keeps_its_drivers(prices):
    env, paper = make("Reservation", prices_file=prices, first_hour=21), make("Reservation")
    paper.reset()
    hours = np.array([21, 22, 23, 0, 1, 2])
    for seed in range(5):
        day = int(env.reset(seed=seed, options=EVALUATION)[1]["day"][-2:])
        assert day in DAYS_OF["evaluation"]
        above_mean = day - MEAN_DAY["training"] + 10 * (hours - hours.mean())
        assert env.day.supply.day_ahead_per_kwh == pytest.approx(1 + above_mean / 1000)
        assert np.array_equal(env.day.arrival_hours, paper.day.arrival_hours)
        assert stored.load(env.day, env.price_steps) is None


def test_reservation_draws_drivers_from_the_sessions_of_the_split(log):
    env = make("Reservation", charging_file=log)
    assert env.sampler.first_hour == 9

    def drivers(day):
        minutes = (60 * day.arrival_hours).astype(int)
        ends = np.where(day.departure_hours > 6 - 1e-9, 0, day.departure_hours - day.arrival_hours)
        return set(zip(minutes, ends.round(6), day.energy_kwh.round(6), strict=True))

    env.reset(seed=0, options=EVALUATION)
    assert drivers(env.day) == {(90, 1, 50), (240, 0, 6)}  # 0 stands for the end of service
    assert drivers(env.sampler.sample(np.random.default_rng(0))) == {(15, 2, 4), (120, 0, 10)}
    assert told(env, "Only the 81 of 104 sessions that arrive in the 6 hours from 09:00")
    assert told(env, "6 of 81 sessions stay past the end of service")
    assert told(env, "6 of 81 sessions take more than a socket gives")
    assert BASELINES.anchors(env.scenario) == ("match-rivals", "best-static")


def test_a_split_without_sessions_in_service_borrows_and_says_so(log):
    env = make("Reservation", charging_file=log, first_hour=17)
    env.reset(seed=0, options=EVALUATION)
    assert set(env.day.slot) == {1}
    assert told(env, "evaluation uses the training sessions")


def test_reservation_proves_a_chosen_day_and_forgets_a_changed_file(prices, log):
    keys = {"prices_day": "2024-06-05", "charging_day": "2024-06-05", "prices_markup_per_kwh": 0.8}
    keys |= {"prices_file": prices, "charging_file": log, "drivers": 8, "fixed_tariff_per_kwh": 1}
    values = []
    for _ in range(2):
        env = make("Reservation", **keys)
        milp = evmarkets.make_baseline("milp", env)
        solved = milp.solve(1)
        assert solved.status == "optimal"
        assert play(env, milp, 1).mean_return == pytest.approx(solved.value)
        assert "value_as_played" not in solved.decisions
        values.append(solved.value)
        write_prices(prices, lambda day, hour: 20_000)
    assert values[0] > values[1]


def test_the_operator_draws_a_days_costs(prices):
    env = make("StorageOperator", prices_file=prices)
    # The mean clock hour of each 4.8 hours, such as (0 + 1 + 2 + 3 + 0.8 × 4) / 4.8.
    mean_hours = np.array([9.2, 32.2, 55.2, 78.2, 101.2]) / 4.8
    for split in SPLITS:
        seen = set()
        for seed in range(200):
            env.reset(seed=seed, options={"split": split})
            system = env.system()
            (day,) = set((system.generator_cost - 10 * mean_hours).round(6))
            assert system.reserve_cost - system.generator_cost == pytest.approx(PREMIUM)
            seen.add(day)
        assert sorted(seen) == DAYS_OF[split]


def test_a_spike_is_paid_in_full_and_cut_in_the_observation(tmp_path):
    path = write_prices(tmp_path / "p.csv", lambda day, hour: 9000 if day.day == 8 else 30)
    env = make("StorageOperator", prices_file=path, prices_day="2024-06-05")
    assert not told(env, "Costs reach")
    env = make("StorageOperator", prices_file=path)
    firsts = [env.reset(seed=seed, options=EVALUATION)[0] for seed in range(30)]
    env.reset(seed=int(np.argmax([first.max() for first in firsts])), options=EVALUATION)
    assert np.max(firsts) == 10
    assert env.system().generator_cost.tolist() == [9000] * 5
    assert told(env, "Costs reach 9,015")


def test_deadlines_are_the_slots_in_which_sessions_leave(log):
    env = make("StorageOperator", charging_file=log, first_hour=10, slot_hours=1.5)
    # Slots end at 11:30, 13:00, 14:30, 16:00 and 17:30.
    for split, shares in (("training", [2, 0, 0, 1, 1]), ("evaluation", [2, 0, 0, 0, 2])):
        env.reset(seed=0, options={"split": split})
        assert (4 * env.fleet().distributions).tolist() == [shares] * 4
    assert told(env, "29 of 104 sessions stay past the last slot")


@pytest.mark.parametrize("name", ["StorageOperator", "StorageBidder"])
def test_storage_solves_the_evaluation_days_as_it_would_the_same_keys(prices, log, name):
    files = {"charging_file": log, "first_hour": 10, "slot_hours": 2}
    # Slots end at 12:00, 14:00, … 20:00, and the evaluation days' EVs leave at 11:30 and 21:00.
    keys = {"deadline_distributions": [[0.5, 0, 0, 0, 0.5]] * 4}
    both = {}
    if name == "StorageBidder":
        costs = MEAN_DAY["evaluation"] + np.array([105, 125, 145, 165, 185])
        files["prices_file"], both = prices, {"season_days": 12, "report_grid": 2}
        keys |= {"generator_cost": costs.tolist(), "reserve_cost": (costs + PREMIUM).tolist()}
    env, plain = make(name, **files, **both), make(name, **keys, **both)
    for baseline in loaded(find(name).baselines).by_name:  # the constant fits the training days
        ours, theirs = (evmarkets.make_baseline(baseline, each) for each in (env, plain))
        play(env, ours, 1, "training")  # which must leave no plan behind
        solved, expected = ours.solve(1), theirs.solve(1)
        assert (solved.value, solved.status) == (pytest.approx(expected.value), expected.status)
        assert play(env, ours, 3).returns == pytest.approx(play(plain, theirs, 3).returns)
