"""Each EV as an agent, against the single environment and the plain statements."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from own_files import write_rough_files

import evmarkets
from evmarkets.baselines.deviation import play_together
from evmarkets.envs.core.registry import find
from plain_storage import day_costs, deadline_cases, fine, limits_kwh, random_keys
from support import contract_settings

ENTRY = find("StorageBidder")
UNLIKE = {"deadline_distributions": ["A", "C", "D"], "capacity_kwh": [10, 20, 10]}
SAMPLED = {"evs": 7, "max_outcomes": 100}
TIED = {"demand_kwh": [10, 0, 10], "generator_cost": [10, 10, 20], "reserve_cost": [30, 20, 30]}
TIED |= {"deadline_distributions": [[0, 0, 1], [0.5, 0, 0.5]], "ev_value": 10}
EDGES = contract_settings(ENTRY)["edges"]


def check_against_single(scenario, keys, ev, first_action=None, split="training"):
    keys = {**keys, "scenario": scenario, "bidder": ev}
    env, single = evmarkets.parallel_env(ENTRY.id, **keys), gym.make(ENTRY.id, **keys)
    agent, rng = env.possible_agents[ev], np.random.default_rng(ev)
    start = {"seed": ev, "options": {"split": split}}
    assert np.array_equal(env.reset(**start)[0][agent], single.reset(**start)[0])
    truthful, ended = {other: env.truthful_action(other) for other in env.agents}, False
    action = rng.uniform(-0.4, 1, len(env.action_names)) if first_action is None else first_action
    while not ended:
        seen, reward, ended, _, info = single.step(action)
        observations, rewards, terminated, _, infos = env.step(truthful | {agent: action})
        assert np.array_equal(observations[agent], seen)
        assert terminated[agent] == ended
        assert rewards[agent] == pytest.approx(reward, abs=1e-7)
        assert infos[agent] == pytest.approx(info, abs=1e-7)
        action = rng.uniform(-1, 1, len(action))
    return env


@pytest.mark.parametrize(("keys", "evs"), [({}, 4), (UNLIKE, 3)], ids=["shipped", "unlike"])
@pytest.mark.parametrize("scenario", ["paper", "unprotected"])
def test_among_truthful_others_an_ev_earns_what_the_single_bidder_does(scenario, keys, evs):
    for ev in range(evs):
        check_against_single(scenario, keys, ev)


@pytest.mark.parametrize("keys", EDGES.values(), ids=EDGES)
@pytest.mark.slow
def test_so_it_does_in_every_edge_case(keys):
    check_against_single("paper", keys, 0 if keys.get("evs") == 1 else 1)


def test_so_it_does_where_its_report_leaves_dispatches_tied():
    keys = {"demand_kwh": [0, 0, 20], "generator_cost": [10, 10, 0], "reserve_cost": [20, 20, 10]}
    keys |= {"deadline_distributions": [[0.25, 0.25, 0.5]] * 2, "ev_value": 10, "season_days": 4}
    check_against_single("unprotected", keys, 1, np.array([1.0, -1, -1, 0]))


@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
@pytest.mark.slow
def test_so_it_does_with_each_splits_prices_and_charging_log(tmp_path):
    files = write_rough_files(tmp_path)
    keys = {name: files[name] for name in ("prices_file", "charging_file")} | {"evs": 2}
    values = set()
    for split in ("training", "evaluation"):
        env = check_against_single("paper", keys | {"season_days": 5}, 1, split=split)
        truthful = {agent: env.truthful_action(agent) for agent in env.possible_agents}
        best = evmarkets.best_responses(env, truthful, "ev_1")["ev_1"]
        assert play_together(env, truthful, 0)[1] == pytest.approx(best.value, abs=1e-6)
        baseline = evmarkets.make_baseline("best-response", env.single).expectation()
        reached = best.value + best.gain, best.value + best.gain_bound
        assert reached == pytest.approx((baseline.value, baseline.bound), abs=1e-6)
        values.add(round(best.value, 4))
    assert len(values) == 2


@pytest.mark.parametrize("scenario", ["paper", "unprotected"])
@pytest.mark.slow
def test_so_does_one_that_reports_the_truth_or_stays_out(scenario):
    env = evmarkets.parallel_env(ENTRY.id, **UNLIKE)
    for ev, agent in enumerate(env.possible_agents):
        for action in (env.truthful_action(agent), env.report_action(None)):
            check_against_single(scenario, UNLIKE, ev, action)


@pytest.mark.filterwarnings("ignore:Dispatch and payments rest on")
def test_so_does_one_whose_others_are_sampled():
    check_against_single("paper", SAMPLED, 4)


@pytest.mark.filterwarnings("ignore:Dispatch and payments rest on")
@pytest.mark.parametrize(
    ("scenario", "keys"),
    [("unprotected", TIED), ("paper", SAMPLED), ("paper", {"continuous": True, "evs": 2})],
    ids=["tied", "sampled", "continuous"],
)
@pytest.mark.slow
def test_so_does_every_ev_at_once_where_no_one_dispatch_would_serve(scenario, keys):
    keys = keys | {"scenario": scenario, "season_days": 4}
    env = evmarkets.parallel_env(ENTRY.id, **keys)
    truthful = {agent: env.truthful_action(agent) for agent in env.possible_agents}
    alone = []
    for ev, action in enumerate(truthful.values()):
        single = gym.make(ENTRY.id, **keys, bidder=ev)
        single.reset(seed=0)
        # Added in order, since from Python 3.12 `sum` corrects its rounding.
        alone.append(np.cumsum([single.step(action)[1] for _ in range(5)])[-1])
    assert play_together(env, truthful, 0) == alone


def test_it_warns_where_only_other_reports_would_be_sampled():
    with pytest.warns(evmarkets.InputWarning, match="For some reports"):
        env = evmarkets.parallel_env(ENTRY.id, **SAMPLED, deadline_distributions=["E"])
    assert len(env.caveats) == 1


@pytest.mark.parametrize("seed", range(6))
def test_unequal_actions_earn_what_the_plain_statements_say(seed):
    rng, absent = np.random.default_rng(seed), 2 if seed % 2 else None
    keys = random_keys(seed, evs=3, most_steps=1 + seed % 2)
    env = evmarkets.parallel_env(
        ENTRY.id, **keys, season_days=8, first_fine_day=2, window_exponent=0.6
    )
    scenario, evs = env.scenario, [ev for ev in range(3) if ev != absent]
    reports, step = rng.dirichlet(np.ones(3), 3), scenario.step_kwh
    env.reset(seed=seed)
    first = [env.report_action(None if ev == absent else reports[ev]) for ev in range(3)]
    env.step(dict(zip(env.agents, first, strict=True)))
    assert env.agents == [f"ev_{ev}" for ev in evs]

    def least_cost(*without):
        # An absent EV stays listed, because the generator's limit is that of the whole fleet.
        listed = [[1.0] if ev in without else row for ev, row in enumerate(reports)]
        cases = [
            (p, [-1 if ev in without else slot for ev, slot in enumerate(deadlines)])
            for deadlines, p in deadline_cases(listed)
        ]
        return sum(p * day_costs(scenario, dispatches, slots) for p, slots in cases).min()

    dispatches = list(product(*(np.arange(0, most + 1, step) for most in limits_kwh(scenario))))
    with_all = least_cost(absent)
    savings = {ev: least_cost(absent, ev) - with_all for ev in evs}
    dispatches = [scenario.demand_kwh - env.seasons.net_demand_kwh[0]]
    assert least_cost(absent) == pytest.approx(with_all, abs=1e-6)

    departures = rng.integers(3, size=(8, 3)) * (rng.random((8, 3)) < 0.6)
    for day, today in enumerate(departures.tolist()):
        true = env.seasons.deadlines[:, day].diagonal().copy()
        actions = {f"ev_{ev}": env.departure_action(f"ev_{ev}", today[ev]) for ev in evs}
        _, rewards, _, _, infos = env.step(actions)
        present = [-1 if ev == absent else slot for ev, slot in enumerate(today)]
        for ev in evs:
            info, late = infos[f"ev_{ev}"], today[ev] > true[ev]
            fined = fine(scenario, reports[ev], departures[: day + 1, ev].tolist())
            assert info["system_cost"] == pytest.approx(day_costs(scenario, dispatches, present)[0])
            assert info["fine"] == pytest.approx(fined)
            assert info["missed_deadline_cost"] == 10 * late
            if not late:
                assert rewards[f"ev_{ev}"] == pytest.approx(savings[ev] - fined, abs=1e-5)


def test_an_ev_that_stayed_out_takes_no_more_actions():
    env = evmarkets.parallel_env(ENTRY.id)
    env.reset(seed=0)
    truthful = {agent: env.truthful_action(agent) for agent in env.agents}
    env.step(truthful | {"ev_1": env.report_action(None)})
    with pytest.raises(evmarkets.InputError, match="ev_1 has left the episode"):
        env.step(truthful)
    env.reset()
    _, rewards, *_ = env.step(dict.fromkeys(env.agents, env.report_action(None)))
    assert (env.agents, set(rewards.values())) == ([], {0})


def test_a_season_too_large_to_keep_for_every_ev_is_refused():
    with pytest.raises(evmarkets.InputError, match="square of the EVs must not pass"):
        evmarkets.parallel_env(ENTRY.id, evs=500, season_days=81)
