"""What the fleets' optimality conditions (6) leave for stations to choose.

A fleet has a marginal price. It buys all that is cheaper and nothing dearer, so home charging fills
the cheapest hours first, and no station sells above the tariff of the next hour in that order.
Given that hour, stations do best to ask that tariff and to ration sales by the share on sale.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.day import Day
from evmarkets.envs.bidding.network import Grid
from evmarkets.envs.core.arrays import Floats


class Case(NamedTuple):
    """The plans in which home charging stops within one hour, the marginal one. All is per EV."""

    marginal_hour: int
    home_kw: Floats  # (hours,) full in the hours that come before it, and otherwise 0
    left_kwh: float  # for stations, and for home in the marginal hour
    offer: float  # the highest that sells
    mean_offer: Floats  # (hours,) over the stations that can go so low, each within its range
    most_kw: Floats  # (hours,) at those stations

    def shares(self, sold_kw: Floats) -> Floats:
        return sold_kw / np.where(self.most_kw > 0, self.most_kw, np.inf)


def cases(day: Day) -> list[Case]:
    """Every action falls into one of these, or sells nothing."""
    found, home_kw = [], np.zeros(HOURS)
    for hour in day.tariff.argsort(kind="stable").tolist():
        left_kwh = day.need_kwh - float(home_kw.sum())
        if left_kwh <= 1e-12:
            break
        offer = float(np.floor(day.tariff[hour]))
        able = day.lowest_offer <= offer
        count = able.sum(axis=1)
        mean_offer = (np.minimum(offer, day.highest_offer) * able).sum(axis=1) / count.clip(1)
        found.append(
            Case(hour, home_kw.copy(), left_kwh, offer, mean_offer, count * day.station_kw)
        )
        home_kw[hour] = day.home_kw
    return found


def fleet_days(grid: Grid, day: Day) -> list[Day]:
    """The day as each fleet meets it, with a station's power cut to the limit (3f)."""
    return [day._replace(station_kw=np.minimum(day.station_kw, most)) for most in grid.limit_kw]


def shares_of_power(day: Day, fleet_day: Day, shares_of_limit: Floats) -> Floats:
    """From shares of what a station may sell to one fleet, to the action's shares."""
    return shares_of_limit * (fleet_day.station_kw / np.where(day.station_kw, day.station_kw, 1))
