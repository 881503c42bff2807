"""NashConv and the markets' figures, against what playing every possibility gives."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_files import write_log

import evmarkets
from evmarkets import InputError
from plain_storage import enumerated_cost, random_keys

# Two stations sell in one hour, at 183 to 190, and either can supply every EV.
ONE_HOUR = {
    "offer_ranges": [[0.915, 0.95]] * 2,
    "connected_share": [float(hour == 3) for hour in range(24)],
    "station_power_kw": 400,
    "evs_per_mwh": 0.1,
}
STATIONS = ("station_0", "station_1")
TWO_DAYS = {"season_days": 2, "first_fine_day": 2, "window_exponent": 0.6, "fine_scale": 0.02}
TWO_DAYS |= {"report_grid": 10, "missed_deadline_cost": 0.01, "ev_value": 15}
TWO_DAYS |= {"deadline_distributions": [[0.5, 0.5], [0.7, 0.3]]}


def scored(env_id, profile, **more):
    result = evmarkets.score(env_id, profile, compete=True, progress=False, **more)
    return next(iter(result["profiles"].values())) | {"notes": " ".join(result["notes"])}


def stations(profile, **more):
    return scored("StationBidding-v0", profile, **{"episodes": 1, **ONE_HOUR, **more})


@pytest.fixture(scope="module")
def market():
    return evmarkets.parallel_env("StationBidding-v0", **ONE_HOUR)


def test_stations_at_their_lowest_offer_are_in_equilibrium_and_at_the_highest_are_not(market):
    lowest, highest = (stations(market.action_for(offer)) for offer in (183, 190))
    assert (lowest["nash_conv"], lowest["status"]) == (pytest.approx(0, abs=1e-6), "exact")
    assert lowest["nash_conv_bound"] < 0.05
    assert lowest["figures"]["price_per_mwh"] == pytest.approx(183)
    assert highest["figures"]["share_of_joint_optimum"] == pytest.approx(1, abs=1e-4)
    assert highest["nash_conv"] == pytest.approx(highest["figures"]["profit"], rel=0.02)


@pytest.mark.slow
@settings(max_examples=8)
@given(*[st.tuples(st.integers(183, 190), st.sampled_from([0, 0.05, 0.15, 1]))] * 2)
def test_the_stations_nash_conv_is_that_of_brute_force(market, first, second):
    def step(actions):
        market.reset(seed=0)
        return market.step(actions)

    actions = dict(zip(STATIONS, (market.action_for(*own) for own in (first, second)), strict=True))
    _, profits, _, _, infos = step(actions)
    tried = [market.action_for(*own) for own in product(range(183, 191), [0, 0.1, 0.3, 1])]
    gains = [max(step(actions | {s: own})[1][s] for own in tried) - profits[s] for s in STATIONS]
    found = stations(actions)
    assert (found["nash_conv"], found["status"]) == (pytest.approx(sum(gains), abs=0.05), "exact")
    assert sum(gains) <= found["nash_conv_bound"]
    assert {agent: own["mean_return"] for agent, own in found["agents"].items()} == profits
    assert found["welfare"] == infos["station_0"]["welfare"]
    assert found["figures"]["owners_bill"] == infos["station_0"]["owners_bill"]


def test_a_punishment_shows_in_later_profit_and_not_in_the_one_day_gain(market):
    high, low = market.action_for(190), market.action_for(183)
    names = evmarkets.parallel_env("StationBidding-v0", repeat_days=3, **ONE_HOUR).observation_names

    def punisher(observation):
        """It asks the least for one day after its rival has undercut it."""
        seen = dict(zip(names, observation, strict=True))
        return low if seen["rival_1_offer_3"] < seen["own_offer_3"] else high

    once, war = stations(high), stations(low)
    steady, strict = (stations(each, repeat_days=3) for each in (high, punisher))
    assert strict["nash_conv"] == steady["nash_conv"] == pytest.approx(once["nash_conv"])
    assert "A one-day deviation is what is measured" in strict["notes"]
    assert "one-day" not in once["notes"]
    assert steady["figures"]["later_profit_change"] == 0
    # A deviator sells nothing on the next day. If a third follows, it then takes all at 183.
    half, all_at_low = once["figures"]["profit"] / 2, war["figures"]["profit"]
    by_day = [-half + (all_at_low - half), -half]
    assert strict["figures"]["later_profit_change"] == pytest.approx(2 * np.mean(by_day))


def test_gains_against_random_stations_are_marked_as_hindsight(market):
    found = stations({"station_0": market.action_for(190), "station_1": "random"}, episodes=3)
    assert found["status"] == "hindsight"
    assert "sees the others' draws" in found["notes"]
    assert found["agents"]["station_1"]["standard_error"] > 0


def test_stations_without_a_proof_have_no_bound_and_each_day_counts():
    keys = {"scenario": "two-settlement", "offer_ranges": [[0.4, 1.4]]}
    keys |= {"bid_ranges_per_mwh": [[8, 32]], "episodes": 2}
    found = scored("StationBidding-v0", "match-tariff", **keys)
    alone = evmarkets.score("StationBidding-v0", "match-tariff", progress=False, **keys)
    own = alone["agents"]["match-tariff"]
    assert (found["status"], found["nash_conv_bound"]) == ("lower-bound", None)
    assert found["figures"]["profit"] == pytest.approx(own["mean_return"])
    assert found["figures"]["share_of_joint_optimum"] == pytest.approx(own["score"])


@pytest.mark.slow
def test_without_fines_evs_that_all_promise_to_stay_are_in_equilibrium():
    keys = {"fine_scale": 0, "evs": 2, "report_grid": 2}
    staying = evmarkets.parallel_env("StorageBidder", **keys).report_action([0, 0, 0, 0, 1])
    found, honest = (scored("StorageBidder", each, **keys) for each in (staying, "truthful"))
    assert (found["nash_conv"], found["status"]) == (pytest.approx(0, abs=1e-9), "exact")
    assert found["nash_conv_bound"] == pytest.approx(0, abs=1e-6)
    assert found["figures"]["system_cost_over_truthful"] > 0.1
    assert honest["nash_conv"] > 1
    assert honest["figures"]["system_cost"] == pytest.approx(30 * 6.25921, abs=1e-3)


class Network:
    """A random policy whose departures depend on every entry of its observation."""

    memoryless = True

    def __init__(self, seed, slots):
        self.weights = np.random.default_rng(seed).normal(0, 3, (3 + 4 * slots, slots + 1))

    def __call__(self, observations):
        actions = np.sin(observations @ self.weights)
        actions[..., :-1] = abs(actions[..., :-1]) - 0.4
        return actions


def every_season(env, strategies):
    """The probability, the deadlines and the steps' infos of each way in which a season can go."""
    truths, days = env.scenario.distributions, env.scenario.season_days
    for drawn in product(range(env.scenario.slots), repeat=days * len(truths)):
        deadlines, steps = np.reshape(drawn, (days, -1)), []
        seen, _ = env.reset(seed=0)
        env.seasons.deadlines[:] = deadlines
        while env.agents:
            seen, *_, infos = env.step({ev: strategies[ev](seen[ev]) for ev in env.agents})
            steps.append(infos)
        yield truths[np.arange(len(truths)), deadlines].prod(), deadlines, steps


