"""Solves and bounds every evaluation day of `thin-margins`, and stores the plans and bounds."""

import argparse

from evmarkets.baselines.bidding import stored
from evmarkets.baselines.bidding.bilevel import TASK, branch_and_bound
from evmarkets.envs.bidding.env import StationBiddingV1Env
from evmarkets.envs.core.splits import seeds

DAYS = 1600  # the task's evaluation episodes


def main() -> None:
    argparse.ArgumentParser(prog=stored.COMMAND, description=__doc__).parse_args()
    env, days, widest = StationBiddingV1Env(TASK), {}, 0.0
    for seed in seeds("evaluation", DAYS):
        env.reset(seed=seed, options={"split": "evaluation"})
        action, bound = days[stored.fingerprint(env)] = branch_and_bound(env)
        widest = max(widest, 1 - env.outcome_of(action).profit / bound)
    stored.save(days)
    print(f"{len(days):,} days, with a gap of at most {widest:.4%}")


if __name__ == "__main__":
    main()
