"""EVs that each have their own valuation of energy, against the plain statements."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import evmarkets
import plain_storage as plain


def make(role, **keys):
    return gym.make(f"evmarkets/Storage{role}-v0", **keys).unwrapped


def optimum(env):
    solved = evmarkets.make_baseline("stochastic-program", env).solve(1)
    assert solved.status == "optimal"
    assert solved.bound == pytest.approx(solved.value, rel=1e-7, abs=1e-6)
    return solved


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_and_the_payments_equal_enumeration(seed):
    env = make("Operator", **plain.valued_keys(seed))
    scenario, solved = env.scenario, optimum(env)
    cost, *without = (
        plain.enumerated_cost(scenario, scenario.distributions, ev) for ev in (None, 0, 1)
    )
    assert -solved.value == pytest.approx(cost, abs=1e-9)
    savings = np.array(without) - cost
    assert solved.decisions["ev_utilities"] == pytest.approx(savings, abs=1e-9)
    # (10) is the saving less the EV's own value. Only a tie between schedules leaves that open.
    least, most = sum(
        probability * plain.value_range(scenario, solved.decisions["dispatch_kwh"], deadlines)
        for deadlines, probability in plain.deadline_cases(scenario.distributions)
    )
    assert (savings - most - 1e-9 <= solved.decisions["vcg_payments"]).all()
    assert (solved.decisions["vcg_payments"] <= savings - least + 1e-9).all()
    assert seed % 4 == 0 or least == pytest.approx(most, abs=1e-9)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_larger_and_continuous_markets_equal_the_program_in_pulp(seed, continuous):
    keys = plain.valued_keys(seed, slots=3 if continuous else 5, most_steps=3)
    if continuous:
        keys["trip_kwh"][0] *= 0.77
    env = make("Operator", **keys, continuous=continuous)
    cost, error = plain.programmed_cost(env.scenario)
    assert cost - error - 1e-6 <= -optimum(env).value <= cost + 1e-6


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_trip_worth_more_than_the_reserves_is_a_minimum_charge(seed):
    def all_or_nothing(scenario, ev, level_kwh):
        enough = level_kwh >= scenario.trip_kwh[ev]
        return plain.valuation(scenario, ev, level_kwh) if enough else 0.0

    keys = plain.valued_keys(seed, evs=2, most_steps=3)
    keys |= {"trip_kwh": [2 * keys["energy_step_kwh"], 0], "trip_value": 50}
    env = make("Operator", **keys)
    cost = plain.enumerated_cost(env.scenario, env.scenario.distributions, value=all_or_nothing)
    assert -optimum(env).value == pytest.approx(cost, abs=1e-9)


def test_the_operator_sees_who_leaves_and_serves_the_dearest_need_first():
    keys = {"deadline_distributions": [[1, 0, 0, 0, 0]] * 2 + ["E"], "capacity_kwh": [20, 20, 10]}
    env = make("Operator", **keys, ev_value=[2, 5, 5], trip_kwh=[10, 0, 0], trip_value=70)
    for handed_kwh, value in zip(range(0, 50, 10), [0, 0.7, 0.75, 0.8, 0.82], strict=True):
        env.reset(seed=0)
        seen = dict(zip(env.observation_names, env.step(np.zeros(7))[0], strict=True))
        assert env.step(env.battery_action(0, handed_kwh))[4]["revenue"] == pytest.approx(value)
    shown = {name: share for name, share in seen.items() if name.startswith("tier") and share}
    first = {"tier_1_leaving_1": 0.2, "tier_2_leaving_1": 0.4, "tier_3_leaving_1": 0.2}
    assert shown == pytest.approx(first | {"tier_2_leaving_5": 0.2})


@pytest.mark.parametrize("seed", range(4))
def test_no_operator_beats_the_best_schedule_or_the_clairvoyant_bound(seed):
    env, rng = make("Operator", **plain.valued_keys(seed)), np.random.default_rng(seed)
    clairvoyant = evmarkets.make_baseline("clairvoyant", env)
    middles = env.scenario.distributions.cumsum(axis=1) - env.scenario.distributions / 2
    cases = plain.deadline_cases(env.scenario.distributions)
    for (deadlines, _), noise in product(cases, [0, 0.3, 0.3, 1, 1]):
        env.reset(seed=0)
        env.dynamics.start(env.batch, np.zeros(1, np.int32), middles[[0, 1], deadlines][None], "")
        bound = clairvoyant.episode_bound()
        actions = ((clairvoyant.act() + rng.normal(0, noise, 5)).clip(-1, 1) for _ in range(4))
        earned = sum(env.step(action)[1] for action in actions)
        best = -plain.day_costs(env.scenario, [env.day.dispatch_kwh], deadlines)[0]
        assert earned - 1e-9 <= best <= bound + 1e-9
        assert noise or earned == pytest.approx(bound, abs=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_every_ev_is_paid_by_its_own_valuation_whatever_all_report(seed):
    env = evmarkets.parallel_env("StorageBidder", **plain.valued_keys(seed), season_days=9)
    scenario, reports = env.scenario, np.random.default_rng(seed).dirichlet(np.ones(3), 2)
    env.reset(seed=seed)
    env.step(dict(zip(env.agents, map(env.report_action, reports), strict=True)))
    dispatch = scenario.demand_kwh - env.seasons.net_demand_kwh[0]
    cost, *without = (plain.enumerated_cost(scenario, reports, ev) for ev in (None, 0, 1))
    cases = dict(plain.deadline_cases(reports))
    values = {case: plain.value_range(scenario, dispatch, case)[0] for case in cases}
    expected = sum(probability * values[case] for case, probability in cases.items())
    for day, case in enumerate(cases):
        late = case > env.seasons.deadlines[:, day].diagonal()
        leaving = zip(env.agents, case, strict=True)
        infos = env.step({agent: env.departure_action(agent, slot) for agent, slot in leaving})[4]
        for ev, info in enumerate(infos.values()):
            paid = {
                "day_ahead_payment": without[ev] - cost - expected[ev],  # (10)
                "settlement": expected[ev] - values[case][ev],  # (16)
                "energy_value": 0 if late[ev] else values[case][ev],  # (2)
                "system_cost": plain.day_costs(scenario, [dispatch], case)[0],  # (5)
            }
            assert {name: info[name] for name in paid} == pytest.approx(paid, abs=1e-5)


def test_an_ev_that_stays_out_takes_its_trip_with_it():
    keys = plain.valued_keys(2)
    env = evmarkets.parallel_env("StorageBidder", **keys, season_days=1)
    env.reset(seed=0)
    env.step({"ev_0": env.report_action(None), "ev_1": env.report_action([0.2, 0.3, 0.5])})
    info = env.step({"ev_1": env.departure_action("ev_1", 1)})[4]["ev_1"]
    dispatch = env.scenario.demand_kwh - env.seasons.net_demand_kwh[1]
    assert info["system_cost"] == pytest.approx(plain.day_costs(env.scenario, [dispatch], (-1, 1)))


@pytest.mark.parametrize("role", ["Operator", "Bidder"])
def test_copies_in_a_batch_play_as_each_does_alone(role):
    dynamics, rng = make(role, **plain.valued_keys(1, evs=3)).dynamics, np.random.default_rng(0)
    uniforms, actions = rng.random((6, dynamics.draws)), rng.uniform(-0.4, 1, (4, 6, 5))

    def played(copies):
        batch, rows = dynamics.new_batch(len(copies)), np.arange(len(copies), dtype=np.int32)
        dynamics.start(batch, rows, uniforms[copies], "training")
        for step in actions:
            dynamics.advance(batch, rows, step[copies])
        return np.hstack(batch[:3])

    assert played(list(range(6))) == pytest.approx(np.vstack([played([n]) for n in range(6)]))
