"""The time that `stochastic-program` takes on Table I, with every EV's VCG payment.

    python benchmarks/storage.py

Each case is timed once, from making the environment to the result, after a solve with one EV has
loaded the compiled code. The exit code is 1 if a target is missed.
"""

import sys
import time

import gymnasium as gym

from evmarkets.baselines.base import Solved
from evmarkets.baselines.storage.operators import StochasticProgram

TARGETS_S = {4: 2, 40: 60}  # by the number of EVs


def solve(evs: int, continuous: bool) -> Solved:
    env = gym.make("evmarkets/StorageOperator-v0", evs=evs, continuous=continuous)
    return StochasticProgram(env).solve(episodes=1)


def main() -> int:
    solve(1, continuous=False)
    missed = False
    print("| EVs | Levels | Outcomes | Status | Cost | Gap or error | Seconds | CPU | Target |")
    print("|---|---|---|---|---|---|---|---|---|")
    for continuous in (False, True):
        for evs, target_s in TARGETS_S.items():
            started, cpu_started = time.perf_counter(), time.process_time()
            solved = solve(evs, continuous)
            seconds, cpu = time.perf_counter() - started, time.process_time() - cpu_started
            outcomes = solved.decisions.get("outcomes") or solved.decisions["sampled_outcomes"]
            doubt = solved.standard_error if solved.bound is None else solved.bound - solved.value
            missed |= seconds > target_s
            print(
                f"| {evs} | {'continuous' if continuous else '10 kWh'} | {outcomes:,} "
                f"| {solved.status} | {-solved.value:.5f} | {doubt:.1e} | {seconds:.2f} "
                f"| {cpu:.2f} | {target_s}{', MISSED' * (seconds > target_s)} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
