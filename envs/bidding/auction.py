"""A day of the market: stations post, fleets charge, the network clears and stations settle."""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.bidding.clearing import Cleared, clear
from evmarkets.envs.bidding.config import BiddingScenario
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.bidding.fleets import charge, charge_at_home, share_at_equal_prices
from evmarkets.envs.bidding.network import MarketNetwork
from evmarkets.envs.core.arrays import Floats

# LMPs are the duals with station load scaled down by this share. At a kink that selects the
# optimal duals at which stations pay least. It is well above the rounding of a float32 action.
EPSILON = 1e-5
SOLD_MW = 1e-4  # less is the rounding of an action


class Postings(NamedTuple):
    """Each is (hours, fleets, stations), where one fleet may stand for all."""

    offers: Floats
    shares: Floats  # of the connectable power
    bids: Floats | None  # None where purchases are firm


class Outcome(NamedTuple):
    postings: Postings
    station_mw: Floats  # (hours, fleets, stations), as are the next three
    deviation_mw: Floats
    revenue: Floats
    cost: Floats
    home_mw: Floats  # (hours, fleets)
    cleared: Cleared  # with the full load

    @property
    def profit(self) -> float:
        return float(self.revenue.sum()) - float(self.cost.sum())

    @property
    def fleet_mw(self) -> Floats:
        return self.home_mw + self.station_mw.sum(axis=2)

    def per_mwh_sold(self, money: Floats) -> Floats:
        """`revenue` or `cost` as each hour's mean price, or NaN without sales."""
        sold = self.station_mw.sum(axis=(1, 2))
        return money.sum(axis=(1, 2)) / np.where(sold > SOLD_MW, sold, np.nan)


def limit_binds(network: MarketNetwork, day: BiddingDay) -> bool:
    """Whether (3f) can restrict any sale today. If not, equal offers make fleets act alike."""
    return bool(network.limit_kw.min() < day.station_kw.max())


def on_sale_kw(network: MarketNetwork, day: BiddingDay, shares: Floats) -> Floats:
    """What one EV can buy, (hours, fleets, stations): the share of (3c), cut to the limit (3f)."""
    power_kw = shares * day.station_kw[:, None, None]
    if not limit_binds(network, day):
        return power_kw
    return np.minimum(power_kw, network.limit_kw[:, None])


def run_auction(
    scenario: BiddingScenario, network: MarketNetwork, day: BiddingDay, postings: Postings
) -> Outcome:
    station_kw, home_kw = charge(day, postings.offers, on_sale_kw(network, day, postings.shares))
    station_mw, home_mw = station_kw * network.evs[:, None] / 1000, home_kw * network.evs / 1000

    sold_mw = station_mw.sum(axis=-1)
    cleared = clear(network, day, home_mw + sold_mw, priced_mw=home_mw + (1 - EPSILON) * sold_mw)
    lmp = cleared.lmp[..., network.fleet_bus, None]
    cost, deviation_mw = station_mw * lmp, np.zeros(station_mw.shape)
    if postings.bids is not None:
        bids = np.broadcast_to(postings.bids, station_mw.shape)
        ahead = clear(network, day, home_mw, bids=((1 - EPSILON) * station_mw, bids))
        unmet_mw = ahead.unmet_bids_mw.reshape(station_mw.shape) / (1 - EPSILON)
        deviation_mw = share_at_equal_prices(unmet_mw, bids, station_mw)
        cost = (station_mw - deviation_mw) * ahead.lmp[..., network.fleet_bus, None]
        cost += deviation_mw * (lmp + scenario.deviation_charge_per_mwh)
    revenue = station_mw * postings.offers
    return Outcome(postings, station_mw, deviation_mw, revenue, cost, home_mw, cleared)


def accounts(network: MarketNetwork, day: BiddingDay, outcome: Outcome) -> dict[str, float]:
    return {name: float(total) for name, total in totals(network, day, outcome).items()}


def totals(network: MarketNetwork, day: BiddingDay, outcome: Outcome) -> dict[str, Floats]:
    """The accounts of one day, or of each of many."""
    days, cleared = day.tariff.shape[:-1], outcome.cleared

    def total(values: Floats) -> Floats:
        return values.reshape(*days, -1).sum(axis=-1)

    def at_tariff(hourly: Floats) -> Floats:
        return (day.tariff[..., None, :] @ hourly[..., None])[..., 0, 0]

    revenue, cost = total(outcome.revenue), total(outcome.cost)
    owners_bill = revenue + at_tariff(outcome.home_mw.sum(axis=-1))
    surplus = at_tariff(charge_at_home(day)) * network.evs.sum() / 1000 - owners_bill
    generation_cost = cleared.generation_mw @ network.segment_cost + network.must_run_cost
    return {
        "revenue": revenue,
        "cost": cost,
        "surplus": surplus,
        "welfare": surplus + (revenue - cost),
        "owners_bill": owners_bill,
        "generation_cost": total(generation_cost),
        "station_mwh": total(outcome.station_mw),
        "home_mwh": outcome.home_mw.sum(axis=(-2, -1)),
        "deviation_mwh": total(outcome.deviation_mw),
        "solar_mwh": total(cleared.solar_mw),
        "shed_mwh": total(cleared.shed_mw),
        "spilled_mwh": total(cleared.spilled_mw),
    }
