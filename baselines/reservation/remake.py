"""Proves the optimum of the `paper` day from scratch, and stores it beside this file.

The file is saved after every step, and `--resume` goes on from it.
"""

import argparse

from evmarkets.baselines.reservation import stored
from evmarkets.baselines.reservation.proof import begin, tighten
from evmarkets.baselines.reservation.search import THOROUGH, search
from evmarkets.envs.reservation.env import ReservationEnv


def main() -> None:
    parser = argparse.ArgumentParser(prog=stored.COMMAND, description=__doc__)
    parser.add_argument("--resume", action="store_true")
    resume = parser.parse_args().resume
    env = ReservationEnv()
    env.reset()
    day, grid = env.day, env.grid
    proof = stored.load(day, grid) if resume else None
    proof = proof or begin(day, grid, search(day, grid, THOROUGH))
    for _ in tighten(day, grid, proof):
        stored.save(day, grid, proof)
        print(f"\rprofit {proof.plan.profit:.6f}, bound {proof.bound:10.6f}", end="", flush=True)
    print(f"\nSaved in {stored.PATH}")


if __name__ == "__main__":
    main()
