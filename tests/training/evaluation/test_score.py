"""One evaluator for every kind of agent."""

import gymnasium as gym
import numpy as np
import pytest

import evmarkets
from evmarkets import InputError

QUIET = {"episodes": 3, "progress": False, "arrivals_per_hour": 1}


def score(*agents, **keys):
    return evmarkets.score("StationPricing", *agents, **{**QUIET, **keys})


def test_every_kind_of_agent_gets_the_same_score(tmp_path, monkeypatch):
    env = gym.make("evmarkets/StationPricing-v0", arrivals_per_hour=1)
    action = env.unwrapped.action_for(1.5)

    class Bare:
        def predict(self, observation):
            return action

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            assert deterministic
            assert (state is None) == episode_start[0]
            return action, "memory"

    (tmp_path / "my_agent.py").write_text(f"def act(observation):\n    return {action.tolist()}")
    monkeypatch.chdir(tmp_path)
    of_another_env = evmarkets.make_baseline("fixed-profit", env)
    kinds = [lambda _: action, lambda _: action, Bare(), Recurrent, of_another_env]
    agents = score("fixed-profit", *kinds, "my_agent:act", f"{tmp_path}/my_agent.py:act")["agents"]
    assert len(agents) == 8
    assert 0.1 < agents["fixed-profit"]["score"] < 0.5
    assert all(result == agents["fixed-profit"] for result in agents.values())


def test_anchors_score_zero_and_one_and_cannot_be_impersonated():
    def impostor(_):
        return np.zeros(4)

    impostor.__name__ = "myopic-optimal"
    agents = score(impostor, "marginal-cost", "myopic-optimal")["agents"]
    assert [result["score"] for result in agents.values()] == [0, 0, 1]


def test_a_baseline_object_keeps_its_parameters_and_never_reads_a_stale_environment():
    env = gym.make("evmarkets/StationPricing-v0", arrivals_per_hour=1)
    baseline = evmarkets.make_baseline("fixed-profit", env)

    class Scaled(type(baseline)):
        def __init__(self, env, factor):
            super().__init__(env)
            self.factor = factor

        def markup(self, driver):
            return self.factor * super().markup(driver)

    expected = score("fixed-profit", fixed_profit=6)["agents"]["fixed-profit"]
    assert score(Scaled(env, 4))["agents"]["Scaled"] == expected
    with pytest.raises(InputError, match="another scenario"):
        score(baseline, fixed_profit=6)
    for _ in ("before a reset", "after one"):
        with pytest.raises(InputError, match="environment that it was made for"):
            score(lambda observation: baseline.predict(observation)[0])
        env.reset(seed=0)


def test_solve_and_score_agree():
    solved = evmarkets.solve("StationPricing", only="clairvoyant", **QUIET)["baselines"]
    scored = score("clairvoyant")["agents"]
    assert solved["clairvoyant"]["value"] == scored["clairvoyant"]["mean_return"]


def test_coinciding_anchors_give_regret_alone():
    result = score("fixed-profit", arrivals_per_hour=0)
    expected = {"mean_return": 0, "score": None, "interval": None, "regret": 0}
    assert result["agents"]["fixed-profit"].items() >= expected.items()
    assert "no score" in result["notes"][0]


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("myopic", "Did you mean 'myopic-optimal'"),
        ("runs/none", "no run folder"),
        ("no_such_module:act", "cannot be imported"),
        ("math:sine", "Did you mean 'sin"),
        ("math:atan2", "cannot be called with one observation"),
        ("gymnasium:Wrapper", "cannot be made without arguments"),
        ("math:pi", "must be callable"),
        (lambda _: [0.0], r"<lambda>: The action has shape \(1,\)"),
    ],
)
def test_a_bad_agent_is_named(agent, message):
    with pytest.raises(InputError, match=message):
        score(agent)


def test_a_reference_that_is_not_proved_gets_a_note():
    def notes(**keys):
        return evmarkets.score("Reservation", "fcfs", progress=False, **keys)["notes"]

    assert notes() == []
    assert "not proved optimal" in notes(drivers=8)[0]
