"""The best pricing of scarce spots under Assumption 1, where costs are independent.

The noise is the same for all contracts, so whatever the menu, all drivers with the same battery
level prefer the same contract. The station therefore picks a stay, sells that stay's best contract,
and adds Theorem 6's markup to its cost and to what the stay forgoes.
"""

from functools import cached_property, lru_cache
from math import ceil

import numpy as np

from evmarkets.baselines.pricing.spots import SpotValues
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import MenuContracts
from evmarkets.envs.pricing.drivers import Utilities, cut_normal
from evmarkets.envs.pricing.markup import LEAST_UNITS, MOST_UNITS, MarkupScale
from evmarkets.envs.pricing.menu import TIE_TOLERANCE, Menu
from evmarkets.envs.pricing.plan import Plan
from evmarkets.envs.pricing.program import StationState

# An offer has these columns for each stay: the keenest driver's surplus at marginal cost, the
# rates per hour between which drivers choose this stay, and the least markup that actions allow.
SURPLUS, LEAST_RATE, MOST_RATE, LEAST_MARKUP = range(4)
_CLEAR_LEAD = 10 * TIE_TOLERANCE  # of the stay that drivers are to choose
_QUANTILES = 4096  # of the desired energy
_V2G_BANDS = 64  # at least, since costs then change with the level


class Optimum:
    """The dynamic program of a scenario, with these mean arrivals in each hour."""

    def __init__(self, scenario: PricingScenario, rates: Floats) -> None:
        self._scenario, self._rates, self._contracts = scenario, rates, MenuContracts(scenario)
        utilities = Utilities(scenario, self._contracts)
        self._highest, self._noise = utilities.highest(), utilities.noise_width
        self._units = MarkupScale(utilities, max(map(abs, scenario.prices_per_kwh))).units
        self._plans: dict[tuple[float, ...], Plan] = {}
        self._known: dict[tuple[tuple[float, ...], int], Floats] = {}
        levels_kwh, shares = level_bands(scenario)
        self._hours = []  # each hour's distinct offers, and the share of the drivers who get each
        for hour in range(len(rates)):
            every = [self._offer(hour, level_kwh) for level_kwh in levels_kwh]
            offers, places = np.unique(every, axis=0, return_inverse=True)
            self._hours.append((offers, np.bincount(places.ravel(), shares)))
        self.values = self._solved(within_actions=True)

    @cached_property
    def bound(self) -> float:
        """The most that a day earns if each contract may have any price."""
        return max(self._solved(within_actions=False).of_a_day, self.values.of_a_day)

    def quote(self, hour: int, level_kwh: float, forgone: Floats) -> tuple[float, float, int]:
        """The constant, the rate per hour of stay, and the stay that they sell, or else 0."""
        offer = self._offer(hour, level_kwh)
        _, place, markup = _best_sale(offer, forgone, self._noise, True)
        if place < 0:
            return float(offer[:, SURPLUS].max(initial=0.0)) + self._noise, 0.0, 0
        stay, (_, least, most, _) = place + 1, offer[place].tolist()
        # Of the rates that sell this stay, take the nearest to a share of the markup by the hour.
        most = min(most, (markup - LEAST_UNITS * self._units[0]) / stay)
        rate = max(min(forgone[place] / stay, most), least)
        return markup - rate * stay, rate, stay

    def _solved(self, within_actions: bool) -> SpotValues:
        def gain(hour: int, forgone: Floats) -> Floats:
            rows = np.ascontiguousarray(forgone)
            return _mean_gains(*self._hours[hour], rows, self._noise, within_actions)

        return SpotValues(self._scenario, self._rates, gain)

    def _offer(self, hour: int, level_kwh: float) -> Floats:
        scenario = self._scenario
        prices = (scenario.prices_per_kwh * 2)[hour : hour + scenario.max_stay_hours]
        if not scenario.only_charges:
            return self._offer_at(prices, level_kwh)
        # Then the level says only which energies fit into the battery.
        room_kwh = min(int(scenario.ev_max_kwh - level_kwh), scenario.max_energy_kwh)
        if (prices, room_kwh) not in self._known:
            self._known[prices, room_kwh] = self._offer_at(prices, level_kwh)
        return self._known[prices, room_kwh]

    def _offer_at(self, prices: tuple[float, ...], level_kwh: float) -> Floats:
        if prices not in self._plans:
            # An EV costs the same at any station, so take one with nothing to plan.
            bare = self._scenario.model_copy(update={"battery_power_kw": 0.0, "spots": None})
            state = StationState(np.array(prices), np.zeros(len(prices)), bare.battery_start_kwh)
            plan = Plan.cheapest(bare, state)
            assert plan is not None
            self._plans[prices] = plan
        contracts = self._contracts
        menu = Menu([self._plans[prices]], contracts, level_kwh)
        surplus = [
            menu.best_surplus(np.where(contracts.stay_hours == s, self._highest, -np.inf), -np.inf)
            for s in contracts.axes.stays
        ]
        return _with_limits(np.array(surplus), self._units)


