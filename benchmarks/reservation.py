"""How a reservation day's cost grows with its drivers, and how long plans and proofs take.

    python benchmarks/reservation.py [--days N] [--time-limit S]

Times are CPU seconds of this process. The first table plays whole days, settlement included, at
prices near the best. Sockets and expected demand grow with the drivers.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Player, race, show_table, timed

import evmarkets

ENV_ID = "evmarkets/Reservation-v0"


def planned(**keys: Any) -> tuple[Any, tuple[Any, ...], str]:
    """The `milp` baseline, the step that its plan gives, and the seconds that planning took."""
    env = gym.make(ENV_ID, **keys)
    milp = evmarkets.make_baseline("milp", env)
    (action, _), seconds = timed(milp.predict, env.reset()[0])
    return milp, env.step(action), f"{seconds:.1f}"


def growth() -> Iterator[tuple[Any, ...]]:
    actions = [*np.random.default_rng(0).normal([-0.1] + [0] * 6, 0.05, (5000, 7))]
    for scale in (1, 2, 5, 10):
        keys = {"drivers": 60 * scale, "sockets": 5 * scale, "expected_demand": 10 * scale}
        days = race(Player(gym.make(ENV_ID, day_seed=1, **keys), actions), 1)
        _, (*_, info), plan_s = planned(day_seed=1, **keys)
        served = round(info["reserved"] + info["walked_in"])
        yield keys["drivers"], keys["sockets"], served, *days.cells(), plan_s


def proofs(days: int, time_limit_s: float) -> Iterator[tuple[Any, ...]]:
    for seed in range(days):  # day 0 is the stored one
        milp, step, plan_s = planned(day_seed=seed, solve_time_limit_s=time_limit_s)
        solved, proof_s = timed(milp.solve, 1)
        money = (f"{amount:.3f}" for amount in (step[1], solved.value, solved.bound))
        yield seed, *money, solved.status, plan_s, f"{proof_s:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=6, help="days to prove")
    parser.add_argument("--time-limit", type=float, default=60.0, help="for each, in seconds")
    arguments = parser.parse_args()
    evmarkets.solve(ENV_ID, only="milp", drivers=3, progress=False)  # compiles the search
    columns = "Drivers", "Sockets", "Served", "Days/s", "CartPole", "Share", "Plan, s"
    show_table("Reservation with more drivers", columns, growth())
    columns = "day_seed", "Played", "Best found", "Bound", "Status", "Plan, s", "Proof, s"
    show_table("Reservation proofs", columns, proofs(arguments.days, arguments.time_limit))


if __name__ == "__main__":
    main()
