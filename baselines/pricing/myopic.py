"""The constant markup that maximises markup × Pr(the driver's best surplus covers it).

Theorem 5 and Definition 6 take instead the highest chance that any one contract covers it. The
two chances are equal under Assumption 1. Otherwise the second can be too low.
"""

from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.env import StationPricingEnv

QUADRATURE_NODES = 128
_SEARCH_POINTS = (48, 12, 12, 12)  # evenly spaced markups, then closer ones around the best


class _Demand(NamedTuple):
    """The drivers who may be waiting, with a quadrature node for each desired energy."""

    values: Floats  # (nodes, energies): the first factor of (22)
    weights: Floats  # (nodes,)
    mean_stay_hours: float
    patience_hours: float
    overstay_cost_per_hour: float


def best_markup(
    env: StationPricingEnv,
    level_kwh: float,
    *,
    one_contract: bool = False,
    surcharges: Floats | float = 0.0,
) -> float:
    """The markup for the waiting driver, of whom only the battery level is known.

    With `one_contract` it is ζ of Definition 6, which the prices (20) use. `surcharges` count as
    part of the contracts' costs.
    """
    scenario, menu, utilities = env.scenario, env.menu(), env.utilities
    if scenario.utility == "additive":
        # Theorem 6. With uniform noise, demand falls in a line from the low end to the high end.
        highest = menu.best_surplus(utilities.highest() - surcharges)
        return max(highest / 2, highest - 2 * utilities.noise_width)

    desired_kwh, weights = desired_energy_nodes(scenario, level_kwh)
    values = utilities.energy_value(desired_kwh[:, None])
    stay_hours = scenario.preferred_stay_mean_hours, scenario.patience_hours
    demand = _Demand(values, weights, *stay_hours, scenario.overstay_cost_per_hour)
    burden = utilities.burden + surcharges
    # Costs begin as lower bounds, which overstate every markup's profit. Once the contracts
    # sold at the best markup are exact, its profit is real and no other markup can do better.
    while True:
        burdens = (menu.costs + burden).reshape(env.contracts.shape)
        markup, sold = _search(burdens, demand, one_contract)
        raised = False
        for index in np.flatnonzero(sold):
            bound = burdens.flat[index] - burden[index]
            raised |= menu.solve(int(index)) > bound + 1e-9
        if not raised:
            return markup


def desired_energy_nodes(scenario: PricingScenario, level_kwh: float) -> tuple[Floats, Floats]:
    """Midpoint nodes and weights for the desired energy, given the level on arrival.

    The level is uniform up to capacity less desired energy, so a high level means a low desire.
    """
    low = scenario.desired_min_kwh
    high = max(min(scenario.desired_max_kwh, scenario.ev_max_kwh - level_kwh), low)
    mean, sd = scenario.desired_mean_kwh, scenario.desired_sd_kwh
    mode = min(max(mean, low), high)
    low, high = max(low, mode - 6 * sd), min(high, mode + 6 * sd)
    nodes = low + (high - low) * (np.arange(QUADRATURE_NODES) + 0.5) / QUADRATURE_NODES
    log_density = -0.5 * ((nodes - mean) / sd) ** 2
    level_range = scenario.ev_max_kwh - scenario.ev_min_kwh - nodes
    weights = np.exp(log_density - log_density.max()) / level_range
    return nodes, weights / weights.sum()


@kernel()
def _offers(burdens: Floats) -> list[tuple[int, int, int]]:
    """The contracts that some driver may prefer, as (stay, energy, extra use).

    Neither extra use nor a longer stay adds value, so each counts only where it lowers the burden.
    """
    offers, lowest = [], np.full(burdens.shape[1], np.inf)
    for stay in range(burdens.shape[0]):
        for energy in range(burdens.shape[1]):
            use = int(np.argmin(burdens[stay, energy]))
            if stay == 0 or burdens[stay, energy, use] < lowest[energy] - 1e-12:
                lowest[energy] = burdens[stay, energy, use]
                offers.append((stay, energy, use))
    return offers


@kernel()
def _search(burdens: Floats, demand: _Demand, one_contract: bool) -> tuple[float, Flags]:
    """The best markup, and the contracts on which its profit rests.

    `burdens` is cost plus wear by (stay, energy, extra use). Utility rises with the preferred stay
    P, so a contract of stay s is acceptable from some P on, and that has the probability
    e^(−P / mean_stay). With outlay = burden + markup:

    - If the outlay is positive, (22) must cover it: e^(−P/τ) = (value × e^(−s/τ) − outlay) /
      (value − outlay).
    - Otherwise the driver is paid, and that must cover the overstay: P = s + outlay / its cost.
    """
    values, weights, mean_stay, tau, overstay_cost = demand
    offers = _offers(burdens)
    burden = np.array([burdens[offer] for offer in offers])
    stays = np.array([offer[0] + 1.0 for offer in offers])
    decay = np.exp(-stays / tau)
    energy = np.array([offer[1] for offer in offers])
    reach = values[-1][energy] * decay - burden  # the most that the keenest driver would add
    by_reach = np.argsort(-reach).astype(np.int32)
    worst_burden = burden + overstay_cost * stays  # for a driver who wants to leave at once
    sure = -worst_burden.min()  # up to this markup, everyone signs
    sold = np.zeros(burdens.shape, dtype=np.bool_)

    def chance_of(among: Indices, markup: float, record: bool) -> float:
        """The probability that at least one of these offers is acceptable."""
        least_stay, paying = np.inf, -1
        for offer in among:
            outlay = burden[offer] + markup
            # An outlay of 0 or less, past `sure`, means that overstaying has a cost.
            if outlay <= 0 and stays[offer] + outlay / overstay_cost < least_stay:
                least_stay, paying = stays[offer] + outlay / overstay_cost, offer
        chance, when_paid = 0.0, np.exp(-least_stay / tau)
        for node in range(len(weights)):
            best, taken = when_paid, paying
            for offer in among:
                value, outlay = values[node, energy[offer]], burden[offer] + markup
                spare = value * decay[offer] - outlay
                if outlay > 0 and spare > 0 and spare > best * (value - outlay):
                    best, taken = spare / (value - outlay), offer
            if taken >= 0:
                chance += weights[node] * best ** (tau / mean_stay)
                sold[offers[taken]] |= record
        return chance

    def profit(markup: float, record: bool) -> float:
        if markup <= sure:
            sold[offers[np.argmin(worst_burden)]] |= record
            return markup
        among = by_reach[: np.sum(reach >= markup)]
        if one_contract and len(among):
            alone = np.zeros(len(among))
            for place in range(len(among)):
                alone[place] = chance_of(among[place : place + 1], markup, False)
            among = among[np.argmax(alone) :][:1]
        return markup * chance_of(among, markup, record)

    low, high = max(sure, 0.0), reach.max()
    best_markup, best_profit = low, low
    for points in _SEARCH_POINTS:
        if high <= low:
            break
        spacing = (high - low) / points
        middles = low + spacing * (np.arange(points) + 0.5)
        profits = np.array([profit(markup, False) for markup in middles])
        middle = middles[np.argmax(profits)]
        if profits.max() > best_profit:
            best_markup, best_profit = middle, profits.max()
        low, high = max(middle - spacing, low), middle + spacing
    profit(best_markup, True)
    return best_markup, sold
