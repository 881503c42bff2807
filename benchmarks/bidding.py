"""How a day's time grows with the network, and the profit and gap of `bilevel`.

    python benchmarks/bidding.py [CASE.m ...] [--days N]

Networks of 30 to 300 buses are copies of the paper's, joined in a ring. MATPOWER cases that are
named, such as case118.m and case300.m, are measured as well. The exit code is 1 if `bilevel`
misses its target for profit or gap. `speed.py` holds the targets for speed.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
from timing import Player, race, show_table, timed

import evmarkets
from evmarkets.envs.bidding.network import PAPER_BUSES, PAPER_NETWORK
from evmarkets.envs.core.scenario import read_toml

ENV_ID, UNLIMITED = "evmarkets/StationBidding-v1", "evmarkets/StationBidding-v0"
LEAST_PROFIT = {"per-bus": 55_600, "v0, paper": 73_500}
# Each case's environment and keys, and its largest gap where it has a target.
CASES: dict[str, tuple[str, dict[str, Any], float | None]] = {
    "per-bus": (ENV_ID, {"scenario": "per-bus"}, 0.015),
    "paper": (ENV_ID, {}, 0.01),
    "two-settlement, 20 days": (ENV_ID, {"scenario": "two-settlement"}, None),
    "v0, paper": (UNLIMITED, {}, 0.01),
    **{
        f"v0, {p}% penetration": (UNLIMITED, {"evs_per_mwh": 30 * p / (100 - p)}, 0.02)
        for p in (15, 20, 25)
    },
    **{f"v0, {mw} MW of solar": (UNLIMITED, {"pv_mw": mw / 4}, 0.02) for mw in (0, 320)},
    "v0, per_bus": (UNLIMITED, {"per_bus": True}, None),
    "v0, two-settlement, 20 days": (UNLIMITED, {"scenario": "two-settlement"}, None),
}


def ring_of(copies: int) -> dict[str, Any]:
    """The keys for copies of the paper's network, each with its fleets and solar."""
    one, shifts = read_toml(PAPER_NETWORK), range(0, 30 * copies, 30)
    network = {
        name: [[bus + shift, *rest] for shift in shifts for bus, *rest in one[name]]
        for name in ("loads", "generators")
    }
    network["lines"] = [[a + s, b + s, *rest] for s in shifts for a, b, *rest in one["lines"]]
    if copies > 1:
        network["lines"] += [[6 + s, 2 + (s + 30) % (30 * copies), 0.1, 65] for s in shifts]
    places = {name: [b + s for s in shifts for b in buses] for name, buses in PAPER_BUSES.items()}
    return {"network": {**one, **network}, **places}


def growth(networks: dict[str, dict[str, Any]], days: int) -> Iterator[tuple[Any, ...]]:
    for name, keys in networks.items():
        envs: Any = [gym.make(ENV_ID, scenario=s, **keys) for s in ("paper", "two-settlement")]
        firm, bidding = (race(Player(env), 1, days) for env in envs)
        market = envs[0].unwrapped
        yield name, len(market.buses), len(market.fleet_buses), *firm.cells(), bidding.cells()[0]


def bilevel(
    name: str, env_id: str, keys: dict[str, Any], most_gap: float | None
) -> tuple[Any, ...]:
    options = {"only": "bilevel", "episodes": 20, "progress": False}
    result, seconds = timed(evmarkets.solve, env_id, **options, **keys)
    solved = result["baselines"]["bilevel"]
    gap, money = solved["decisions"]["gap"], (f"{solved[end]:,.2f}" for end in ("value", "bound"))
    met = most_gap is None or gap <= most_gap
    met &= solved["value"] >= LEAST_PROFIT.get(name, 0)
    holds = "yes" if met else "MISSED"
    return name, *money, f"{gap:.5%}", solved["status"], f"{seconds:.1f}", holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--days", type=int, default=0, help="per network, or else 1 s of them")
    arguments = parser.parse_args()
    files = {path.name: {"network_file": path} for path in arguments.cases}
    rings = {f"paper × {copies}": ring_of(copies) for copies in (1, 2, 4, 10)}
    columns = "Network", "Buses", "Fleets", "Days/s", "CartPole", "Share", "Days/s, two-settlement"
    show_table("Bidding on larger networks", columns, growth(rings | files, arguments.days))
    cases = CASES | {
        name: (ENV_ID, keys, None)
        for name, keys in ({"paper × 10": rings["paper × 10"]} | files).items()
    }
    rows = [bilevel(name, *case) for name, case in cases.items()]
    show_table("`bilevel`", ("Case", "Profit", "Bound", "Gap", "Status", "Seconds", "Holds"), rows)
    return int(any("MISSED" in row for row in rows))


if __name__ == "__main__":
    sys.exit(main())
