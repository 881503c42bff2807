"""Every number in a file is used, or is in a column or a row that `inspect` names as unused."""

import json
import random
import re
import warnings
import zipfile
from datetime import date, timedelta

import gymnasium as gym
import pytest

import evmarkets
from evmarkets import display_data
from plain_files import instants, lines

MAY_13 = date(2024, 5, 13)
DAY = lines("time,price (EUR/MWh)", [f"2024-05-13 {hour:02}:00,{hour}" for hour in range(24)])


class Sheet:
    """A random file that knows the line and the column of each number, which are all distinct."""

    def __init__(self, seed):
        self.rng, self.text, self.numbers = random.Random(seed), [], []
        self.separator = self.rng.choice(",;\t")

    def row(self, cells):
        """`cells` go by header, with None for a new number."""
        written = []
        for column, cell in cells.items():
            if cell is None:
                cell = round(20 + len(self.numbers) / 16 + self.rng.random() / 32, 4)
                self.numbers.append((len(self.text) + 1, column, cell))
            written.append(str(cell))
        self.text.append(self.separator.join(written))

    def table(self, rows):
        if self.rng.random() < 0.5:
            self.row({"title": "Report", "number": None})
            self.text.append("")
        self.text.append(self.separator.join(rows[0]))
        for at, row in enumerate(rows):
            if at > 3 and self.rng.random() < 0.02:
                self.row({"comment": "# checked", "number": None})
            self.row(row)
        if self.rng.random() < 0.5:
            self.row({"footer": "Total", "number": None})


def long_prices(sheet):
    rng, rows = sheet.rng, []
    areas, minutes = rng.choice([["A"], ["A", "B"]]), rng.choice([60, 30])
    extra = dict.fromkeys(rng.sample(["Volume (MWh)", "Load", "x1"], rng.randint(0, 2)))
    starts = instants(
        rng.choice([MAY_13, date(2024, 3, 31), date(2024, 10, 27)]), minutes=minutes, days=3
    )
    for at, start in enumerate(starts[: rng.choice([None, -5])]):
        price = "" if at > 50 and rng.random() < 0.02 else None
        stamp = {"time": start.isoformat()}
        rows += [stamp | {"Area": area, "Price (EUR/MWh)": price} | extra for area in areas]
    sheet.table(rows)
    return {"where": {"Area": "A"}}


def wide_prices(sheet):
    rng = sheet.rng
    hours = rng.choice(
        [
            [str(hour) for hour in range(1, 25)],
            [str(half / 2) for half in range(48)],
            [f"{quarter / 4:g}" for quarter in range(96)],
            [f"{hour:02}-{hour + 1:02}" for hour in range(24)],
            [f"{half // 2}:{half % 2 * 30:02}" for half in range(48)],
        ]
    )
    extra = dict.fromkeys(rng.sample(["Mean", "Peak 8-20"], rng.randint(0, 2)))
    rows = [{"date": MAY_13 + timedelta(day)} | dict.fromkeys(hours) | extra for day in range(3)]
    if rng.random() < 0.5:
        rows[1][rng.choice(hours)] = ""
    sheet.table(rows)
    return {"unit": "EUR/MWh"}


def is_named(found, line, column):
    places = (place for places in found["unused_rows"].values() for place in places)
    runs = ([int(number) for number in re.findall(r"\d+", place)] for place in places)
    return column in found["unused_columns"] or any(run[0] <= line <= run[-1] for run in runs)


def inspected(sheet, path, kind, options):
    """What `inspect` gives, and the numbers that it does not name as unused."""
    path.write_text("\n".join(sheet.text) + "\n")
    found = evmarkets.inspect(path, kind, **options)
    return found, [value for *place, value in sheet.numbers if not is_named(found, *place)]


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("write", [long_prices, wide_prices])
def test_the_numbers_that_are_not_named_as_unused_are_the_prices(tmp_path, write, seed):
    sheet = Sheet(seed)
    found, rest = inspected(sheet, tmp_path / "prices.csv", "prices", write(sheet))
    count = 60 // found["interval_minutes"]
    means = [sum(rest[at : at + count]) / count for at in range(0, len(rest), count)]
    assert [price for day in found["days"].values() for price in day] == pytest.approx(means)