@lru_cache(maxsize=4)
def optimum_of(scenario: PricingScenario, rates: tuple[float, ...]) -> Optimum:
    return Optimum(scenario, np.array(rates))


def level_bands(scenario: PricingScenario) -> tuple[Floats, Floats]:
    """The middle of each band of levels on arrival, and its share of the drivers.

    The room in the battery is uniform from the desired energy up to the whole usable range.
    """
    usable_kwh = scenario.ev_max_kwh - scenario.ev_min_kwh
    least_kwh = scenario.desired_min_kwh
    # Whole kWh are edges, because each lets one more contract fit.
    per_kwh = 1 if scenario.only_charges else ceil(_V2G_BANDS / (usable_kwh - least_kwh))
    edges = np.append(
        np.arange(int(least_kwh * per_kwh), usable_kwh * per_kwh) / per_kwh, usable_kwh
    )
    normal = scenario.desired_mean_kwh, scenario.desired_sd_kwh
    limits_kwh = scenario.desired_min_kwh, scenario.desired_max_kwh
    desired = cut_normal((np.arange(_QUANTILES) + 0.5) / _QUANTILES, *normal, *limits_kwh)
    below = (np.maximum(edges[:, None] - desired, 0.0) / (usable_kwh - desired)).mean(axis=1)
    shares, edges = np.diff(below), np.maximum(edges, least_kwh)
    return (scenario.ev_max_kwh - (edges[:-1] + edges[1:]) / 2)[shares > 0], shares[shares > 0]


@kernel()
def _with_limits(surplus: Floats, units: Floats) -> Floats:
    """An offer. No rate below 0 is needed, since a longer stay never forgoes less."""
    offer = np.empty((len(surplus), 4))
    for stay in range(len(surplus)):
        least, most = 0.0, MOST_UNITS * units[2]
        for other in range(len(surplus)):
            if other != stay and min(surplus[other], surplus[stay]) > -np.inf:
                rate = (surplus[other] - surplus[stay] + _CLEAR_LEAD) / (other - stay)
                least, most = (max(least, rate), most) if other > stay else (least, min(most, rate))
        markup = LEAST_UNITS * units[0] + least * (stay + 1) if least <= most else np.inf
        offer[stay] = surplus[stay], least, most, markup
    return offer


@kernel(forceinline=True, _nrt=False, error_model="numpy")
def _best_sale(
    offer: Floats, forgone: Floats, noise: float, within_actions: bool
) -> tuple[float, int, float]:
    """The highest expected gain, the place of its stay (−1 for no sale), and its markup."""
    best = 0.0, -1, 0.0
    for stay in range(len(forgone)):
        surplus = offer[stay, SURPLUS]
        markup = max((surplus + forgone[stay]) / 2, surplus - 2 * noise)  # Theorem 6
        if within_actions:
            markup = max(markup, offer[stay, LEAST_MARKUP])
        if markup < surplus:
            gain = (markup - forgone[stay]) * (surplus - markup) / (2 * noise)
            if gain > best[0]:
                best = gain, stay, markup
    return best


@kernel()
def _mean_gains(
    offers: Floats, shares: Floats, forgone: Floats, noise: float, within_actions: bool
) -> Floats:
    gains = np.zeros(len(forgone))
    for band in range(len(shares)):
        for case in range(len(forgone)):
            gain = _best_sale(offers[band], forgone[case], noise, within_actions)[0]
            gains[case] += shares[band] * gain
    return gains
