"""What the paper says of the fleets' choices in Figure 2, tried on random actions.

Our fleets sort the offers, so these check that code and are no test of the paper.
"""

from collections.abc import Iterator

import numpy as np

from evmarkets.baselines.papers.bidding.optimum import Optimum
from evmarkets.baselines.papers.claims import Claim, Setup, self_check, statement
from evmarkets.envs.bidding.auction import SOLD_MW


def responses(day: Optimum, setup: Setup) -> Iterator[Claim]:
    env, rng, actions = day.env, np.random.default_rng(0), 20 if setup.small else 500
    cheaper_first: list[bool] = []
    home_last: list[bool] = []
    for _ in range(actions):
        # A ceiling for each action, so that some put too little on sale and others plenty.
        outcome = env.outcome_of(rng.uniform(-1, rng.uniform(-1, 1), len(env.action_names)))
        offers, on_sale = outcome.postings.offers, day.on_sale_mw(outcome)
        spare = on_sale - outcome.station_mw > SOLD_MW
        # For each station that sells, the others in that hour and at that bus which ask less.
        undercut = (outcome.station_mw > SOLD_MW)[..., None] & (
            offers[..., None, :] < offers[..., None]
        )
        cheaper_first += (~(undercut & spare[..., None, :]))[undercut].tolist()
        rivals = (outcome.home_mw > SOLD_MW)[..., None] & (offers <= env.day.tariff[:, None, None])
        home_last += (~spare)[rivals].tolist()
    for claim, published, held in (
        ("among stations", "Fleets fill the station with the lower offer first", cheaper_first),
        ("against home", "They charge at home only if stations are dearer or full", home_last),
    ):
        choice = statement(
            f"Figure 2c and d, the fleets' choice {claim}",
            published,
            f"Holds in {sum(held):,} of {len(held):,} choices under {actions} random actions",
            all(held) if held else None,
            rule="no counterexample",
            reason="" if held else "The choice never arose with these keys.",
        )
        yield self_check(choice)
