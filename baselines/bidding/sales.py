"""What the fleets' optimality conditions (6) leave for stations to choose.

A fleet has a marginal price. It buys all that is cheaper and nothing dearer, so home charging fills
the cheapest hours first, and no station sells above the tariff of the next hour in that order.
Given that hour, stations do best to ask that tariff and to ration sales by the share on sale.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.bidding.network import MarketNetwork
from evmarkets.envs.core.arrays import Floats


class Case(NamedTuple):
    """The plans in which a fleet stops buying within one block of energy, the marginal one.

    A block is an hour at home, or rivals' equal offers in an hour. All is per EV.
    """

    hour: int  # of the marginal block
    block_kw: float  # its size
    taken_kw: Floats  # (hours,) the blocks before it, as they count for the LMPs
    left_kwh: float  # for the seller and the marginal block
    top_offer: float  # the highest that sells
    offers: Floats  # (hours,) the mean over the seller's stations that can go so low
    most_kw: Floats  # (hours,) at those stations
    matched: bool = False  # the seller joins its rivals' block with all its power

    def shares(self, sold_kw: Floats) -> Floats:
        return sold_kw / np.where(self.most_kw > 0, self.most_kw, np.inf)


def cases(day: BiddingDay) -> list[Case]:
    """Every action of all the stations together falls into one of these, or sells nothing."""
    found, home_kw = [], np.zeros(HOURS)
    for hour in day.tariff.argsort(kind="stable").tolist():
        left_kwh = day.need_kwh - float(home_kw.sum())
        if left_kwh <= 1e-12:
            break
        offer = float(np.floor(day.tariff[hour]))
        able = day.lowest_offer <= offer
        count = able.sum(axis=1)
        mean_offer = (np.minimum(offer, day.highest_offer) * able).sum(axis=1) / count.clip(1)
        most_kw = count * day.station_kw
        found.append(Case(hour, day.home_kw, home_kw.copy(), left_kwh, offer, mean_offer, most_kw))
        home_kw[hour] = day.home_kw
    return found


def fleet_days(network: MarketNetwork, day: BiddingDay) -> list[BiddingDay]:
    """The day as each fleet meets it, with a station's power cut to the limit (3f)."""
    return [day._replace(station_kw=np.minimum(day.station_kw, most)) for most in network.limit_kw]


def shares_of_power(day: BiddingDay, fleet_day: BiddingDay, shares_of_limit: Floats) -> Floats:
    """From shares of what a station may sell to one fleet, to the action's shares."""
    return shares_of_limit * (fleet_day.station_kw / np.where(day.station_kw, day.station_kw, 1))
