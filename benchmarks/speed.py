"""Steps per second of each environment as a share of CartPole-v1's, and memory over a long run.

    python benchmarks/speed.py [ENV ...] [--steps N] [--set KEY=VALUE ...]

Both play uniformly random actions, drawn beforehand, through `gym.make` with resets included.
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
TARGETS = {"StationPricing": 60}
MOST_MEMORY_MB = 300
MOST_GROWTH_MB = 5


class Runner:
    def __init__(self, env: gym.Env) -> None:
        self.env = env
        env.action_space.seed(0)
        self.actions = [env.action_space.sample() for _ in range(5000)]
        env.reset(seed=0)

    def steps_per_second(self, steps: int) -> float:
        env, actions = self.env, [self.actions[i % len(self.actions)] for i in range(steps)]
        started = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (time.perf_counter() - started)


def measure(env_id: str, keys: dict[str, Any], steps: int) -> tuple[float, float, list[float]]:
    """The median speeds of the environment and of CartPole, and memory after each turn."""
    ours, cartpole = Runner(gym.make(env_id, **keys)), Runner(gym.make("CartPole-v1"))
    ours.steps_per_second(min(steps // TURNS, 1000))  # loads the compiled code
    speeds, memory_mb = [], []
    for _ in range(TURNS):
        speeds.append((ours.steps_per_second(steps // TURNS), cartpole.steps_per_second(50_000)))
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
    speed, cartpole_speed = np.median(speeds, axis=0)
    return speed, cartpole_speed, memory_mb


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*")
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    missed = False
    print("| Environment | Scenario | Steps/s | CartPole | Share | Target | Memory, MB |")
    print("|---|---|---|---|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for entry in [*map(find, arguments.envs)] or ENTRIES:
            for scenario in entry.scenarios:
                case = entry.id, {"scenario": scenario, **parse_settings(arguments.set)}
                pool.apply(measure, (*case, 1000))  # compiling takes memory, but only once
                speed, cartpole, memory_mb = pool.apply(measure, (*case, arguments.steps))
                met = (
                    speed * TARGETS[entry.name] >= cartpole
                    and max(memory_mb) < MOST_MEMORY_MB
                    and memory_mb[-1] - memory_mb[0] < MOST_GROWTH_MB
                )
                missed |= not met
                target = f"1/{TARGETS[entry.name]}{'' if met else ', MISSED'}"
                print(
                    f"| {entry.name} | {scenario} | {speed:,.0f} | {cartpole:,.0f} "
                    f"| 1/{cartpole / speed:.1f} | {target} "
                    f"| {memory_mb[0]:.0f} to {memory_mb[-1]:.0f} |",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
