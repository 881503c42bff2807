"""`dynamic-optimal` is the best that a day allows, and its policy is a heuristic elsewhere."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import plain_pricing as plain
from evmarkets import InputError, make_baseline
from evmarkets.baselines.batches import Episodes
from evmarkets.baselines.pricing.constant import ConstantReturns, computed_constants
from evmarkets.baselines.pricing.optimum import optimum_of
from evmarkets.baselines.rollout import play
from evmarkets.envs.core.splits import seeds
from evmarkets.envs.pricing.drivers import Driver
from support import write_entsoe

ID = "evmarkets/StationPricing-v0"
INDEPENDENT = {"utility": "additive", "sell_discount_per_kwh": 0}
REFERENCE = INDEPENDENT | {
    "spots": 3,
    "max_energy_kwh": 7,
    "max_stay_hours": 2,
    "max_extra_use_kwh": 0,
}
TINY = REFERENCE | {
    "spots": 2,
    "max_energy_kwh": 3,
    "max_stay_hours": 3,
    "arrivals_per_hour": [0.5, 4, 1] + [0] * 21,
    "prices_per_kwh": [0.9, 0.2, 0.6] * 8,
    "ev_power_kw": 1.2,
    "ev_max_kwh": 6,
    "desired_min_kwh": 0.5,
    "desired_max_kwh": 3.5,
    "desired_mean_kwh": 4,
    "preferred_stay_mean_hours": 12,
    "patience_hours": 24,
    "observe_spots": True,
}
TYPICAL = Driver(0, 0, 0, 0, 0)


def made(**keys):
    return gym.make(ID, **keys).unwrapped


def optimum(env):
    return optimum_of(env.scenario, env.scenario.arrivals_per_hour)


def value(**keys):
    return make_baseline("dynamic-optimal", made(**keys)).solve(1).value


def test_it_gives_the_reference_values():
    env = made(**REFERENCE)
    solved = make_baseline("dynamic-optimal", env).solve(1)
    assert (solved.value, solved.bound) == pytest.approx((600.76, 600.76), abs=0.005)
    assert solved.status == "optimal"
    returns = ConstantReturns(env)
    best = minimize_scalar(lambda markup: -returns.of(env.action_for(markup)), bounds=(1, 15))
    assert -best.fun == pytest.approx(564.7, rel=1e-3)


@pytest.mark.slow
def test_it_equals_a_brute_force_program():
    scenario = made(**TINY).scenario
    desired = stats.truncnorm(-3.5 / 4.9, -0.5 / 4.9, 4, 4.9)
    fits = [desired.expect(lambda d, kwh=kwh: min((4 - kwh) / (4 - d), 1)) for kwh in (1, 2, 3)]
    shares = -np.diff([*fits, 0])

    def menus(hour):
        return [(shares[n], plain.charging_costs(scenario, hour, 4.5 - n)) for n in range(3)]

    prices = np.linspace(0, 18, 361)
    coarse, fine = (plain.best_day(scenario, TYPICAL, menus, n, prices) for n in (30, 60))
    # The error of discrete time falls with the length of a tick.
    assert value(**TINY) == pytest.approx(2 * fine - coarse, rel=2e-4)
    baseline = make_baseline("dynamic-optimal", env := made(**TINY))
    play(env, baseline, 60)
    assert min(baseline.decisions()["stay_shares"][1:]) > 0.02


@pytest.mark.slow
def test_with_v2g_it_equals_a_brute_force_program_on_solved_menus():
    keys = {"spots": 1, "max_energy_kwh": 1, "max_stay_hours": 2, "max_extra_use_kwh": 1}
    keys |= {"arrivals_per_hour": [1] + [0] * 23, "prices_per_kwh": [9, 1] * 12}
    keys |= {"ev_power_kw": 2, "desired_min_kwh": 3.49, "battery_kwh": 0}
    scenario = made(**TINY | keys).scenario
    # Every level is within half a kWh of the lowest, which limits what an EV can give.
    menus = [
        (1 / 8, plain.whole_menu(scenario, [9, 1], [0, 0], 0, [], 2 + 0.505 * share))
        for share in (np.arange(8) + 0.5) / 8
    ]
    prices = np.linspace(-5, 15, 801)
    coarse, fine = (plain.best_day(scenario, TYPICAL, lambda _: menus, n, prices) for n in (20, 40))
    assert value(**TINY | keys) == pytest.approx(2 * fine - coarse, rel=1e-3)
    assert value(**TINY | keys) > 1.1 * value(**TINY | keys | {"v2g": False})


def test_a_drawn_factor_is_worth_the_mean_of_the_days_that_it_gives():
    usual, spread = np.array(TINY["arrivals_per_hour"]), optimum(made(**TINY, arrival_spread=4))
    factors = 4 ** np.linspace(-1, 1, 9)
    days = [optimum(made(**TINY | {"arrivals_per_hour": list(f * usual)})).values for f in factors]
    simpson = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
    assert spread.values.of_a_day == pytest.approx(simpson @ [d.of_a_day for d in days], rel=1e-3)
    for factor, day in zip(factors, days, strict=True):
        expected = day.forgone(0.7, [2], 1.0)
        assert spread.values.forgone(0.7, [2], factor) == pytest.approx(expected, 0.01, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"scenario": "look-ahead"}, TINY | {"max_extra_use_kwh": 1, "solar_sd_kwh": 0}],
    ids=["look-ahead", "v2g"],
)
def test_its_simulated_mean_is_its_computed_value(keys):
    env = made(**keys)
    baseline, factors = make_baseline("dynamic-optimal", env), []
    days = 120 if "scenario" in keys else 400
    played = play(env, baseline, days, after_episode=lambda: factors.append(env.day.arrival_factor))
    # Most of the variance is the factor's, whose logarithm has a known mean of 0.
    controls = np.column_stack([np.ones(days), np.log(factors)])
    fit = np.linalg.lstsq(controls, played.returns)[0]
    error = np.std(played.returns - controls @ fit) / np.sqrt(days)
    assert fit[0] == pytest.approx(baseline.solve(1).value, abs=3 * error)
    assert error < 0.025 * fit[0]


def action_from(observation, env):
    """The optimum's action, from an observation and the keys alone."""
    seen, keys = dict(zip(env.observation_names, observation.tolist(), strict=True)), env.scenario
    left = [h for h in (1, 2, 3) for _ in range(round(seen[f"parked_hours_left_{h}"] * keys.spots))]
    if len(left) == keys.spots:
        return np.zeros(4)
    hour = round(24 * seen["time_of_day"] + seen["hour_left"]) - 1
    level_kwh = keys.ev_min_kwh + seen["ev_level"] * (keys.ev_max_kwh - keys.ev_min_kwh)
    factor, best = keys.arrival_spread ** seen["arrival_level"], optimum(env)
    forgone = best.values.forgone(hour + 1 - seen["hour_left"], left, factor)
    constant, per_stay_hour, _ = best.quote(hour, level_kwh, forgone)
    return env.action_for(constant, per_stay_hour=per_stay_hour)


