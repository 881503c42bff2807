"""Agent settings follow what a scenario is, whatever it is called."""

import pytest

import evmarkets
from evmarkets.training.agents.config import TrainingConfig
from evmarkets.training.agents.run import Record
from evmarkets.training.task import Task
from support import EVERY_SCENARIO, random_episode, write_entsoe


@pytest.mark.parametrize(("entry", "scenario"), EVERY_SCENARIO)
def test_a_file_that_extends_a_scenario_gets_its_settings(entry, scenario, tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(f'extends = "{scenario}"')
    assert TrainingConfig.load(Task.of(entry.id, file)) == TrainingConfig.load(
        Task.of(entry.id, scenario)
    )


@pytest.mark.parametrize(("entry", "scenario"), EVERY_SCENARIO)
def test_only_a_day_that_never_changes_is_scored_on_few_episodes(entry, scenario):
    task = Task.of(entry.id, scenario)
    env = task.make_env()
    returns = {sum(step[1] for step in random_episode(env, seed)[1]) for seed in range(8)}
    assert (len(returns) > 1) == task.scenario.days_vary
    assert (TrainingConfig.load(task).evaluation_episodes >= 100) == task.scenario.days_vary


@pytest.mark.parametrize("env", ["Reservation", "StationBidding"])
def test_a_data_file_brings_the_episodes_that_varying_days_need(env, tmp_path):
    prices = write_entsoe(tmp_path / "prices.csv", [[40 + day] * 24 for day in range(10)])
    assert (
        TrainingConfig.load(Task.of(env, None, {"prices_file": prices})).evaluation_episodes >= 100
    )


def test_a_run_resumes_with_its_config_after_the_shipped_settings_change(tmp_path):
    first, same = tmp_path / "first.toml", tmp_path / "same.toml"
    same.write_text("checkpoints = 1\nppo.n_envs = 2\nppo.options.batch_size = 16")
    first.write_text(same.read_text() + "\nppo.net_arch = [3]")  # as if shipped at the time
    keys = {"out": tmp_path / "run", "progress": False}
    evmarkets.train("V2GStackelberg", steps=16, config=first, **keys)
    evmarkets.train("V2GStackelberg", steps=32, config=same, resume=True, **keys)
    same.write_text("ppo.n_envs = 4")
    with pytest.raises(evmarkets.InputError, match="another config"):
        evmarkets.train("V2GStackelberg", steps=64, config=same, resume=True, **keys)


def test_a_changed_scenario_keeps_the_settings_of_the_one_that_it_extends(tmp_path):
    like_open = Task.of("Reservation", "open").scenario.model_dump(exclude_defaults=True)
    changed, shipped = Task.of("Reservation", None, like_open), Task.of("Reservation", "open")
    assert changed.scenario == shipped.scenario
    assert TrainingConfig.load(changed).ppo != TrainingConfig.load(shipped).ppo
    as_object = Task.of("Reservation", shipped.changed({"sockets": 3}).scenario)
    assert (changed.extends, as_object.extends) == ("paper", "open")

    (tmp_path / "mine.toml").write_text('extends = "fleet"')
    keys = {"scenario": tmp_path / "mine.toml", "steps": 8, "progress": False}
    run = evmarkets.train("V2GStackelberg", out=tmp_path / "run", **keys)
    record = Record.read(run)
    assert (record.scenario_name, record.settings_from) == ("mine.toml", "fleet")
    # A run of release 0.3.0 does not say, and had the settings of the most similar scenario.
    assert record.model_copy(update={"settings_from": None}).task(run).extends == "fleet"
