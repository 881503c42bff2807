"""The task `known-drivers`: its optimum is one, and the observation is enough to find it."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evmarkets
import plain_reservation as plain
from evmarkets.baselines.reservation import mechanisms, remake, stored
from evmarkets.baselines.reservation.enumeration import best_plan
from evmarkets.baselines.reservation.search import (
    BRIEF,
    best_without_reservations,
    profits,
    search,
)
from evmarkets.baselines.reservation.thresholds import thresholds_at
from evmarkets.envs.core.errors import SolverError
from evmarkets.envs.core.splits import seeds
from evmarkets.envs.reservation.day import day_of
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.supply import supply_for
from support import write_entsoe

TASK = "known-drivers"
UNUSUAL = st.fixed_dictionaries(
    {
        "drivers": st.integers(0, 9),
        "sockets": st.integers(0, 3),
        "booking_window_hours": st.sampled_from([1, 12]),
        "certainty_value": st.sampled_from([0, 0.3]),
        "extra_stay_hours": st.sampled_from([0, 0.4]),
        "day_ahead_per_kwh": st.sampled_from([1, 0.7, 1.15]),
        "driver_model": st.sampled_from(["satisficing", "stochastic-satisficing", "logit"]),
    }
)


def days(count, split="evaluation", **keys):
    env = ReservationEnv(TASK, **keys)
    for seed in seeds(split, count):
        yield env, env.reset(seed=seed, options={"split": split})[0]


@pytest.mark.slow
@settings(max_examples=20)
@given(UNUSUAL, st.integers(0, 10**6))
def test_the_optimum_is_the_best_of_all_prices_in_a_plain_market(keys, seed):
    coarse = {"fee_limit": 2.4, "fee_step": 0.2, "tariff_range_per_kwh": 0.1}
    env = ReservationEnv(TASK, slots=2, tariff_step_per_kwh=0.1, **coarse, **keys)
    env.reset(seed=seed)
    best = max(plain.enumerate_profits(env.scenario, env.day, env.price_steps.tariffs))
    milp = evmarkets.make_baseline("milp", env)
    assert [env.step(milp.act())[1], milp.episode_bound()] == pytest.approx([best] * 2, abs=1e-6)


@pytest.mark.slow
def test_the_bound_rules_out_no_better_prices_on_the_tasks_days():
    for env, _ in days(4):
        best = -np.inf
        for tariff in env.price_steps.tariffs:
            candidates = thresholds_at(env.day, env.price_steps, tariff).candidates
            fees = np.array(list(itertools.product(*candidates)))
            best = max(best, profits(env.day, np.full(len(fees), tariff), fees).max())
        assert best_plan(env.day, env.price_steps).profit == pytest.approx(best, abs=1e-8)


@pytest.mark.slow
def test_the_milp_confirms_a_stored_optimum_and_no_worse_plan():
    env, _ = next(days(1))
    day, price_steps = env.day, env.price_steps
    remake.confirm(day, price_steps, stored.load_plan(day, price_steps))
    with pytest.raises(SolverError, match="Enumeration gives"):
        remake.confirm(day, price_steps, best_without_reservations(day, price_steps))


@pytest.mark.slow
def test_every_evaluation_day_is_stored_and_is_as_if_proved_anew(monkeypatch):
    monkeypatch.delattr(mechanisms, "best_plan")
    monkeypatch.delattr(mechanisms, "search")
    result = evmarkets.score("Reservation", "milp", scenario=TASK, progress=False)
    assert (result["episodes"], result["reference_kind"]) == (remake.STORED_DAYS, "optimum")
    for env, _ in itertools.islice(days(remake.STORED_DAYS), 0, None, 50):
        kept, anew = (find(env.day, env.price_steps) for find in (stored.load_plan, best_plan))
        assert np.hstack([kept.profit, *kept.prices]) == pytest.approx(
            np.hstack([anew.profit, *anew.prices])
        )
        earned = plain.profit(env.scenario, env.day, lambda _, prices=kept.prices: prices)
        assert earned == pytest.approx(kept.profit, abs=1e-6)


@pytest.mark.parametrize(
    "keys", [{"fee_step": 0.02}, {"called_share": 0.11}, {"expected_demand": 4.1}], ids=str
)
def test_a_stored_plan_serves_only_its_own_day(keys):
    env, _ = next(days(1, **keys))
    assert stored.load_plan(env.day, env.price_steps) is None


@pytest.mark.parametrize(("old", "new"), [("version = 1", "version = 2"), (" = [", " = [1")])
def test_stored_days_of_another_format_or_profit_are_ignored(old, new, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "DAYS_PATH", tmp_path / "days.toml")
    monkeypatch.setattr(remake, "STORED_DAYS", 2)
    monkeypatch.setattr("sys.argv", ["remake", TASK])
    remake.main()
    env, _ = next(days(1))
    assert stored.load_plan(env.day, env.price_steps)
    stored.DAYS_PATH.write_text(stored.DAYS_PATH.read_text("utf-8").replace(old, new), "utf-8")
    stored._read.cache_clear()
    assert stored.load_plan(env.day, env.price_steps) is None


@pytest.mark.slow
def test_no_search_beats_the_optimum_on_days_that_are_not_stored():
    rng, matched = np.random.default_rng(0), 0
    for env, _ in days(20, "selection"):
        day, price_steps, milp = env.day, env.price_steps, evmarkets.make_baseline("milp", env)
        assert stored.load_plan(day, price_steps) is None
        best = env.step(action := milp.act())[1]
        spreads = rng.choice([0.003, 0.03, 0.3], (3000, 1))
        near = np.clip(action + spreads * rng.standard_normal((3000, len(action))), -1, 1)
        tried = profits(day, price_steps.tariffs_at(near[:, 0]), price_steps.fees_at(near[:, 1:]))
        searched = search(day, price_steps, BRIEF).profit
        assert max(tried.max(), searched) <= best + 1e-8
        matched += searched > best - 1e-8
    assert matched >= 5  # so the search is a real rival


@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
@pytest.mark.parametrize("unusual", [False, True])
def test_the_observation_alone_gives_the_optimum(unusual, tmp_path):
    keys = {}
    if unusual:
        hourly = np.random.default_rng(0).uniform(0, 200, (30, 24)).round(2).tolist()
        keys = {"prices_file": write_entsoe(tmp_path / "prices.csv", hourly), "ev_min_kw": 20}
        keys |= {"driver_model": "logit", "rival_surcharge_per_kwh": [0.1, 0, -0.1, 0]}
    for env, observation in days(12, **keys):
        scenario, names = env.scenario, env.observation_names
        seen = plain.day_seen(scenario, names, observation)
        shown = observation[[names.index(f"day_ahead_{slot}") for slot in range(scenario.slots)]]
        day_ahead = scenario.rival_tariff_per_kwh * (1 + np.sinh(shown.astype(float)))
        day = day_of(scenario, supply_for(scenario, day_ahead), *vars(seen).values())
        action = env.action_for(*best_plan(day, env.price_steps).prices)
        best = evmarkets.make_baseline("milp", env).episode_bound()
        assert env.step(action)[1] == pytest.approx(best, abs=1e-5)


def test_shown_drivers_are_those_of_the_hidden_day_and_a_fork_keeps_them():
    (env, _), (hidden, _) = next(days(1)), next(days(1, show_drivers=False))
    assert env.observed()["energy_kwh_15"] == hidden.day.energy_kwh[15]
    assert "energy_kwh_15" not in hidden.observed()
    action = env.action_for(0.95, [0.2] * 4)
    forked, redrawn = (each.fork(1).step(action)[1] for each in (env, hidden))
    assert forked == env.step(action)[1] == hidden.step(action)[1] != redrawn


def test_shown_drivers_refuse_revised_prices():
    with pytest.raises(evmarkets.InputError, match="show_drivers needs revise_hourly"):
        ReservationEnv(TASK, revise_hourly=True)


@pytest.mark.parametrize(
    ("scenario", "keys", "kind", "knows"),
    [
        ("paper", {}, "optimum", "clairvoyant"),
        ("paper", {"show_drivers": True}, "optimum", "public"),
        ("paper", {"revise_hourly": True}, "mechanism", "clairvoyant"),
        ("paper", {"day_seed": 1}, "mechanism", "clairvoyant"),
        ("open", {}, "mechanism", "clairvoyant"),
        (TASK, {}, "optimum", "public"),
        (TASK, {"new_day_each_episode": False}, "optimum", "public"),
        (TASK, {"drivers": 60}, "mechanism", "public"),
        (TASK, {"show_drivers": False}, "mechanism", "clairvoyant"),
    ],
    ids=str,
)
def test_only_a_proof_makes_a_reference_an_optimum(scenario, keys, kind, knows):
    env = ReservationEnv(scenario, **keys)
    milp = evmarkets.make_baseline("milp", env)
    assert (milp.kind(), milp.knows) == (kind, knows)
    for name in ("match-rivals", "fcfs", "best-static"):
        assert evmarkets.make_baseline(name, env).kind() == "mechanism"


def test_results_say_when_a_key_leaves_the_days_unproved():
    for keys in ({}, {"drivers": 60}, {"show_drivers": False}):
        notes = mechanisms.BASELINES.caveats(ReservationEnv(TASK, **keys))
        assert any("not proved" in note for note in notes) == bool(keys)


def test_one_small_day_is_solved_without_a_solver():
    keys = {"scenario": TASK, "new_day_each_episode": False, "solve_time_limit_s": 0}
    solved = evmarkets.solve("Reservation", only="milp", progress=False, **keys)["baselines"][
        "milp"
    ]
    assert (solved["status"], solved["value"]) == ("optimal", pytest.approx(solved["bound"]))
