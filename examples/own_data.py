"""Run the markets on your own files.

    python examples/own_data.py [PRICES CHARGING_LOG SOLAR] [--benchmark]

Without paths it makes up a month of each. `--benchmark` also trains agents, for some minutes.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import evmarkets

TAKES = {
    "StationPricing": ("prices_file", "charging_file", "solar_file"),
    "StationBidding": ("prices_file", "solar_file"),
    "Reservation": ("prices_file", "charging_file"),
    "StorageOperator": ("prices_file", "charging_file"),
    "StorageBidder": ("prices_file", "charging_file"),
}


def made_up_files(folder):
    rng = np.random.default_rng(0)
    hours = pd.date_range("2024-06-01", periods=30 * 24, freq="h")
    sun = np.maximum(np.cos((hours.hour - 12) / 4), 0) * rng.uniform(0.2, 0.8, 30).repeat(24)
    price = 60 + 2 * hours.hour - 120 * sun
    arrival = rng.choice(hours[hours.hour == 7], 600) + pd.to_timedelta(
        rng.integers(0, 360, 600), "min"
    )
    departure = arrival + pd.to_timedelta(rng.integers(30, 480, 600), "min")
    tables = {
        "prices.csv": {"time": hours, "price (EUR/MWh)": price},
        "log.csv": {"arrival": arrival, "departure": departure, "kWh": rng.uniform(3, 18, 600)},
        "solar.csv": {"time": hours, "output (kW)": sun},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / name, index=False, float_format="%.2f")
    return [folder / name for name in tables]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", nargs="*", help="prices, a charging log and solar, in that order")
parser.add_argument("--benchmark", action="store_true")
arguments = parser.parse_args()
if len(arguments.paths) not in (0, 3):
    parser.error("give all three files, or none")

with tempfile.TemporaryDirectory() as folder:
    paths = arguments.paths or made_up_files(Path(folder))
    files = dict(zip(TAKES["StationPricing"], paths, strict=True))
    for env_id, names in TAKES.items():
        # If a file is ambiguous, add its options here, as in prices_options={"unit": "EUR/MWh"}.
        keys = {name: files[name] for name in names}
        solved = evmarkets.solve(env_id, episodes=3, progress=False, **keys)
        values = (f"{name} {one['value']:,.2f}" for name, one in solved["baselines"].items())
        print(f"{env_id}: {', '.join(values)}", *solved["notes"], sep="\n  ")
        if arguments.benchmark:
            print(evmarkets.benchmark(env_id, quick=True, **keys)["report"])
