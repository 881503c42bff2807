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
    day, price_steps = env.day, env.price_steps
    proof = stored.load(day, price_steps) if resume else None
    proof = proof or begin(day, price_steps, search(day, price_steps, THOROUGH))
    for _ in tighten(day, price_steps, proof):
        stored.save(day, price_steps, proof)
        print(f"\rprofit {proof.plan.profit:.6f}, bound {proof.bound:10.6f}", end="", flush=True)
    print(f"\nSaved in {stored.PATH}")


if __name__ == "__main__":
    main()
