"""One scenario's day under `bilevel`, in the quantities that the paper reports."""

from decimal import Decimal
from typing import Any

import numpy as np

from evmarkets.baselines.bidding.mechanisms import Bilevel, NoStations
from evmarkets.baselines.claims import Claim, Setup, number
from evmarkets.baselines.rollout import play
from evmarkets.envs.bidding.config import BiddingScenario
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.bidding.render import SOLD_MW


class Optimum:
    """`accounts` and `outcome` are those of `bilevel`, and `without_…` those of `no-stations`."""

    def __init__(self, setup: Setup, **swept: Any) -> None:
        self.env = env = StationBiddingEnv(setup.scenario(BiddingScenario, **swept))
        self.without_accounts = play(env, NoStations(env), 1).accounts
        assert env.outcome is not None
        self.without_lmp = env.outcome.cleared.lmp
        self.solved = Bilevel(env).solve(1)
        self.accounts: dict[str, float] = self.solved.decisions["per_episode"]
        self.outcome = env.outcome
        self.need_mwh = float(env.grid.evs.sum()) * env.day.need_kwh / 1000
        self.solar_available_mwh = float(env.day.solar_mw.sum()) * len(env.grid.solar_bus)

    def per_mwh_sold(self, account: str) -> float:
        sold_mwh = self.accounts["station_mwh"]
        return self.accounts[account] / sold_mwh if sold_mwh > SOLD_MW else np.nan


def printed(claim: str, published: str, computed: float, reason: str) -> Claim:
    """A number as the paper prints it, to one unit of its last digit.

    Half a unit would be too little, because the paper cuts digits off: $4,974 is 4.9k in Table II.
    """
    value = Decimal(published.replace("k", "e3"))
    unit = 10.0 ** int(value.as_tuple().exponent)
    # A bare 0 stands in rows that have one decimal.
    return number(claim, float(value), computed, within=unit if value else 0.1, reason=reason)


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else np.nan
