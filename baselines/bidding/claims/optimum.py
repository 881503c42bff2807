"""One scenario's day under `bilevel`, in the quantities that the paper reports."""

from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evmarkets.baselines.bidding.mechanisms import Bilevel, NoStations
from evmarkets.baselines.claims import Claim, Setup, number
from evmarkets.baselines.rollout import play
from evmarkets.envs.arrays import Floats
from evmarkets.envs.bidding.auction import SOLD_MW, Outcome
from evmarkets.envs.bidding.config import BiddingScenario
from evmarkets.envs.bidding.env import StationBiddingEnv

OTHER_PLAN = "The published plan, from a local solver, is not the optimum."
ONE_PRICE = (
    "Our plan sells everything at the cheapest tariff. Asking more would first let the fleets fill "
    "all of that tariff's hours at home."
)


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
        # Both are (hours, fleets, stations). Bids are NaN where purchases are firm.
        offers, _, bids = self.outcome.postings
        self.offers = np.broadcast_to(offers, self.outcome.station_mw.shape)
        self.bids = np.broadcast_to(np.nan if bids is None else bids, self.offers.shape)
        self.need_mwh = float(env.grid.evs.sum()) * env.day.need_kwh / 1000

    @cached_property
    def even_profit(self) -> float:
        """With no optimising: the cheapest tariff all day, and the same share on sale."""
        day = self.env.day
        share = day.need_kwh / max(day.station_kw.sum() * self.offers.shape[2], day.need_kwh, 1e-9)
        return self.env.outcome_of(self.env.action_for(day.tariff.min(), share)).profit


class Quantity(NamedTuple):
    value: float
    reason: str  # why it may differ from the paper's


def quantities(day: Optimum) -> dict[str, Quantity]:
    """The rows of Tables II and III."""
    totals, lmp, profit = day.accounts, day.outcome.cleared.lmp, day.solved.value
    sold_mwh, solar_mwh = totals["station_mwh"], totals["solar_mwh"]
    available_mwh = float(day.env.day.solar_mw.sum()) * len(day.env.grid.solar_bus)
    volume = (
        f"{OTHER_PLAN} Ours sells {ratio(sold_mwh, day.need_mwh):.0%} of the fleets' energy, and "
        "the paper's revenues and prices imply about 70 to 75%."
    )
    timing = f"{OTHER_PLAN} Ours puts the charging in the hours in which it costs least."
    extremes = (
        "The extremes depend on when and where fleets charge, and our plan avoids the hours that "
        f"would turn dear. With all charging at home, LMPs run from {day.without_lmp.min():z,.1f} "
        f"to {day.without_lmp.max():z,.1f}. We shed load at "
        f"{day.env.scenario.lost_load_per_mwh:,.0f}, which caps them."
    )
    sunshine = (
        "Our plan moves charging into hours with spare solar. With all charging at home, "
        f"{day.without_accounts['solar_mwh']:,.1f} of {available_mwh:,.1f} MWh are used."
    )
    return {
        "revenue, $": Quantity(totals["revenue"], volume),
        "cost, $": Quantity(totals["cost"], f"{volume} Ours also pays less per MWh."),
        "profit, $": Quantity(
            profit,
            f"{OTHER_PLAN} Even asking the cheapest tariff all day, with one share on sale, earns "
            f"${day.even_profit:z,.0f}. No plan that treats all buses alike earns more than "
            f"${day.solved.bound:z,.0f}.",
        ),
        "profit margin over cost, %": Quantity(
            100 * ratio(profit, totals["cost"]),
            f"{OTHER_PLAN} The margin follows from the two prices, and both differ.",
        ),
        "retail price, ¢/kWh": Quantity(ratio(totals["revenue"], sold_mwh) / 10, ONE_PRICE),
        "purchase price, $/MWh": Quantity(ratio(totals["cost"], sold_mwh), timing),
        "solar used, MWh": Quantity(solar_mwh, sunshine),
        "solar curtailed, %": Quantity(
            100 * (1 - solar_mwh / available_mwh) if available_mwh else 0.0, sunshine
        ),
        "highest LMP, $/MWh": Quantity(float(lmp.max()), extremes),
        "lowest LMP, $/MWh": Quantity(float(lmp.min()), extremes),
    }


def on_sale_mw(env: StationBiddingEnv, outcome: Outcome) -> Floats:
    """(hours, fleets, stations)."""
    per_ev_kw = outcome.postings.shares * env.day.station_kw[:, None, None]
    return per_ev_kw * env.grid.evs[:, None] / 1000


def printed(claim: str, published: str, computed: float, reason: str) -> Claim:
    """A number as the paper prints it, to one unit of its last digit.

    Half a unit would be too little, because the paper cuts digits off: $4,974 is 4.9k in Table II.
    """
    value = Decimal(published.replace("k", "e3"))
    unit = 10.0 ** int(value.as_tuple().exponent)
    # A bare 0 stands in rows that have one decimal.
    ours = round(float(computed), 9) + 0.0  # without a solver's dust, or a sign on 0
    return number(claim, float(value), ours, within=unit if value else 0.1, reason=reason)


def ratio(part: float, whole: float) -> float:
    return part / whole if abs(whole) > SOLD_MW else np.nan
