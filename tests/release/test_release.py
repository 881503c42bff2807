"""What worked with release 0.3.0 still works, and gives the same numbers."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import evmarkets
from release_probes import RESUMABLE, plain, probes

STORED = Path(__file__).with_name("0.3.0")
RESULTS = json.loads((STORED / "results.json").read_text("utf-8"))
PROBES = probes(STORED / "runs")

# Gymnasium warns that an id is out of date once there is a newer version.
pytestmark = pytest.mark.filterwarnings(
    "ignore::evmarkets.InputWarning", "ignore:.*is out of date:DeprecationWarning"
)


def breaks(stored, found, place=""):
    """Where `found` departs from what was stored. It may have more keys."""
    if stored == {}:
        return
    if isinstance(stored, dict) and isinstance(found, dict):
        for name, part in stored.items():
            if name in found:
                yield from breaks(part, found[name], f"{place}/{name}")
            else:
                yield f"{place}/{name} is missing"
    elif isinstance(stored, list) and isinstance(found, list) and len(stored) == len(found):
        for index, (part, now) in enumerate(zip(stored, found, strict=True)):
            yield from breaks(part, now, f"{place}/{index}")
    elif found != (pytest.approx(stored, 1e-5, 1e-5) if isinstance(stored, float) else stored):
        yield f"{place} was {stored!r:.80}, and is {found!r:.80}"


def test_the_comparison_notices_each_kind_of_break():
    stored = {"a": [1.0, "x"], "b": {"c": {}}}
    assert not list(breaks(stored, {"a": [1.0, "x"], "b": {"c": 1, "new": 2}}))
    assert len(list(breaks(stored, {"a": [1.001, "y"], "b": {}}))) == 3
    assert len(list(breaks(stored, {"a": [1.0], "b": None}))) == 2


@pytest.mark.parametrize("name", [name for name in RESULTS if name != "entry_points"])
def test_a_program_gives_what_it_gave(name, tmp_path):
    assert list(breaks(RESULTS[name], plain(PROBES[name](tmp_path)))) == []


@pytest.mark.parametrize("env_id", RESULTS["entry_points"])
def test_a_stored_spec_makes_the_same_environment(env_id):
    single, vector = RESULTS["entry_points"][env_id]
    spec = gym.envs.registration.EnvSpec(env_id, single, vector_entry_point=vector)
    stored, present = gym.make(spec).unwrapped, gym.make(env_id).unwrapped
    assert (type(stored), stored.scenario) == (type(present), present.scenario)
    assert gym.make_vec(spec, 2).single_action_space == present.action_space


@pytest.mark.parametrize("name", RESUMABLE)
def test_a_stored_run_resumes_under_the_bare_name(name, tmp_path):
    run = shutil.copytree(STORED / "runs" / name, tmp_path / "run")
    before = json.loads((run / "run.json").read_text("utf-8"))
    evmarkets.train(name, resume=True, out=run, steps=144, progress=False)
    after = json.loads((run / "run.json").read_text("utf-8"))
    assert after["env"] == before["env"] == f"evmarkets/{name}-v0"
    assert after["curve"][: len(before["curve"])] == before["curve"]
    assert after["curve"][-1]["steps"] == 144
    assert evmarkets.score(name, run, episodes=1, progress=False)["env"] == before["env"]


def test_one_stored_run_trained_on_shared_episodes():
    record = json.loads((STORED / "runs" / "Reservation" / "run.json").read_text("utf-8"))
    assert record["agent"]["copies_per_episode"] > 1
