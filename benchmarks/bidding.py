"""How a day's time grows with the network, and the time and gap of `bilevel`.

    python benchmarks/bidding.py [CASE.m ...] [--days N]

Networks of 30 to 300 buses are copies of the paper's, joined in a ring. MATPOWER cases that are
named, such as case118.m and case300.m, are measured as well. The exit code is 1 if `bilevel`
misses a target. `benchmarks/speed.py` measures the target for a day's speed.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import gymnasium as gym

import evmarkets
from evmarkets.envs.bidding.grid import PAPER_BUSES, PAPER_NETWORK
from evmarkets.envs.scenario import read_toml

ENV_ID = "evmarkets/StationBidding-v0"
LEAST_PROFIT = 73_500
MOST_SECONDS = 30
# Each case's keys, and its largest gap where it has a target.
CASES: dict[str, tuple[dict[str, Any], float | None]] = {
    "paper": ({}, 0.01),
    **{f"{p}% penetration": ({"evs_per_mwh": 30 * p / (100 - p)}, 0.02) for p in (15, 20, 25)},
    **{f"{mw} MW of solar": ({"pv_mw": mw / 4}, 0.02) for mw in (0, 320)},
    "per_bus": ({"per_bus": True}, None),
    "two-settlement, 20 days": ({"scenario": "two-settlement"}, None),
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


def seconds_per_step(env: gym.Env, steps: int) -> float:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)
    env.step(actions[0])  # loads the compiled code
    env.reset()
    started = time.perf_counter()
    for action in actions:
        if any(env.step(action)[2:4]):
            env.reset()
    return (time.perf_counter() - started) / steps


def show_growth(networks: dict[str, dict[str, Any]], days: int) -> None:
    print("| Network | Buses | Fleets | Days/s | Share of CartPole | Days/s in two-settlement |")
    print("|---|---|---|---|---|---|")
    for name, keys in networks.items():
        env = gym.make(ENV_ID, **keys)
        firm = seconds_per_step(env, days)
        cartpole = seconds_per_step(gym.make("CartPole-v1"), 20_000)
        bidding = seconds_per_step(gym.make(ENV_ID, scenario="two-settlement", **keys), days)
        market: Any = env.unwrapped
        print(
            f"| {name} | {len(market.buses)} | {len(market.fleet_buses)} | {1 / firm:,.0f} "
            f"| 1/{firm / cartpole:.0f} | {1 / bidding:,.0f} |",
            flush=True,
        )


def show_bilevel(cases: dict[str, tuple[dict[str, Any], float | None]]) -> bool:
    """Print each case, and return whether all targets are met."""
    print("| Case | Profit | Bound | Gap | Status | Seconds |\n|---|---|---|---|---|---|")
    all_met = True
    for name, (keys, most_gap) in cases.items():
        started = time.perf_counter()
        result = evmarkets.solve(ENV_ID, only="bilevel", episodes=20, progress=False, **keys)
        seconds, solved = time.perf_counter() - started, result["baselines"]["bilevel"]
        gap = solved["decisions"]["gap"]
        met = most_gap is None or gap <= most_gap
        met &= name != "paper" or (solved["value"] >= LEAST_PROFIT and seconds < MOST_SECONDS)
        all_met &= met
        print(
            f"| {name} | {solved['value']:,.2f} | {solved['bound']:,.2f} | {gap:.5%} "
            f"| {solved['status']}{'' if met else ', MISSED'} | {seconds:.1f} |",
            flush=True,
        )
    return all_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--days", type=int, default=200, help="played on each network")
    arguments = parser.parse_args()
    files = {path.name: {"network_file": path} for path in arguments.cases}
    rings = {f"paper × {copies}": ring_of(copies) for copies in (1, 2, 4, 10)}
    show_growth({**rings, **files}, arguments.days)
    print()
    return int(not show_bilevel({**CASES, **{name: (keys, None) for name, keys in files.items()}}))


if __name__ == "__main__":
    sys.exit(main())
