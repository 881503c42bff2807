"""The ceilings of `season` and `peak`, the public baselines, and what each score of 1 means."""

import gymnasium as gym
import numpy as np
import pytest

import evmarkets
from evmarkets import InputError, make_baseline
from evmarkets.baselines.batches import Episodes
from evmarkets.baselines.contracts.screening.menus import Designer
from evmarkets.baselines.contracts.stackelberg import mechanisms, price_search
from evmarkets.baselines.controls.search import evolution_strategy
from evmarkets.baselines.rollout import play
from evmarkets.envs.contracts.screening.posterior import Record, posterior_mean, prior_mean
from evmarkets.envs.core.splits import seeds
from evmarkets.training.agents.config import TrainingConfig
from evmarkets.training.task import Task
from plain_contracts import (
    best_by_enumeration,
    best_with_refusals,
    drawn_distributions,
    game_utilities,
    menu_utility,
)

MENU, PRICES = "V2GContract", "V2GStackelberg"


def made(name, scenario, **keys):
    return gym.make(f"evmarkets/{name}-v0", scenario=scenario, **keys).unwrapped


def expected_utility(env, action, probabilities):
    decided = np.reshape(list(env.decided(action).values()), (2, -1))
    return menu_utility(env.scenario, *decided, probabilities)


def climb(values, start, sd, generations):
    """The highest of `values` that CMA-ES sees."""
    strategy, best = evolution_strategy(start, sd, np.random.default_rng(0)), -np.inf
    for _ in range(generations):
        found = values(np.array(asked := strategy.ask()))
        strategy.tell(asked, (-found).tolist())
        best = max(best, found.max())
    return best


def shown_game(observation):
    """A scenario with listed EVs, from an observation of `peak` and its public keys alone."""
    soc, least, most = observation[:-1].astype(float).reshape(3, -1)
    keys = {"capacity_kwh": 500, "reserve_soc": 0, "initial_prices": 0.3, "soc": soc.tolist()}
    keys |= {"min_discharge_kwh": (20 * least).tolist(), "max_discharge_kwh": (20 * most).tolist()}
    demand = 20 * len(soc) * float(observation[-1])
    keys |= {"drawn_evs": 0, "demand_kwh": demand, "demand_spread_kwh": 0}
    return made(PRICES, "peak", **keys)


@pytest.mark.parametrize(
    ("name", "scenario", "keys", "baseline", "kind", "knows"),
    [
        (MENU, "paper", {}, "optimal-menu", "optimum", "public"),
        (MENU, "fleet", {}, "optimal-menu", "optimum", "public"),
        (MENU, "season", {}, "optimal-menu", "oracle", "clairvoyant"),
        (MENU, "season", {"hidden_probabilities": False}, "optimal-menu", "optimum", "public"),
        (MENU, "season", {}, "ccp", "mechanism", "clairvoyant"),
        (MENU, "season", {}, "take-it-or-leave-it", "mechanism", "clairvoyant"),
        (MENU, "season", {}, "no-contract", "mechanism", "public"),
        (MENU, "season", {}, "prior-menu", "mechanism", "public"),
        (MENU, "season", {}, "estimated-menu", "mechanism", "public"),
        (PRICES, "paper", {}, "stackelberg", "optimum", "public"),
        (PRICES, "paper", {"deficit_price": 5}, "stackelberg", "optimum", "public"),
        (PRICES, "fleet", {}, "stackelberg", "optimum", "public"),
        (PRICES, "peak", {}, "stackelberg", "optimum", "public"),
        (PRICES, "fleet", {"deficit_price": 5}, "stackelberg", "mechanism", "public"),
        (PRICES, "peak", {}, "paper-iteration", "mechanism", "public"),
    ],
)
def test_what_a_score_of_one_means(name, scenario, keys, baseline, kind, knows):
    player = make_baseline(baseline, made(name, scenario, **keys))
    assert (player.kind(), player.knows) == (kind, knows)


def test_a_search_that_is_cut_short_is_no_optimum(monkeypatch):
    monkeypatch.setattr(price_search, "MAX_REGIONS", 1)
    monkeypatch.setattr(mechanisms, "_cached_prices", mechanisms._cached_prices.__wrapped__)
    assert make_baseline("stackelberg", made(PRICES, "peak")).kind() == "mechanism"


@pytest.mark.parametrize(
    ("baseline", "scenario", "key"),
    [("estimated-menu", "fleet", "hidden_probabilities"), ("prior-menu", "paper", "drawn_prob")],
)
def test_a_baseline_with_nothing_to_estimate_names_the_key(baseline, scenario, key):
    with pytest.raises(InputError, match=key):
        make_baseline(baseline, made(MENU, scenario))


