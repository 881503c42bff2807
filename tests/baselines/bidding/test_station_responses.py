"""A station's best response earns what it states, and nothing beats its bound."""

from itertools import product

import numpy as np
import pulp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evmarkets
from evmarkets.baselines.bidding import knapsack
from evmarkets.baselines.bidding.knapsack import Piece, Problem, best_share
from evmarkets.envs.core.registry import find
from evmarkets.envs.solvers.models import solve_problem
from support import contract_settings

EDGES = contract_settings(find("StationBidding"))["edges"]


def profit(env, actions, agent, action, seed=0):
    env.reset(seed=seed)
    return env.step(actions | {agent: action})[1][agent]


def checked_response(env, actions, agent, seed=0):
    env.reset(seed=seed)
    best = evmarkets.best_responses(env, actions, agent)[agent]
    assert profit(env, actions, agent, actions[agent], seed) == pytest.approx(best.value)
    assert profit(env, actions, agent, best.response, seed) == pytest.approx(best.value + best.gain)
    assert best.gain >= 0
    assert best.gain_bound is None or best.gain <= best.gain_bound + 1e-9
    return best


def random_market(rng):
    """Few distinct prices, so that offers tie. Some days are congested or sold at a loss."""
    tariffs = rng.choice([0.2, 0.03, 0.0305]) * rng.choice([1, 1.01, 1.5], 24)
    lowest = rng.uniform(0.1, 1, rng.integers(2, 5))
    env = evmarkets.parallel_env(
        "StationBidding-v0",
        tariff_per_kwh=tariffs.tolist(),
        offer_ranges=np.column_stack([lowest, lowest + rng.uniform(0, 1, len(lowest))]).tolist(),
        evs_per_mwh=float(rng.choice([1, 10 / 3, 10])),
        station_power_kw=float(rng.choice([8, 30, 90])),
    )
    prices = np.floor(1000 * tariffs.min()) - np.array([0, 0, 1, 2, 9])
    return env, {
        agent: env.action_for(rng.choice(prices, 24), rng.choice([0, 0.3, rng.random(), 1], 24))
        for agent in env.possible_agents
    }


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_no_search_beats_an_exact_response(seed):
    rng = np.random.default_rng(seed)
    env, actions = random_market(rng)
    agent = str(rng.choice(env.possible_agents))
    best = checked_response(env, actions, agent)
    assert best.status == "exact"
    assert best.gain_bound - best.gain < 1

    offers, shares = (kind[:, 0, env.place(agent)] for kind in env.single.outcome.postings[:2])
    most = best.value + best.gain
    for _ in range(80):
        moved = rng.random((2, 24)) < rng.choice([0.04, 0.1, 0.5])
        tried = (
            offers + moved[0] * rng.choice([-1, 1, 1, 2], 24),
            (shares + moved[1] * rng.normal(0, rng.choice([1e-5, 0.02, 1]), 24)).clip(0, 1),
        )
        earned = profit(env, actions, agent, env.action_for(*tried))
        assert earned <= best.value + best.gain_bound
        if earned >= most:
            (offers, shares), most = tried, earned


@pytest.mark.parametrize(("rival_share", "offer"), [(0.0002, 190), (1.0, 189)])
def test_enumeration_finds_the_same_choice_between_matching_and_undercutting(rival_share, offer):
    open_hours = np.isin(np.arange(24), [3, 12])
    env = evmarkets.parallel_env(
        "StationBidding-v0",
        offer_ranges=[[0.5, 0.95], [0.5, 0.95]],
        connected_share=(open_hours * 1.0).tolist(),
        station_power_kw=400,
        evs_per_mwh=0.1,
    )
    rival = env.action_for(190, rival_share)
    actions = dict.fromkeys(env.possible_agents, rival)
    best = checked_response(env, actions, "station_0")
    posted = env.single.outcome.postings.offers[:, 0, 0]
    assert posted[env.single.outcome.station_mw[..., 0].sum(axis=1).argmax()] == offer

    found = -np.inf
    for *offers, first, second in product(*[[189, 190]] * 2, *[np.linspace(0, 1, 6) ** 2] * 2):
        hourly = np.zeros((2, 24))
        hourly[:, open_hours] = offers, (first, second)
        found = max(found, profit(env, actions, "station_0", env.action_for(*hourly)))
    assert best.value + best.gain == pytest.approx(found, rel=2e-3)
    assert found <= best.value + best.gain_bound


