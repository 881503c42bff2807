"""Proves a scenario's optima from scratch, and stores them beside this file."""

import argparse

from evmarkets.baselines.reservation import stored
from evmarkets.baselines.reservation.enumeration import best_plan
from evmarkets.baselines.reservation.proof import begin, tighten
from evmarkets.baselines.reservation.search import THOROUGH, Plan, search
from evmarkets.envs.core.errors import SolverError
from evmarkets.envs.core.splits import seeds
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.prices import PriceSteps

STORED_DAYS = 2000  # the default evaluation episodes of `known-drivers`


def prove_paper(resume: bool) -> None:
    env = ReservationEnv()
    env.reset()
    day, price_steps = env.day, env.price_steps
    proof = stored.load(day, price_steps) if resume else None
    proof = proof or begin(day, price_steps, search(day, price_steps, THOROUGH))
    for _ in tighten(day, price_steps, proof):
        stored.save(day, price_steps, proof)
        print(f"\rprofit {proof.plan.profit:.6f}, bound {proof.bound:10.6f}", end="", flush=True)
    print(f"\nSaved in {stored.PATH}")


def prove_known_drivers(confirmed_days: int) -> None:
    env, plans = ReservationEnv("known-drivers"), []
    for number, seed in enumerate(seeds("evaluation", STORED_DAYS)):
        env.reset(seed=seed, options={"split": "evaluation"})
        plans.append((env.day, plan := best_plan(env.day, env.price_steps)))
        if number < confirmed_days:
            confirm(env.day, env.price_steps, plan)
        print(f"\rday {number + 1} of {STORED_DAYS}", end="", flush=True)
    stored.save_plans(env.price_steps, plans)
    print(f"\nSaved in {stored.DAYS_PATH}")


def confirm(day: ReservationDay, price_steps: PriceSteps, plan: Plan) -> None:
    """Prove an enumerated optimum again, with the MILP."""
    proof = begin(day, price_steps, plan)
    for _ in tighten(day, price_steps, proof):
        pass
    if not proof.closed or proof.plan is not plan:
        raise SolverError(f"Enumeration gives {plan.profit}, and the MILP {proof.bound}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog=stored.COMMAND, description=__doc__)
    add = parser.add_argument
    add("scenario", nargs="?", choices=("paper", "known-drivers"), default="paper")
    add("--resume", action="store_true", help="paper: go on from the file, which each step saves")
    add("--confirm", type=int, default=0, metavar="DAYS", help="known-drivers: by the MILP too")
    asked = parser.parse_args()
    if asked.scenario == "paper":
        prove_paper(asked.resume)
    else:
        prove_known_drivers(asked.confirm)


if __name__ == "__main__":
    main()
