"""How a reservation day's cost grows with its drivers, and how long plans and proofs take.

    python benchmarks/reservation.py [--days N] [--time-limit S]

Times are CPU seconds of this process. The first table plays whole days, settlement included, at
prices near the best. Sockets and expected demand grow with the drivers.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import evmarkets

ENV_ID = "evmarkets/Reservation-v0"


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return work(*arguments), time.process_time() - started


def steps_per_second(env: gym.Env, actions: list[Any]) -> float:
    def play() -> None:
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    env.reset(seed=0)
    return len(actions) / timed(play)[1]


def growth() -> None:
    rng, cartpole = np.random.default_rng(0), gym.make("CartPole-v1")
    print("| Drivers | Sockets | Served | Days/s | Share of CartPole | Plan, s |")
    print("|---|---|---|---|---|---|")
    for scale in (1, 2, 5, 10):
        keys = {"drivers": 60 * scale, "sockets": 5 * scale, "expected_demand": 10 * scale}
        env: Any = gym.make(ENV_ID, day_seed=1, **keys)
        actions = [*rng.normal([-0.1] + [0] * 6, 0.05, (5000 // scale, 7))]
        steps_per_second(env, actions[:10])  # loads the compiled code
        days = steps_per_second(env, actions)
        yardstick = steps_per_second(cartpole, [*rng.integers(2, size=50_000)])
        milp = evmarkets.make_baseline("milp", env)
        (action, _), plan_s = timed(milp.predict, env.reset()[0])
        info = env.step(action)[4]
        print(
            f"| {keys['drivers']} | {keys['sockets']} | {info['reserved'] + info['walked_in']:.0f} "
            f"| {days:,.0f} | 1/{yardstick / days:.1f} | {plan_s:.1f} |",
            flush=True,
        )


def proofs(days: int, time_limit_s: float) -> None:
    print("\n| day_seed | Played | Best found | Bound | Status | Plan, s | Proof, s |")
    print("|---|---|---|---|---|---|---|")
    for seed in range(days):  # day 0 is the stored one
        env = gym.make(ENV_ID, day_seed=seed, solve_time_limit_s=time_limit_s)
        milp: Any = evmarkets.make_baseline("milp", env)
        (action, _), plan_s = timed(milp.predict, env.reset()[0])
        played = env.step(action)[1]
        solved, proof_s = timed(milp.solve, 1)
        print(
            f"| {seed} | {played:.3f} | {solved.value:.3f} | {solved.bound:.3f} | {solved.status} "
            f"| {plan_s:.1f} | {proof_s:.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=6, help="days to prove")
    parser.add_argument("--time-limit", type=float, default=60.0, help="for each, in seconds")
    arguments = parser.parse_args()
    evmarkets.solve(ENV_ID, only="milp", drivers=3, progress=False)  # compiles the search
    growth()
    proofs(arguments.days, arguments.time_limit)


if __name__ == "__main__":
    main()
