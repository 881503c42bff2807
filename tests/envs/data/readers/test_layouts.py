"""Small files in the layouts that publishers use. The n-th hour of each costs n."""

import gzip
import io
import json
import re
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import pytest
from openpyxl import Workbook

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.options import ReaderOptions
from evmarkets.envs.data.readers.prices import read_prices
from evmarkets.envs.data.readers.tables import load, sheets, unpack
from evmarkets.envs.data.readers.tables import records as json_records
from evmarkets.envs.data.readers.timestamps import intervals
from plain_files import instants, lines, reading

MAY_13, MAY_14 = date(2024, 5, 13), date(2024, 5, 14)
CHANGES = {
    "Europe/Berlin": (date(2024, 3, 31), date(2024, 10, 27)),
    "Europe/London": (date(2024, 3, 31), date(2024, 10, 27)),
    "America/New_York": (date(2024, 3, 10), date(2024, 11, 3)),
    "America/Los_Angeles": (date(2024, 3, 10), date(2024, 11, 3)),
}
BERLIN, LONDON, NEW_YORK, LOS_ANGELES = CHANGES
HOUR = timedelta(hours=1)


def long(header, row, minutes=60):
    """`row` gets the local start, the period's number from 1, and the price."""

    def write(day, zone):
        starts = enumerate(instants(day, zone, minutes))
        return lines(header, [row(t, at + 1, at * minutes // 60 + 1) for at, t in starts])

    return write


def wide(header, first, labels, name):
    """A row per day, where `name` gives the label of each hour's column."""

    def write(day, zone):
        prices = {name(t, at + 1): at + 1 for at, t in enumerate(instants(day, zone))}
        cells = [str(prices.get(label, "")) for label in labels]
        return lines(",".join([header, *labels]), [",".join([first.format(day), *cells])])

    return write


def utc(moment):
    return moment.astimezone(UTC)


def excel(moment):
    return (moment.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1)


def records(day, zone):
    rows = [
        {"start_timestamp": (ms := 1000 * int(t.timestamp())), "end_timestamp": ms + 3_600_000}
        | {"marketprice": at + 1, "unit": "Eur/MWh"}
        for at, t in enumerate(instants(day, zone))
    ]
    return json.dumps({"object": "list", "data": rows})


EUR = {"unit": "EUR/MWh"}
# Each case: how to write a day, its zone, and the options that the file needs.
LAYOUTS = {
    "date and time": (long("Date,Time,€/MWh", lambda t, n, p: f"{t:%F,%R},{p}", 15), BERLIN, {}),
    "date, from and to": (
        long("Datum;Anfang;Ende;€/MWh", lambda t, n, p: f"{t:%d.%m.%Y;%R};{t + HOUR:%R};{p},0"),
        BERLIN,
        {},
    ),
    "hours from 0": (long("day,hour,€/MWh", lambda t, n, p: f"{t:%F},{t.hour},{p}"), BERLIN, {}),
    "ranges of hours and a column per zone": (
        long(
            "Prices in EUR/MWh\n;Hours;SE1;DK1",
            lambda t, n, p: f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{t + HOUR:%H};7;{p}",
        ),
        BERLIN,
        {"value_column": "dk1"},
    ),
    "hour ending with a flag": (
        long(
            "DeliveryDate,HourEnding,Price,DSTFlag",
            lambda t, n, p: f"{t:%F},{t.hour + 1:02}:00,{p},{'NY'[t.fold]}",
        ),
        NEW_YORK,
        EUR,
    ),
    "hour ending with an X": (
        long(
            "Date,Hour Ending,Locational Marginal Price,Energy Component,Congestion Component",
            lambda t, n, p: f"{t:%F},{t.hour + 1:02}{'X' * t.fold},{p},3,4",
        ),
        NEW_YORK,
        EUR,
    ),
    "hour 25 in its place": (
        long("Date,HE,Price", lambda t, n, p: f"{t:%F},{25 if t.fold else t.hour + 1},{p}"),
        NEW_YORK,
        EUR,
    ),
    "hour and interval": (
        long(
            "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Price",
            lambda t, n, p: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1},{'NY'[t.fold]},{p}",
            15,
        ),
        NEW_YORK,
        EUR,
    ),
    "hour ending after the date": (
        long("Date (HE),Price", lambda t, n, p: f"{t:%F} {t.hour + 1:02},{p}"),
        NEW_YORK,
        EUR,
    ),
    "settlement periods": (
        long("SettlementDate,SettlementPeriod,Price", lambda t, n, p: f"{t:%F},{n},{p}", 30),
        LONDON,
        EUR | {"timezone": LONDON},
    ),
    "five-minute periods": (
        long("Date,Period,€/MWh", lambda t, n, p: f"{t:%F},{n},{p}", 5),
        BERLIN,
        {},
    ),
    "compact dates": (long("Data;Ora;€/MWh", lambda t, n, p: f"{t:%Y%m%d};{n};{p}"), BERLIN, {}),
    "year, month and day without a header": (
        lambda day, zone: (
            long("PRICES;", lambda t, n, p: f"{t:%Y;%m;%d};{n};9.5;{p};")(day, zone) + "*\n"
        ),
        BERLIN,
        EUR | {"value_column": "column 6"},
    ),
    "UTC beside local time": (
        long("HourUTC;HourDK;Price EUR/MWh", lambda t, n, p: f"{utc(t):%F %R};{t:%F %R};{p}"),
        BERLIN,
        {},
    ),
    "UTC beside local time, with components": (
        long(
            "datetime_beginning_utc,datetime_beginning_ept,system_energy_price_da,total_lmp_da",
            lambda t, n, p: f"{utc(t):%FT%T},{t:%FT%T},2,{p}",
        ),
        NEW_YORK,
        EUR,
    ),
    "UTC beside date and hour, with rows of components": (
        long(
            "START_GMT,OPR_DT,OPR_HR,LMP_TYPE,MW,GROUP",
            lambda t, n, p: "\n".join(
                f"{utc(t):%FT%T}-00:00,{t:%F},{n},{kind},{price},1"
                for kind, price in (("MCC", 0.5), ("LMP", p))
            ),
        ),
        LOS_ANGELES,
        EUR,
    ),
    "spreadsheet days": (long("time,€/MWh", lambda t, n, p: f"{excel(t):.5f},{p}", 15), BERLIN, {}),
    "JSON with Unix times": (records, BERLIN, {"timezone": BERLIN}),
    "columns 3A and 3B": (
        wide(
            "# Prices in EUR/MWh\nDelivery day,Baseload price",
            "{:%F},50",
            [f"Hour {hour}" for hour in (1, 2, "3A", "3B", *range(4, 25))],
            lambda t, n: f"Hour {t.hour + 1}" + ("AB"[t.fold] if t.hour == 2 else ""),
        ),
        BERLIN,
        {},
    ),
    "columns 1 to 25": (
        wide("Date", "{:%F}", [str(hour) for hour in range(1, 26)], lambda t, n: str(n)),
        BERLIN,
        EUR,
    ),
}


@pytest.fixture
def read(tmp_path):
    return reading(tmp_path, read_prices, ReaderOptions)


def assert_days(prices, days, zone=BERLIN):
    assert [day.date for day in prices.days] == days
    for day in prices.days:
        hours = [start.hour for start in instants(day.date, zone)]
        assert day.clock_hours == tuple(hours)
        assert day.per_mwh == pytest.approx(range(1, len(hours) + 1))


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_on_a_short_a_usual_and_a_long_day(read, name):
    write, zone, options = LAYOUTS[name]
    days = [CHANGES[zone][0], MAY_13, CHANGES[zone][1]]
    prices = read(zipped({str(day): write(day, zone) for day in days}), **options)
    assert_days(prices, days, zone)


@pytest.mark.parametrize("zone", [BERLIN, LONDON, NEW_YORK])
@pytest.mark.parametrize("change", [0, 1])
def test_a_clock_is_recognised_by_its_change_and_the_user_is_told(read, zone, change):
    day = CHANGES[zone][change]
    prices = read(plain(day, zone))
    assert_days(prices, [day], zone)
    assert f"doubled on {day}, when the clocks change in" in prices.notes[0]
    assert prices.timezone.endswith("North America" if zone == NEW_YORK else "Europe")


def test_a_clock_that_changes_only_once_in_two_springs_is_not_inferred(read):
    fixed = plain(date(2023, 3, 26), "UTC")
    with pytest.raises(InputError, match="looks like a clock change"):
        read(fixed + plain(CHANGES[BERLIN][0]))


def test_marked_hours_may_come_in_any_order(read):
    day = CHANGES[NEW_YORK][1]
    header, *rows = LAYOUTS["hour ending with a flag"][0](day, NEW_YORK).splitlines()
    assert_days(read(lines(header, rows[::-1]), **EUR), [day], NEW_YORK)


def test_nodes_known_by_their_numbers_are_offered(read):
    text = long("time,node_id,€/MWh", lambda t, n, p: f"{t},7,{p}\n{t},8,99")(MAY_13, BERLIN)
    with pytest.raises(InputError, match=re.escape('where={node_id="7"}. node_id is one of')):
        read(text)
    assert_days(read(text, where={"node_id": 7}), [MAY_13])


def test_a_zone_name_that_is_not_followed_is_pointed_out(read):
    prices = read("All hours are EST\n" + plain(), timezone="America/Chicago")
    assert "EST may or may not include summer time" in prices.notes[0]


def test_ends_in_a_column_of_their_own_are_not_taken_for_starts(read):
    text = long("Date,Time,€/MWh", lambda t, n, p: f"{t + HOUR:%F,%R},{p}")(MAY_13, BERLIN)
    with pytest.raises(InputError, match='stamps="end"'):
        read(text)
    assert_days(read(text, stamps="end"), [MAY_13])
    assert_days(read(text.replace("Time", "Period End")), [MAY_13])


def test_hour_25_on_a_usual_day_is_refused(read):
    text = lines("Date,Hour,€/MWh", [f"{MAY_13},{hour},5" for hour in range(1, 26)])
    for options in ({}, {"timezone": BERLIN}):
        with pytest.raises(InputError, match="line 26: '25' in 'Hour' lies outside its day"):
            read(text, **options)


def test_half_a_day_of_half_hours_is_not_a_day_of_hours(read):
    write = LAYOUTS["settlement periods"][0]
    half = lines("", write(MAY_14, LONDON).splitlines()[1:25])
    prices = read(write(MAY_13, LONDON) + half, **EUR)
    assert (len(prices.days), prices.incomplete_days) == (1, (MAY_14,))


def test_hours_that_end_with_midnight_under_the_same_date(read):
    write = long("Date,Hour Ending,€/MWh", lambda t, n, p: f"{t:%F},{t + HOUR:%R},{p}")
    assert_days(read(write(MAY_13, BERLIN) + write(MAY_14, BERLIN)), [MAY_13, MAY_14])


def test_a_column_per_hour_with_the_date_in_the_title(read):
    def day_file(day):
        hours = ",".join(map(str, range(1, 25)))
        header = "Node,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
        rows = [f"A,LMP,{hours}", "A,MCC" + ",0" * 24, "B,LMP" + ",9" * 24]
        return lines(f"Day-ahead prices\n{day:%m/%d/%Y}\n\n{header}", rows)

    archive = zipped({str(day): day_file(day) for day in (MAY_13, MAY_14)})
    with pytest.raises(InputError, match=re.escape('where={Node="A"}. Node is one of: "A", "B"')):
        read(archive, **EUR)
    assert_days(read(archive, where={"node": "a"}, **EUR), [MAY_13, MAY_14])


def test_an_empty_cell_in_a_row_per_day_leaves_that_day_out(read):
    write = wide("Date", "{:%F}", [f"{hour:02}:00" for hour in range(24)], lambda t, n: f"{t:%R}")
    prices = read(write(MAY_13, BERLIN) + write(MAY_14, BERLIN).replace(",7,", ",,"), **EUR)
    assert_days(prices, [MAY_13])
    assert (prices.incomplete_days, prices.rows_without_price) == ((MAY_14,), 1)


def plain(day=MAY_13, zone=BERLIN):
    return long("time,price (EUR/MWh)", lambda t, n, p: f"{t:%F %R},{p}")(day, zone)


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(contents, stray=None):
    book = Workbook()
    book.remove(book.active)
    for name, rows in contents.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if stray:
        sheet[stray] = 1
    book.save(data := io.BytesIO())
    return data.getvalue()


def sheet(day=MAY_13, stamp=lambda t: [t], names=("time",)):
    starts = [datetime.combine(day, time(hour)) for hour in range(24)]
    return [[*names, "price (EUR/MWh)"], *([*stamp(t), t.hour + 1.0] for t in starts)]


CONTAINERS = {
    "gzip": lambda: gzip.compress(plain().encode("utf-16")),
    "zip with other files": lambda: zipped(
        {"a/": "", "a/p.csv": plain(), "__MACOSX/._p.csv": "\0", "terms.pdf": "%PDF", "x.txt": "Hi"}
    ),
    "gzip in zip in zip": lambda: zipped({"y.zip": zipped({"p": gzip.compress(plain().encode())})}),
    "workbook": lambda: workbook({"Empty": [], "Notes": [["Read me"]], "Data": sheet()}),
    "zipped workbook": lambda: zipped({"p.xlsx": workbook({"Data": [[], ["Title"], *sheet()]})}),
    "serial dates": lambda: workbook({"Data": sheet(stamp=lambda t: [excel(t)])}),
    "date and time cells": lambda: workbook(
        {"Data": sheet(stamp=lambda t: [t.date(), t.time()], names=("Date", "Time"))}
    ),
    "24:00 as a length of time": lambda: workbook(
        {"Data": sheet(stamp=lambda t: [t.date(), (t.hour + 1) * HOUR], names=("Date", "Time"))}
    ),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_reads_alike(read, name):
    assert_days(read(CONTAINERS[name]()), [MAY_13])


def test_sheets_are_joined_and_the_user_is_told(read):
    prices = read(workbook({"B": sheet(MAY_14), "A": sheet(), "Notes": [["Read me"]]}))
    assert_days(prices, [MAY_13, MAY_14])
    assert prices.notes == (
        'Joined 2 sheets: "B", "A".',
        'Left out, as no table was found there: "Notes".',
    )


@pytest.mark.parametrize("names", [("time",), ("start",)], ids=["same times", "other columns"])
def test_sheets_that_do_not_continue_each_other_ask_which(read, names):
    other = [[*names, "price (EUR/MWh)"], *([t, 99] for t, _ in sheet()[1:])]
    data = workbook({"North": other, "South": sheet()})
    with pytest.raises(InputError, match=re.escape('where={sheet="North"}')):
        read(data)
    assert_days(read(data, where={"sheet": "south"}), [MAY_13])


REFUSED = {
    "b.csv', line 5: 'x'": lambda: zipped(
        {"a.csv": plain(), "b.csv": plain(MAY_14).replace(",4\n", ",x\n")}
    ),
    "sheet 'B', line 28: 'x'": lambda: workbook(
        {"B": [[], [], *sheet(), [datetime(2024, 5, 14), "x"]]}
    ),
    "different units": lambda: zipped(
        {
            code: f"In {code}/MWh\n" + plain(day).replace(" (EUR/MWh)", "")
            for code, day in (("EUR", MAY_13), ("NOK", MAY_14))
        }
    ),
    "damaged or cut off": lambda: gzip.compress(plain().encode())[:-20],
    "archive is damaged": lambda: zipped({"a.csv": plain()})[:-20],
    "JSON is damaged or cut off": lambda: records(MAY_13, BERLIN)[:-20],
    "holds no list of records": lambda: '{"time": [1, 2], "price": [3]}',
    "holds no table": lambda: zipped({}),
    "workbook is damaged": lambda: zipped({"xl/workbook.xml": "<"}),
    "nested more than 3 deep": lambda: zipped(
        {"a": zipped({"b": zipped({"c": zipped({"d": ""})})})}
    ),
    "spans 1,000,000 rows and 702 columns": lambda: workbook({"A": sheet()}, stray="ZZ1000000"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_container_is_refused_with_its_cause(read, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(REFUSED[message]())


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        (unpack, "MAX_BYTES", lambda: plain() * 100),
        (unpack, "MAX_BYTES", lambda: gzip.compress(plain().encode() * 100)),
        (unpack, "MAX_BYTES", lambda: gzip.compress(plain().encode()) * 25),
        (unpack, "MAX_BYTES", lambda: zipped({name: plain() * 15 for name in "ab"})),
        (unpack, "MAX_BYTES", lambda: workbook({"A": sheet()})),
        (sheets, "MAX_SHEET_ROWS", lambda: workbook({"A": sheet()}, stray="A10001")),
        (json_records, "MAX_JSON_VALUES", lambda: '[{"a": [' + "[]," * 5000 + "1]}]"),
        (load, "MAX_KEPT_CELLS", lambda: plain() * 201),
        (load, "MAX_CELLS", lambda: plain() * 201),
        (load, "MAX_LINE_BYTES", lambda: plain() + "x" * 10_001 + "\n"),
        (intervals, "MAX_INTERVALS", lambda: plain() * 420),
        (unpack, "MAX_BYTES", lambda: ("€\n" * 4000).encode("cp1252")),
        (json_records, "MAX_JSON_BYTES", lambda: records(MAY_13, BERLIN) + " " * 10_000),
        (load, "MAX_LINES", lambda: plain() + "\n" * 10_000),
    ],
)
def test_the_limits_cover_what_is_unpacked(read, monkeypatch, module, limit, content):
    monkeypatch.setattr(module, limit, 10_000)
    with pytest.raises(InputError, match=r"limit (is|of) 10,000"):
        read(content())


def test_a_shared_text_counts_for_each_cell_that_shows_it(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_WORKBOOK_BYTES", 100_000)
    with zipfile.ZipFile(io.BytesIO(workbook({"A": sheet()}))) as book:
        members = {name: book.read(name) for name in book.namelist()}
    members["xl/sharedStrings.xml"] = f"<sst><si><t>{'x' * 5000}</t></si></sst>"
    members["xl/worksheets/sheet1.xml"] = '<c t="s"><v>0</v></c>' * 20
    with pytest.raises(InputError, match="bytes, and the limit is 100,000"):
        read(zipped(members))