def utility(steps, ev):
    return sum(infos[ev]["revenue"] - infos[ev]["cost"] for infos in steps if ev in infos)


def best_of_every_strategy(env, strategies, ev, reports):
    """Staying out, and each report with every rule for leaving on the two days."""
    best = 0.0
    for report in reports:
        worth = np.zeros((2, 2, 2, 2))  # the first day's deadline and departure, then the second's
        for first, second in np.ndindex(2, 2):

            def planned(seen, report=report, slots=(first, second)):
                if seen[0]:
                    return env.report_action(report)
                return env.departure_action(ev, slots[round(2 * seen[1])])

            for weight, deadlines, steps in every_season(env, strategies | {ev: planned}):
                one, two = deadlines[:, env.place(ev)]
                worth[one, first, two, second] += weight * utility(steps, ev)
        best = max(best, worth.max(axis=3).sum(axis=2).max(axis=1).sum())
    return best


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "payments"), [(1, "full"), (2, "vcg")])
def test_the_evs_nash_conv_is_that_of_brute_force(seed, payments):
    keys = random_keys(seed, slots=2) | TWO_DAYS | {"payments": payments}
    env = evmarkets.parallel_env("StorageBidder", **keys)
    strategies = {ev: Network([seed, env.place(ev)], slots=2) for ev in env.possible_agents}
    found, seasons = scored("StorageBidder", strategies, **keys), [*every_season(env, strategies)]
    total = 0.0
    for ev, (early, _) in zip(strategies, keys["deadline_distributions"], strict=True):
        shares = {*np.linspace(0, 1, 11).round(9), *np.linspace(0, early, 11).round(9)}
        best = best_of_every_strategy(env, strategies, ev, [(p, 1 - p) for p in shares])
        total += best - sum(weight * utility(steps, ev) for weight, _, steps in seasons)
    assert found["nash_conv"] == pytest.approx(total, abs=1e-6)
    assert 0.01 < total <= found["nash_conv_bound"] + 1e-6


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_evs_returns_and_costs_are_the_expectations_over_every_season(seed):
    keys = random_keys(seed, slots=2) | TWO_DAYS | {"season_days": 3, "report_grid": 1}
    env = evmarkets.parallel_env("StorageBidder", **keys)
    strategies = {ev: Network([seed, env.place(ev)], slots=2) for ev in env.possible_agents}
    found, seasons = scored("StorageBidder", strategies, **keys), [*every_season(env, strategies)]

    def mean(ev, account):
        return sum(weight * infos[ev][account] for weight, _, steps in seasons for infos in steps)

    for ev, own in found["agents"].items():
        assert own["mean_return"] == pytest.approx(mean(ev, "revenue") - mean(ev, "cost"), abs=1e-6)
    cost, truths = mean("ev_0", "system_cost"), env.scenario.distributions
    honest = 3 * enumerated_cost(env.scenario, truths)
    nobody = scored("StorageBidder", "stay-out", **keys)
    late = sum(mean(ev, "missed_deadline_cost") for ev in strategies)
    assert found["figures"]["system_cost"] == pytest.approx(cost)
    assert found["figures"]["system_cost_over_truthful"] == pytest.approx(cost - honest, abs=1e-6)
    assert found["welfare"] == pytest.approx(nobody["figures"]["system_cost"] - cost - late)


