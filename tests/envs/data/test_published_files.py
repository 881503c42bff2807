"""Real exports against the readings in their manifest. Set EVMARKETS_TEST_DATA to run these."""

import json
import os
from pathlib import Path

import pytest

from evmarkets.envs.data.options import ReaderOptions
from evmarkets.envs.data.prices import read_prices
from evmarkets.envs.errors import InputError

FOLDER = os.environ.get("EVMARKETS_TEST_DATA")
MANIFEST = json.loads(Path(FOLDER, "manifest.json").read_text("utf-8")) if FOLDER else []
TRUTHS = {entry["path"]: entry["ground_truth"] for entry in MANIFEST if entry["kind"] == "prices"}


@pytest.mark.parametrize("name", TRUTHS)
def test_following_the_messages_leads_to_the_right_reading(name):
    truth, path = TRUTHS[name], Path(FOLDER, name)
    if path.suffix == ".xlsx":
        with pytest.raises(InputError, match="Save the sheet as CSV"):
            read_prices(path)
        return
    answers = {
        "value_column": truth["value_column"],
        "where": truth["filter"],
        "unit": truth["unit"],
        "timezone": next(word for word in truth["time_zone"].split() if "/" in word),
    }
    options, prices = {}, None
    while prices is None:
        try:
            prices = read_prices(path, ReaderOptions.checked(options))
        except InputError as error:
            asked = [key for key in answers if f"Pass the reader option {key}" in str(error)]
            if not asked or "entsoe" in name:
                raise
            options[asked[0]] = answers.pop(asked[0])

    days = {str(day.date): day.per_mwh for day in prices.days}
    assert days[truth["date"]] == pytest.approx(truth["hourly_prices"], abs=1e-6)
    assert (min(days), max(days)) == (truth["first_day"], truth["last_day"])
    assert len(days) == truth["local_days_with_prices"]
    assert truth["priced_rows_on_irregular_days"] == {
        date: len(day) * 60 // prices.interval_minutes
        for date, day in days.items()
        if len(day) != 24
    }
    assert prices.time_column in truth["time_columns"]
    assert prices.rows == truth["rows_after_filter"]
    for key in ("unit", "value_column", "interval_minutes", "rows_without_price"):
        assert getattr(prices, key) == truth[key]