@pytest.mark.parametrize("seed", range(5))
def test_the_numbers_that_are_not_named_as_unused_are_the_solar_output(tmp_path, seed):
    sheet = Sheet(seed)
    extra = dict.fromkeys(sheet.rng.sample(["GHI", "Zenith angle", "Temp", "DC power (kW)"], 2))
    starts = instants(MAY_13, "UTC", days=3)[: -sheet.rng.randint(1, 9)]
    sheet.table([{"time": f"{start:%F %R}", **extra, "AC power (kW)": None} for start in starts])
    found, rest = inspected(sheet, tmp_path / "solar.csv", "solar", {})
    assert [kw for day in found["days"].values() for kw in day] == rest


@pytest.mark.parametrize("seed", range(5))
def test_the_numbers_that_are_not_named_as_unused_are_the_sessions_energy(tmp_path, seed):
    sheet = Sheet(seed)
    ends = sheet.rng.choices(["2024-05-14 09:00", "2024-05-01 09:00", ""], [6, 1, 1], k=24)
    rest = {"Energy (kWh)": None, "Fee": None, "Requested (kWh)": None}
    sheet.table(
        [{"Start": f"2024-05-13 {at:02}:10", "End": end} | rest for at, end in enumerate(ends)]
    )
    found, energies = inspected(sheet, tmp_path / "log.csv", "charging", {})
    assert (found["valid_rows"], found["total_kwh"]) == (
        len(energies),
        pytest.approx(sum(energies)),
    )


def test_unused_fields_and_records_of_json_are_named(tmp_path, capsys):
    rows = [{"time": t.isoformat(), "price": 5, "bids": [1, 2]} for t in instants(MAY_13, days=2)]
    path = tmp_path / "prices.json"
    path.write_text(json.dumps({"unit": "EUR/MWh", "about": {"mean": 5}, "rows": rows[:30]}))
    found = evmarkets.inspect(path, "prices")
    assert {"bids", "about.mean"} <= set(found["unused_columns"])
    display_data.inspected(found)
    assert "unused rows: in an incomplete day (record 25 to 30)" in capsys.readouterr().out


def test_unused_members_and_repeated_rows_are_named(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "prices.zip", "w") as archive:
        archive.writestr("a.csv", DAY + DAY.splitlines()[-1] + "\n")
        archive.writestr("b.csv", DAY)
        archive.writestr("c.xml", "<price>5</price>")
    assert evmarkets.inspect(path, "prices", where={"file": "a.csv"})["unused_rows"] == {
        "repeats an earlier row": ["file 'a.csv', line 26"],
        "in another sheet or file": ["file 'b.csv'", "file 'c.xml'"],
    }


@pytest.mark.parametrize(
    ("header", "options", "assumed"),
    [("time", {}, True), ("time", {"stamps": "start"}, False), ("start", {}, False)],
)
def test_inspect_says_when_starts_are_only_assumed(tmp_path, header, options, assumed):
    (path := tmp_path / "prices.csv").write_text(DAY.replace("time", header))
    notes = evmarkets.inspect(path, "prices", **options)["notes"]
    assert any('stamps="end"' in note for note in notes) == assumed


@pytest.mark.slow
def test_assumed_starts_and_unused_columns_are_no_cause_for_a_warning(tmp_path):
    rows = [f"{start:%F %R},40,7" for start in instants(MAY_13, days=60)]
    (path := tmp_path / "prices.csv").write_text(lines("time,price (USD/MWh),load", rows))
    with warnings.catch_warnings():
        warnings.simplefilter("error", evmarkets.InputWarning)
        gym.make("evmarkets/StationBidding-v0", prices_file=path, prices_markup_per_kwh=0.23)


def test_a_row_of_a_short_day_is_not_named_for_its_empty_hour(tmp_path):
    header, row = ([str(hour) for hour in range(24)] for _ in range(2))
    row[2] = ""
    path = tmp_path / "prices.csv"
    path.write_text(lines(",".join(["date", *header]), [",".join(["2024-03-31", *row])]))
    found = evmarkets.inspect(path, "prices", unit="EUR/MWh", timezone="Europe/Berlin")
    assert (len(found["days"]["2024-03-31"]), found["unused_rows"]) == (23, {})
