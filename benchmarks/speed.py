"""Steps per second of each environment as a share of CartPole-v1's, and memory over a long run.

    python benchmarks/speed.py [ENV ...] [--steps N] [--vector] [--set KEY=VALUE ...]

Both play uniformly random actions, drawn beforehand, through `gym.make` with resets included.
`--vector` compares the native vector forms at 1,024 copies instead.
They take turns, so that a change in the machine's speed affects both. Each case has a process of
its own. The exit code is 1 if a target is missed.
"""

import argparse
import multiprocessing
import sys
import time
from typing import Any

import gymnasium as gym
import numpy as np
import psutil

from evmarkets.cli import parse_settings
from evmarkets.envs.registry import ENTRIES, find

TURNS = 10
# The least share of CartPole's speed, as one part in so many.
TARGETS = {
    "StationPricing": 60,
    "StationBidding": 250,
    "Reservation": 80,
    "V2GStackelberg": 4,
    "V2GContract": 4,
    "StorageOperator": 4,
    "StorageBidder": 4,
}
VECTOR_TARGET = 10
COPIES = 1024
MOST_MEMORY_MB = 300
MOST_GROWTH_MB = 5


class Runner:
    def __init__(self, env_id: str, vector: bool, **keys: Any) -> None:
        if vector and env_id != "CartPole-v1":
            keys["autoreset_mode"] = "SameStep"  # so that no step is a mere reset
        self.env = gym.make_vec(env_id, COPIES, **keys) if vector else gym.make(env_id, **keys)
        self.copies = COPIES if vector else 1
        self.env.action_space.seed(0)
        self.actions = [self.env.action_space.sample() for _ in range(20 if vector else 5000)]
        self.env.reset(seed=0)

    def steps_per_second(self, calls: int) -> float:
        env, actions = self.env, [self.actions[i % len(self.actions)] for i in range(calls)]
        single = self.copies == 1
        started = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()
        return calls * self.copies / (time.perf_counter() - started)


def measure(
    env_id: str, keys: dict[str, Any], vector: bool, calls: int
) -> tuple[float, float, list[float]]:
    """The median speeds of the environment and of CartPole, and memory after each turn."""
    ours, cartpole = Runner(env_id, vector, **keys), Runner("CartPole-v1", vector)
    ours.steps_per_second(min(calls // TURNS, 1000))  # loads the compiled code
    speeds, memory_mb = [], []
    for _ in range(TURNS):
        speed = ours.steps_per_second(calls // TURNS)
        speeds.append((speed, cartpole.steps_per_second(1000 if vector else 30_000)))
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
    speed, cartpole_speed = np.median(speeds, axis=0)
    return speed, cartpole_speed, memory_mb


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*")
    parser.add_argument("--steps", type=int, help="calls of step: 100,000, or 5,000 with --vector")
    parser.add_argument("--vector", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    vector, missed = arguments.vector, False
    calls = arguments.steps or (5000 if vector else 100_000)
    entries = [*map(find, arguments.envs)] or ENTRIES
    print("| Environment | Scenario | Steps/s | CartPole | Share | Target | Memory, MB |")
    print("|---|---|---|---|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for entry in (entry for entry in entries if entry.vector_entry_point or not vector):
            target = VECTOR_TARGET if vector else TARGETS[entry.name]
            for scenario in entry.scenarios:
                case = entry.id, {"scenario": scenario, **parse_settings(arguments.set)}, vector
                pool.apply(measure, (*case, calls // 100 + TURNS))  # compiling takes memory once
                speed, cartpole, memory_mb = pool.apply(measure, (*case, calls))
                met = (
                    speed * target >= cartpole
                    and max(memory_mb) < MOST_MEMORY_MB
                    and memory_mb[-1] - memory_mb[0] < MOST_GROWTH_MB
                )
                missed |= not met
                print(
                    f"| {entry.name} | {scenario} | {speed:,.0f} | {cartpole:,.0f} "
                    f"| 1/{cartpole / speed:.1f} | 1/{target}{'' if met else ', MISSED'} "
                    f"| {memory_mb[0]:.0f} to {memory_mb[-1]:.0f} |",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