def test_the_observation_suffices_and_the_actions_sell_the_stay_that_is_meant():
    env = made(scenario="look-ahead")
    baseline, best, sold = make_baseline("dynamic-optimal", env), optimum(env), set()
    assert baseline.kind() == "optimum"
    for seed in range(5):
        observation, _ = env.reset(seed=seed)
        while driver := env.driver:
            action, hour, plan = baseline.act(), env.station.hour, env.station.plan
            assert action_from(observation, env) == pytest.approx(action, abs=1e-4)
            observation, reward, _, _, info = env.step(action)
            if info["accepted"]:
                left = [ev.hours_left for ev in plan.state.parked]
                forgone = best.values.forgone(driver.arrival_hours, left, env.day.arrival_factor)
                costs = plain.charging_costs(env.scenario, hour, driver.level_kwh)
                keenest = driver._replace(noise=1)
                nets = {c: plain.utility(env.scenario, keenest, *c) - costs[c] for c in costs}
                wanted = max(nets, key=lambda c: nets[c] - forgone[c[1] - 1])
                assert env.visits[-1].contract == wanted
                halfway = (nets[wanted] + forgone[wanted[1] - 1]) / 2
                assert reward == pytest.approx(max(halfway, nets[wanted] - 8), abs=1e-4)
                sold.add(info["stay_hours"])
    assert sold == {1, 2, 3}


@pytest.mark.slow
def test_a_search_over_linear_policies_does_not_beat_it():
    env, rng = made(scenario="look-ahead"), np.random.default_rng(0)
    names = "arrival_rate", "arrival_level", "parked", "hour_left"
    columns, episodes = [env.observation_names.index(name) for name in names], Episodes(env)
    constant = np.array(make_baseline("best-constant", env).act())

    def returns(candidates, days, split):
        rows = np.repeat(candidates, len(days), axis=0)

        def act(seen, part):
            actions = np.tile(constant, (len(seen), 1))
            actions[:, 2] += rows[part, 0] + (seen[:, columns] * rows[part, 1:]).sum(axis=1)
            return actions

        return episodes.returns(act, [*days] * len(candidates), split).reshape(-1, len(days))

    mean, sd = np.zeros(5), 0.1
    for first in range(0, 60, 12):  # the cross-entropy method
        cloud = rng.normal(mean, sd, (24, 5))
        elite = cloud[returns(cloud, range(first, first + 12), "training").sum(1).argsort()[-6:]]
        mean, sd = elite.mean(axis=0), elite.std(axis=0) + 0.02
    floor, searched = returns([0 * mean, mean], seeds("evaluation", 40), "evaluation").mean(axis=1)
    assert floor < searched < play(env, make_baseline("dynamic-optimal", env), 40).mean_return


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"utility": "multiplicative"}, "utility"),
        ({"grid_limit_kw": 7}, "grid_limit_kw"),
        ({"sell_discount_per_kwh": 0.001}, "sell_discount_per_kwh"),
        ({"utility_spread": 2}, "utility_spread"),
        ({"spots": 10_000}, "spots and max_stay_hours"),
        ({"spots": 60, "arrival_spread": 10}, "arrivals_per_hour"),
    ],
    ids=str,
)
def test_it_refuses_a_scenario_outside_its_conditions(keys, name):
    with pytest.raises(InputError, match=f"dynamic-optimal cannot serve.* {name}"):
        make_baseline("dynamic-optimal", made(**REFERENCE | keys))


