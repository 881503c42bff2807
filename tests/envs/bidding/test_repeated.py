"""The repeated game is the stations' day, played again with the offers of the day before."""

import pickle

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from own_files import write_prices
from pettingzoo.test import parallel_api_test

import evmarkets


def test_each_day_is_that_of_the_plain_game_and_a_station_sees_its_own_offers_first():
    keys = {"scenario": "two-settlement", "render_mode": "ansi"}
    env = evmarkets.parallel_env("StationBidding", repeat_days=3, **keys)
    plain, rng = evmarkets.parallel_env("StationBidding", **keys), np.random.default_rng(0)
    parallel_api_test(env)
    (seen, _), offers = env.reset(seed=1), None
    for day in range(3):
        env = pickle.loads(pickle.dumps(env))
        today, _ = plain.reset(seed=None if day else 1)
        for place, agent in enumerate(env.agents):
            assert seen[agent] in env.observation_space(agent)
            named = dict(zip(env.observation_names, seen[agent], strict=True))
            assert np.array_equal(seen[agent][:73], today[agent])
            assert named["first_day"] == (not day)
            for later, who in enumerate(["own", "rival_1", "rival_2"]):
                shown = [200 + 25 * np.sinh(named[f"{who}_offer_{hour}"]) for hour in range(24)]
                assert shown == pytest.approx(offers[(place + later) % 3] if day else [200] * 24)
        offers = rng.integers(120, 280, (3, 24)).clip(
            np.outer([0.4, 0.5, 0.6], env.single.day.tariff)
        )
        actions = dict(zip(env.agents, map(env.action_for, offers), strict=True))
        seen, rewards, ended, _, infos = env.step(actions)
        assert data_equivalence((rewards, infos), plain.step(actions)[1::3], exact=True)
        assert set(ended.values()) == {day == 2}
        assert env.render() == plain.render()


@pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")
def test_an_info_names_the_day_that_was_played_and_a_chosen_day_holds(tmp_path):
    write_prices(file := tmp_path / "prices.csv", lambda day, hour: 40 + 3 * day.day + hour)
    env = evmarkets.parallel_env("StationBidding", prices_file=file, repeat_days=4)
    actions = dict.fromkeys(env.possible_agents, np.zeros(48))

    def dates(**options):
        first = env.reset(seed=0, options=options)[1]["station_0"]["day"]
        return first, [env.step(actions)[4]["station_0"]["day"] for _ in range(4)]

    first, played = dates(split="evaluation")
    assert played[0] == first
    assert len(set(played)) > 1
    assert not any(np.datetime64(day).item().toordinal() % 5 for day in played)
    assert dates(day=first)[1] == [first] * 4
