"""Times the readers on large files that it writes first: python benchmarks/readers.py [NAME...]

Each file is read in a fresh process. Times are CPU seconds and include importing the readers.
Memory is the peak of that process. Writing the workbooks needs openpyxl.
"""

import csv
import gzip
import io
import json
import multiprocessing
import re
import resource
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from pathlib import Path
from random import Random
from typing import Any
from zoneinfo import ZoneInfo

QUARTERS = 3653 * 96  # 2015 to 2024
SESSIONS = 1_000_000
PRICE_HEADER = ("MTU (CET/CEST)", "Area", "Sequence", "Day-ahead Price (EUR/MWh)")
LOG_HEADER = (
    "Session,Station,Address,City,Postcode,Start Time,Start Time Zone,End Time,End Time Zone,"
    "Total Duration,Charging Time,Energy (kWh),CO2 Saved (kg),Fee,Port Type,User"
)


def price_rows() -> Iterator[tuple[str, str, str, float]]:
    """Ten years of quarter hours, laid out as the ENTSO-E Transparency Platform does."""
    random, zone = Random(0), ZoneInfo("Europe/Berlin")
    first = datetime(2015, 1, 1, tzinfo=zone).astimezone(UTC)
    times = (first + timedelta(minutes=15 * at) for at in range(QUARTERS + 1))
    labels = (f"{moment.astimezone(zone):%d/%m/%Y %H:%M:%S}" for moment in times)
    for start, end in pairwise(labels):
        yield f"{start} - {end}", "BZN|AT", "Without Sequence", round(random.gauss(80, 60), 2)


def price_text(rows: Any) -> str:
    return "".join('"{}","{}","{}","{}"\n'.format(*row) for row in (PRICE_HEADER, *rows))


def write_csv(path: Path) -> None:
    path.write_text(price_text(price_rows()))


def write_gzip(path: Path) -> None:
    path.write_bytes(gzip.compress(price_text(price_rows()).encode(), 1))


def write_zip(path: Path) -> None:
    """A member for each day."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for at, (_, rows) in enumerate(groupby(price_rows(), lambda row: row[0][:10])):
            archive.writestr(f"{at:04}.csv", price_text(rows))


def write_workbook(path: Path) -> None:
    from openpyxl import Workbook

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet()
    for row in (PRICE_HEADER, *price_rows()):
        sheet.append(row)
    workbook.save(path)


def write_log(path: Path) -> None:
    random, first = Random(0), datetime(2015, 1, 1)
    with path.open("w", newline="") as file:
        file.write(LOG_HEADER + "\n")
        writer = csv.writer(file)
        for at in range(SESSIONS):
            came = first + timedelta(seconds=random.randrange(3653 * 86_400))
            stay, kwh = timedelta(seconds=random.randrange(86_400)), 40 * random.random()
            place = (f"CITY / GARAGE {at % 500}", f"{at % 500} Main Street, Level 2", "Town", 12345)
            times = (came, "MST", came + stay, "MST", stay, stay // 2)
            amounts = (f"{kwh:.3f}", f"{0.4 * kwh:.3f}", f"{0.3 * kwh:.2f}")
            writer.writerow((at, *place, *times, *amounts, "Level 2", at * 7919 % 100_003))


def write_log_workbook(path: Path) -> None:
    """Four columns, of which two hold times. Writes the sheet's XML, as openpyxl takes minutes."""
    from openpyxl import Workbook

    workbook, template = Workbook(), io.BytesIO()
    workbook.active.append(("Start", "End", "Energy (kWh)", "Session"))
    workbook.active.append([datetime(2015, 1, 1)])  # Makes style 1 that of times.
    workbook.save(template)
    row = (
        '<row r="{0}"><c r="A{0}" s="1"><v>{1:.10f}</v></c><c r="B{0}" s="1"><v>{2:.10f}</v></c>'
        '<c r="C{0}"><v>{3}</v></c><c r="D{0}"><v>{0}</v></c></row>'
    )
    days = (42_005 + at * 631 / 86_400 for at in range(SESSIONS // 2))
    rows = "".join(
        row.format(at, day, day + at % 600 / 1440, at % 4000 / 100)
        for at, day in enumerate(days, 2)
    )
    with zipfile.ZipFile(template) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, re.sub('<row r="2".*</row>', lambda _: rows, text), compresslevel=1)


def write_json(path: Path) -> None:
    def record(at: int) -> str:
        came = datetime(2015, 1, 1, tzinfo=UTC) + timedelta(minutes=5 * at)
        left = came + timedelta(minutes=at % 600)
        fields = {"connectionTime": came.isoformat(), "disconnectTime": left.isoformat()}
        return json.dumps(fields | {"kWhDelivered": at % 4000 / 100, "timezone": "Europe/Oslo"})

    path.write_text(f'{{"_items": [{",".join(map(record, range(SESSIONS)))}]}}')


FILES: dict[str, Callable[[Path], None]] = {
    "prices.csv": write_csv,
    "prices.csv.gz": write_gzip,
    "prices.zip": write_zip,
    "prices.xlsx": write_workbook,
    "log.csv": write_log,
    "log.xlsx": write_log_workbook,
    "log.json": write_json,
}


def measure(path: Path) -> str:
    from evmarkets.envs.data.readers.charging import read_charging
    from evmarkets.envs.data.readers.prices import read_prices

    read = read_charging if path.name.startswith("log") else read_prices
    rows = read(path).rows
    seconds = time.process_time()
    read(path)
    again_ms = 1000 * (time.process_time() - seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    size_mb = path.stat().st_size / 1e6
    return (
        f"| `{path.name}` | {rows:,} | {size_mb:.0f} | {seconds:.1f} | {peak_mb:.0f} "
        f"| {again_ms:.1f} |"
    )


def in_fresh_process(job: Callable[[Path], Any], path: Path) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, path).result()


if __name__ == "__main__":
    print("| File | Rows | MB | CPU seconds | Peak MB | Second read, ms |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or FILES:
            # A child inherits its parent's peak, so the parent writes nothing itself.
            in_fresh_process(FILES[name], Path(folder, name))
            print(in_fresh_process(measure, Path(folder, name)), flush=True)