def test_it_refuses_a_file_of_prices(tmp_path):
    path = write_entsoe(tmp_path / "june.csv", [[50.0] * 24] * 30)
    with pytest.raises(InputError, match="prices_file"):
        make_baseline("dynamic-optimal", made(**REFERENCE, prices_file=path))


def test_without_scarce_spots_it_is_myopic_and_without_any_it_earns_nothing():
    env = made(**TINY | {"spots": None})
    dynamic, myopic = (
        play(env, make_baseline(f"{n}-optimal", env), 5) for n in ("dynamic", "myopic")
    )
    assert dynamic.returns == pytest.approx(myopic.returns)
    assert value(**TINY | {"spots": 0}) == 0 < value(**TINY) < value(**TINY | {"spots": None})


def test_it_says_when_four_actions_cannot_express_the_optimum():
    # A third hour pays so well that a rate per hour which deters it deters the second too.
    keys = {"prices_per_kwh": [0, 0, -5] * 8, "arrivals_per_hour": [0.1, 0, 30] + [0] * 21}
    baseline = make_baseline("dynamic-optimal", made(**TINY | keys))
    solved = baseline.solve(1)
    assert (baseline.kind(), solved.status) == ("mechanism", "exact")
    assert solved.value < solved.bound


@pytest.mark.parametrize(
    ("keys", "name", "kind"),
    [
        (TINY, "dynamic-optimal", "optimum"),
        (REFERENCE, "dynamic-optimal", "optimum"),
        (TINY | {"observe_spots": False}, "dynamic-optimal", "oracle"),
        ({"scenario": "congested"}, "dynamic-heuristic", "mechanism"),
        *(({"scenario": s}, "myopic-optimal", "mechanism") for s in ("paper", "congested", "v2g")),
        ({"scenario": "look-ahead"}, "myopic-optimal", "mechanism"),
        ({"utility": "additive"}, "myopic-optimal", "mechanism"),
        (INDEPENDENT, "myopic-optimal", "optimum"),
        ({"scenario": "unknown-demand"}, "myopic-optimal", "oracle"),
        ({"scenario": "unknown-demand", "spots": 2}, "myopic-optimal", "mechanism"),
        ({"scenario": "unknown-demand"}, "welfare-safe", "mechanism"),
        ({"scenario": "congested"}, "clairvoyant", "mechanism"),
        (INDEPENDENT, "clairvoyant", "oracle"),
    ],
)
def test_each_says_what_its_score_means(keys, name, kind):
    assert make_baseline(name, made(**keys)).kind() == kind


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["look-ahead", "unknown-demand"])
def test_the_stored_constant_is_the_best_and_earns_its_computed_return(scenario):
    env = made(scenario=scenario)
    stored, returns = make_baseline("best-constant", env).act(), ConstantReturns(env)
    assert returns.of(stored) >= 0.9999 * returns.of(*computed_constants(env, 1, seed=1))
    earned = Episodes(env).returns(lambda seen, _: [stored] * len(seen), range(1000), "training")
    assert earned.mean() == pytest.approx(returns.of(stored), abs=3 * stats.sem(earned))


@pytest.mark.slow
def test_the_heuristic_beats_the_myopic_station_in_congested():
    env = made(scenario="congested")
    ahead, myopic = (
        play(env, make_baseline(name, env), 3).mean_return
        for name in ("dynamic-heuristic", "myopic-optimal")
    )
    assert ahead > 1.05 * myopic
    for scenario, reason in (("paper", "spots unset"), ("look-ahead", "use dynamic-optimal")):
        with pytest.raises(InputError, match=reason):
            make_baseline("dynamic-heuristic", made(scenario=scenario))


@pytest.mark.slow
def test_the_heuristic_is_near_the_optimum_just_outside_its_conditions():
    exact, near = made(scenario="look-ahead"), made(scenario="look-ahead", grid_limit_kw=100)
    best = play(exact, make_baseline("dynamic-optimal", exact), 12).mean_return
    assert play(near, make_baseline("dynamic-heuristic", near), 12).mean_return > 0.97 * best