@pytest.mark.parametrize("keys", [{}, {"evs_per_mwh": 10}, {"tariff_per_kwh": 0.025}])
def test_a_lone_stations_response_is_the_bilevel_optimum(keys):
    keys = {**keys, "offer_ranges": [[0.4, 1.4]]}
    solved = evmarkets.solve("StationBidding-v0", only="bilevel", progress=False, **keys)
    bilevel = solved["baselines"]["bilevel"]
    env = evmarkets.parallel_env("StationBidding-v0", **keys)
    best = checked_response(env, {"station_0": env.action_for(0, 0)}, "station_0")
    assert best.status == "exact"
    assert bilevel["value"] <= best.gain_bound
    assert best.gain <= bilevel["bound"]
    assert best.gain == pytest.approx(bilevel["bound"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
@pytest.mark.parametrize("keys", EDGES.values(), ids=EDGES)
@pytest.mark.parametrize("scenario", ["paper", "two-settlement"])
@pytest.mark.parametrize("env_id", ["StationBidding-v0", "StationBidding-v1"])
def test_responses_replay_in_every_edge_case(env_id, scenario, keys):
    env = evmarkets.parallel_env(env_id, scenario=scenario, **keys)
    rng = np.random.default_rng(0)
    actions = {agent: rng.uniform(-1, 1, len(env.action_names)) for agent in env.possible_agents}
    best = checked_response(env, actions, "station_0", seed=3)
    if scenario == "paper" and not env.scenario.per_bus and env_id.endswith("v0"):
        assert best.status == "exact"


@pytest.mark.parametrize("keys", [{"scenario": "two-settlement"}, {"per_bus": True}])
def test_with_bids_or_an_action_per_bus_the_gain_is_a_lower_bound(keys):
    env = evmarkets.parallel_env("StationBidding-v0", **keys)
    actions = dict.fromkeys(env.possible_agents, env.action_for(200))
    best = checked_response(env, actions, "station_1")
    assert (best.status, best.gain_bound) == ("lower-bound", None)
    assert best.value + best.gain > profit(env, actions, "station_1", env.action_for(199))


def random_hours(rng):
    """Profits that jump down at each new piece, as a dearer step of a price curve makes them."""
    hours = []
    for _ in range(6):
        ends, slopes = np.cumsum(rng.uniform(0.2, 1, 4)), -np.sort(rng.uniform(-10, 2, 4))
        hours.append(tuple(map(Piece, [0, *ends[:-1]], ends, [0] * 4, slopes)))
    return hours


@pytest.mark.parametrize("seed", range(6))
def test_branch_and_bound_agrees_with_a_milp(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    hours, amount = random_hours(rng), rng.uniform(3, 9)
    milp, amounts, profits = pulp.LpProblem("share", pulp.LpMaximize), [], []
    for hour, pieces in enumerate(hours):
        chosen = [milp.add_variable(f"chosen_{hour}_{n}", cat=pulp.LpBinary) for n in range(4)]
        milp += pulp.lpSum(chosen) == 1
        for piece, used in zip(pieces, chosen, strict=True):
            amounts.append(taken := milp.add_variable(f"taken_{len(amounts)}", 0))
            milp += taken <= piece.end * used
            milp += taken >= piece.start * used
            profits.append(piece.slope * taken)
    milp += pulp.lpSum(amounts) == amount
    milp.setObjective(pulp.lpSum(profits))
    optimum, problems = solve_problem(milp).value, [Problem(amount, np.inf, lambda: hours)]

    best, bound = best_share(problems, -np.inf)
    assert [best.profit, bound] == pytest.approx([optimum, optimum])
    assert best.amounts.sum() == pytest.approx(amount)
    monkeypatch.setattr(knapsack, "MAX_NODES", 1)
    best, bound = best_share(problems, -np.inf)
    assert best.profit - 1e-9 <= optimum <= bound + 1e-9