def test_a_season_of_equal_days_is_worth_its_days():
    one, three = (evmarkets.solve(MENU, season_days=days)["baselines"] for days in (1, 3))
    for name in ("optimal-menu", "ccp", "full-information"):
        assert three[name]["value"] == pytest.approx(3 * one[name]["value"])
        assert three[name]["status"] == one[name]["status"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_oracle_posts_the_best_menu_for_the_hidden_distribution(seed):
    env = made(MENU, "season", types=[5, 14, 32], crowd_width=0.4)
    env.reset(seed=seed)
    env.step(np.zeros(6))
    shares, action = env.lot.probabilities, make_baseline("optimal-menu", env).act()
    told = made(MENU, "paper", types=[5, 14, 32], evs=3, probabilities=shares.tolist()).scenario
    assert expected_utility(env, action, shares) == pytest.approx(best_by_enumeration(told), 1e-5)


@pytest.mark.slow
def test_no_search_over_menus_beats_the_oracle():
    env = made(MENU, "season")
    env.reset(seed=2)
    shares, action = env.lot.probabilities, make_baseline("optimal-menu", env).act()

    def values(actions):
        return np.array([expected_utility(env, each, shares) for each in actions])

    best = expected_utility(env, action, shares)
    assert 0.99 * best < climb(values, action, 0.1, 100) <= best * (1 + 1e-6)


@pytest.mark.slow
def test_the_public_baseline_needs_only_its_own_menus_and_the_observations():
    env, idle = made(MENU, "season"), made(MENU, "season")
    baseline, types = make_baseline("estimated-menu", env), np.array(env.scenario.types)[:, None]
    choices, counts = np.zeros((0, 10)), np.zeros((0, 11))
    env.reset(seed=4)
    for day in range(20):
        sampling, record = idle.dynamics.sampling, Record(choices, counts)
        estimate = posterior_mean(sampling, record) if day else prior_mean(sampling)
        action = idle.action_for(*Designer(idle.dynamics, estimate).optimal()[0])
        assert np.array_equal(baseline.act(), action)
        took = np.rint(10 * env.step(action)[0][20:30])
        energy, rewards = np.reshape(list(idle.decided(action).values()), (2, -1))
        offers = np.where(energy <= types, types * np.log(rewards) - 2 * energy, -np.inf)
        tied = offers >= offers.max(axis=1, keepdims=True).clip(0) - 1e-9
        gains = np.where(tied, 3.946 * energy - rewards, -np.inf)
        choices = np.r_[choices, [np.where(tied.any(1), 9 - gains[:, ::-1].argmax(1), -1)]]
        counts = np.r_[counts, [[*took, 10 - took.sum()]]]


@pytest.mark.slow
def test_learning_earns_most_of_the_oracles_lead():
    env, names = made(MENU, "season"), ("prior-menu", "estimated-menu", "optimal-menu")
    fixed, learning, oracle = (play(env, make_baseline(n, env), 25).mean_return for n in names)
    assert 0.8 < (learning - fixed) / (oracle - fixed) < 1


@pytest.mark.parametrize("scenario", ["fleet", "season"])
def test_the_stored_constant_is_as_good_as_the_computed_one(scenario):
    env = made(MENU, scenario)
    mean = drawn_distributions(env.scenario, 200_000, np.random.default_rng(0)).mean(axis=0)
    actions = (make_baseline(name, env).act() for name in ("best-constant", "prior-menu"))
    stored, computed = (expected_utility(env, action, mean) for action in actions)
    assert computed == pytest.approx(Designer(env.dynamics, mean).optimal()[1], rel=1e-4)
    assert stored == pytest.approx(computed, rel=3e-3)


@pytest.mark.slow
def test_every_evaluation_episode_of_peak_is_proved():
    env, task = made(PRICES, "peak"), Task.of(PRICES, "peak")
    baseline = make_baseline("stackelberg", env)
    for seed in seeds("evaluation", TrainingConfig.load(task).evaluation_episodes):
        env.reset(seed=seed, options={"split": "evaluation"})
        bound = baseline.episode_bound()
        assert -1e-9 <= bound - env.step(baseline.act())[1] <= 1e-4


@pytest.mark.slow
def test_the_observation_suffices_for_the_best_prices():
    env = made(PRICES, "peak")
    for seed in range(25):
        shown = shown_game(env.reset(seed=seed)[0])
        shown.reset(seed=0)
        # The observation is rounded, so sellers get a little more than their floors.
        best = make_baseline("stackelberg", shown)._best()[0]
        action = shown.action_for(mechanisms.accepted_prices(shown.fleet, best, 1.0, 1e-5))
        bound = make_baseline("stackelberg", env).episode_bound()
        assert env.step(action)[1] == pytest.approx(bound, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_no_search_over_prices_beats_the_ceiling_of_peak(seed):
    env = made(PRICES, "peak")
    shown, baseline = shown_game(env.reset(seed=seed)[0]), make_baseline("stackelberg", env)
    bound, episodes = baseline.episode_bound(), Episodes(env)

    def plain(actions):
        return game_utilities(shown.scenario, ((actions.clip(-1, 1) + 1) / 2) ** 2)[0]

    def played(actions):
        return episodes.returns(lambda *_: actions, [seed] * len(actions), "training")

    for values, start, sd in ((plain, np.full(8, 0.4), 0.2), (played, baseline.act(), 0.01)):
        assert bound - 1 < climb(values, start, sd, 120) <= bound + 1e-5


@pytest.mark.slow
def test_a_small_peak_equals_a_search_over_every_set_of_sellers():
    env = made(PRICES, "peak", drawn_evs=3, demand_kwh=5, demand_spread_kwh=4)
    for seed in range(3):
        plain = best_with_refusals(shown_game(env.reset(seed=seed)[0]).scenario)
        earned = env.step(make_baseline("stackelberg", env).act())[1]
        assert earned == pytest.approx(plain, abs=1e-3)
