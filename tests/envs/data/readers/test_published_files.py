"""Real exports against the readings in their manifest. Set EVMARKETS_TEST_DATA to run these."""

import json
import os
from pathlib import Path

import pytest

import evmarkets

FOLDER = os.environ.get("EVMARKETS_TEST_DATA")
MANIFEST = json.loads(Path(FOLDER, "manifest.json").read_text("utf-8")) if FOLDER else []
TRUTHS = {entry["path"]: entry["ground_truth"] for entry in MANIFEST}
# The options that each publisher's files leave open, in the order in which they are asked for.
OPEN = {
    "entsoe": [],
    "smard": ["value_column"],
    "caiso_oasis_dam_np15": ["unit"],
    "caiso_oasis_dam_3nodes": ["where", "unit"],
    "ercot": ["where", "unit"],
    "nyiso": ["where"],
    "aemo": ["unit"],
}


def files(kind):
    return [entry["path"] for entry in MANIFEST if entry["kind"] == kind]


@pytest.mark.slow
@pytest.mark.parametrize("name", files("prices"))
def test_prices_need_only_the_options_that_the_file_leaves_open(name):
    truth, path, options = TRUTHS[name], Path(FOLDER, name), {}
    where = {key: value for key, value in (truth["filter"] or {}).items() if key != "LMP_TYPE"}
    for key in next(keys for start, keys in OPEN.items() if path.name.startswith(start)):
        with pytest.raises(evmarkets.InputError, match=f"Pass the reader option {key}") as asked:
            evmarkets.inspect(path, "prices", **options)
        options[key] = where if key == "where" else truth[key]
        choices = {"where": where.values(), "value_column": [truth["value_column"]], "unit": []}
        assert all(f'"{choice}"' in str(asked.value) for choice in choices[key])

    found = evmarkets.inspect(path, "prices", **options)
    days = found["days"]
    assert days[truth["date"]] == pytest.approx(truth["hourly_prices"], abs=1e-6)
    assert len(days) == truth["local_days_with_prices"]
    assert truth["priced_rows_on_irregular_days"] == {
        date: len(day) * 60 // found["interval_minutes"]
        for date, day in days.items()
        if len(day) != 24
    }
    assert set(truth["time_columns"]) <= set(found["time_columns"])
    assert found["rows"] == truth["rows_after_filter"]
    for key in [
        "unit",
        "value_column",
        "interval_minutes",
        "rows_without_price",
        "first_day",
        "last_day",
    ]:
        assert found[key] == truth[key]
    if truth["interval_minutes"] == 60:
        hours = [price for day in days.values() for price in day]
        assert (min(hours), max(hours)) == (truth["min_per_mwh"], truth["max_per_mwh"])
        assert sum(price < 0 for price in hours) == truth["negative_rows"]

    zone = next(word for word in truth["time_zone"].split() if "/" in word)
    assert evmarkets.inspect(path, "prices", **options, timezone=zone)["days"] == days


@pytest.mark.parametrize("name", files("charging"))
def test_charging_logs_need_no_option(name):
    truth, found = TRUTHS[name], evmarkets.inspect(Path(FOLDER, name), "charging")
    for key in ("arrival_columns", "departure_columns", "energy_column", "rows", "valid_rows"):
        assert found[key] == truth[key]
    assert found["file_unit"] == truth["energy_unit"]
    assert found["invalid_rows"] == truth["invalid_by_first_reason"]
    assert found["total_kwh"] == pytest.approx(truth["total_kwh_valid"], abs=5e-4)
    for key, decimals in (("median_stay_hours", 4), ("max_stay_hours", 2), ("max_kwh", 3)):
        assert round(found[key], decimals) == truth[key]


@pytest.mark.parametrize("name", files("solar"))
def test_solar_files_need_no_option(name):
    truth, path = TRUTHS[name], Path(FOLDER, name)
    found, per_kw = evmarkets.inspect(path, "solar"), {"W": 1000, "kW": 1}[truth["unit"]]
    for key in ("value_column", "capacity_kw", "rows"):
        assert found[key] == truth[key]
    assert found["file_unit"] == truth["unit"]
    assert found["total_kwh"] * per_kw == pytest.approx(truth["sum"])
    in_utc = evmarkets.inspect(path, "solar", timezone="UTC")["days"]
    at = "".join(filter(str.isdigit, truth["peak_at"][0]))
    peak_kw = in_utc[f"{at[:4]}-{at[4:6]}-{at[6:8]}"][int(at[8:10])]
    assert peak_kw == found["peak_kw"] == pytest.approx(truth["peak_value"] / per_kw)