@pytest.mark.slow
def test_other_ev_policies_are_simulated_beside_truthful_play_in_the_same_seasons():
    keys = {"evs": 2, "season_days": 4, "report_grid": 1, "episodes": 5}
    action = evmarkets.parallel_env("StorageBidder", evs=2).truthful_action("ev_0")
    found = scored("StorageBidder", lambda seen: action, **keys)
    assert (found["status"], found["nash_conv_bound"]) == ("simulated", None)
    assert found["figures"]["system_cost_over_truthful"] == 0
    assert found["welfare"] == pytest.approx(
        4 * 6.59317 - found["figures"]["system_cost"], abs=1e-4
    )

    def one_action(seen):
        return action

    one_action.memoryless = True
    with pytest.raises(InputError, match=r"one_action: The action has shape \(6,\)"):
        scored("StorageBidder", one_action, **keys)


@pytest.mark.slow
def test_truthful_evs_tell_the_truth_of_the_split_that_is_scored(tmp_path):
    def stays(day):
        return [(1, 3 + (day.toordinal() % 5 == 0) * 3 * n, 5) for n in range(6)]

    write_log(file := tmp_path / "log.csv", stays)
    keys = {"charging_file": file, "evs": 2, "season_days": 2, "report_grid": 1}
    assert scored("StorageBidder", "truthful", **keys)["figures"]["system_cost_over_truthful"] == 0
