"""Each dataset against a plain reading of its file, and in each market that takes its kind."""

import csv
import gzip
import json
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

import evmarkets
from evmarkets.envs.core.registry import ENTRIES
from evmarkets.envs.data.datasets import cache
from evmarkets.envs.data.datasets.catalogue import DATASETS
from support import random_episode, real_data

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")]


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    monkeypatch.setenv("EVMARKETS_DATA", str(real_data("datasets")))
    monkeypatch.setattr(cache, "FileLock", lambda *_: pytest.fail("a download was to begin"))
    return real_data("datasets")


def takers(kind):
    return [e for e in ENTRIES if f"{kind}_file" in e.env_class().scenario_class.model_fields]


def test_the_catalogue_agrees_with_the_sources(folder):
    ours = [
        {"publisher": each.credit}
        | {key: getattr(each, key) for key in ("file", "kind", "bytes", "sha256", "url", "licence")}
        for each in DATASETS.values()
    ]
    theirs = json.loads((folder / "sources.json").read_text("utf-8"))
    assert {each["file"]: each for each in ours} == {each["file"]: each for each in theirs}


@pytest.mark.parametrize("year", [2020, 2021])
def test_german_prices_run_hour_by_hour_from_new_year_in_berlin(folder, year):
    lines = (folder / f"smard_{year}.csv").read_text("utf-8-sig").splitlines()
    header, *rows = csv.reader(lines, delimiter=";")
    column = [name.startswith("Deutschland/") for name in header].index(True)
    start, days = datetime(year - 1, 12, 31, 23, tzinfo=UTC), defaultdict(list)
    for hour, row in enumerate(rows):
        day = (start + timedelta(hours=hour)).astimezone(ZoneInfo("Europe/Berlin")).date()
        days[str(day)].append(float(row[column].replace(",", ".")))
    found = evmarkets.inspect(f"dataset:de-{year}", "prices")
    assert (found["unit"], found["timezone"], found["days"]) == ("EUR/MWh", "Europe/Berlin", days)
    # The morning's rise keeps to the local clock, so it shows a summer that is an hour off.
    for months in ((1, 2, 11, 12), (4, 5, 6, 7, 8, 9)):
        chosen = [hours for day, hours in days.items() if int(day[5:7]) in months]
        rise = np.diff(np.mean(chosen, axis=0))[:10]
        assert set(np.argsort(rise)[-2:] + 1) == {6, 7}


@pytest.mark.parametrize(("year", "hub"), [(2021, None), (2022, None), (2021, "HB_WEST")])
def test_ercot_prices_are_the_hubs_rows(folder, year, hub):
    book, days = CalamineWorkbook.from_path(folder / f"ercot_{year}.xlsx"), defaultdict(list)
    for sheet in book.sheet_names:
        for day, _, _, point, price in book.get_sheet_by_name(sheet).to_python():
            if point == (hub or "HB_HOUSTON"):
                days[str(datetime.strptime(day, "%m/%d/%Y").date())].append(price)
    options = {"where": {"Settlement Point": hub}} if hub else {}
    found = evmarkets.inspect(f"dataset:ercot-{year}", "prices", **options)
    assert (found["unit"], found["timezone"], found["days"]) == ("USD/MWh", "America/Chicago", days)
    assert len(days) == 365


@pytest.mark.parametrize("name", ["caltech-2019", "caltech-2021", "jpl-2019"])
def test_a_log_has_every_session_with_its_delivered_energy(folder, name):
    with gzip.open(folder / DATASETS[name].file, "rt") as file:
        rows = list(csv.DictReader(file))
    kwh = [float(row["delivered_energy (kWh)"]) for row in rows]
    times = [[datetime.fromisoformat(row[k]) for k in ("arrival", "departure")] for row in rows]
    found = evmarkets.inspect(f"dataset:{name}", "charging")
    assert (found["valid_rows"], found["total_kwh"]) == (len(rows), pytest.approx(sum(kwh)))
    stays = [(end - start) / timedelta(hours=1) for start, end in times]
    assert found["median_stay_hours"] == pytest.approx(np.median(stays))
    assert (found["first_day"], found["last_day"]) == (
        str(min(times)[0].date()),
        str(max(times)[0].date()),
    )
    assert found["timezone"] == "America/Los_Angeles"


def test_solar_is_one_plant_in_kw(folder):
    days = defaultdict(list)
    for row in csv.DictReader((folder / "rts_gmlc_pv_2020.csv").read_text().splitlines()):
        day = date(int(row["Year"]), int(row["Month"]), int(row["Day"]))
        days[str(day)].append(float(row["320_PV_1"]) * 1000)
    assert evmarkets.inspect("dataset:rts-solar-2020", "solar")["days"] == days
    assert len(days) == 366


@pytest.mark.parametrize(
    ("name", "entry"),
    [(name, entry) for name, dataset in DATASETS.items() for entry in takers(dataset.kind)],
    ids=lambda value: getattr(value, "short_name", value),
)
def test_every_dataset_plays_in_every_market_of_its_kind(name, entry):
    for scenario in entry.scenarios:
        env = entry.env_class()(scenario, **{f"{DATASETS[name].kind}_file": f"dataset:{name}"})
        assert_plays(env)


@pytest.mark.parametrize("entry", takers("prices"), ids=lambda entry: entry.short_name)
def test_the_texas_winter_storm_plays(entry):
    keys = {"prices_file": "dataset:ercot-2021", "prices_day": "2021-02-17"}
    for scenario in entry.scenarios:
        assert_plays(entry.env_class()(scenario, **keys))


def test_the_storm_is_played_at_its_real_prices():
    keys = {"prices_file": "dataset:ercot-2021", "prices_day": "2021-02-17"}
    env = takers("prices")[0].env_class()(**keys)
    env.reset(seed=0)
    assert 8.9 < max(env.day.prices_per_kwh) < 9.1


def assert_plays(env):
    _, steps = random_episode(env, 0)
    assert np.isfinite([step[1] for step in steps]).all()
    assert all(step[0] in env.observation_space for step in steps)
    assert steps[-1][2]
