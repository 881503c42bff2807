"""The constant markup that maximises markup × Pr(the driver's best surplus covers it).

That is Theorem 5, corrected: the maximum over contracts belongs inside the probability.
"""

import numpy as np
from numba import njit

from evmarkets.envs.arrays import Flags, Floats
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.env import StationPricingEnv

QUADRATURE_NODES = 128
_SEARCH_POINTS = (48, 12, 12, 12)  # a grid of markups, then finer ones around its best


def best_markup(env: StationPricingEnv, level_kwh: float) -> float:
    """The markup for the waiting driver, of whom only the battery level is known."""
    menu, utilities = env.menu(), env.utilities
    if env.scenario.utility == "additive":
        # Theorem 6. With uniform noise, demand falls in a line from the low end to the high end.
        highest = menu.best_surplus(utilities.highest())
        return max(highest / 2, highest - 2 * utilities.noise_width)

    desired_kwh, weights = desired_energy_nodes(env.scenario, level_kwh)
    values = utilities.energy_value(desired_kwh[:, None])
    # Costs begin as lower bounds, which overstate every markup's profit. Once the contracts
    # sold at the best markup are exact, its profit is real and no other markup can do better.
    while True:
        burdens = (menu.costs + utilities.burden).reshape(env.grid.shape)
        markup, sold = _search(burdens, values, weights, env.scenario.preferred_stay_mean_hours)
        raised = False
        for index in np.flatnonzero(sold):
            bound = burdens.flat[index] - utilities.burden[index]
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


@njit(cache=True)
def _search(
    burdens: Floats, values: Floats, weights: Floats, mean_stay: float
) -> tuple[float, Flags]:
    """The best markup, and the contracts on which its profit rests.

    `burdens` is cost plus wear by (stay, energy, extra use), and `values` the energy's value by
    (node, energy). A driver with preferred stay P signs if value × (e^(P−s) − 1) / (e^P − 1)
    covers burden + markup. Solved for P, that has the probability
    ((value × e^−s − burden − markup) / (value − burden − markup)) ^ (1 / mean_stay).
    """
    # Extra use adds no value, so only its cheapest amount matters for each stay and energy.
    offers = [
        (stay, energy, np.argmin(burdens[stay, energy]))
        for stay in range(burdens.shape[0])
        for energy in range(burdens.shape[1])
    ]
    burden = np.array([burdens[offer] for offer in offers])
    decay = np.array([np.exp(-(offer[0] + 1.0)) for offer in offers])
    energy = np.array([offer[1] for offer in offers])
    reach = values[-1][energy] * decay - burden  # the most that the keenest driver would add
    by_reach = np.argsort(-reach)
    sure = -burden.min()  # up to this markup, everyone signs
    sold = np.zeros(burdens.shape, dtype=np.bool_)

    def profit(markup: float, record: bool) -> float:
        if markup <= sure:
            sold[offers[np.argmin(burden)]] |= record
            return markup
        chance = 0.0
        for node in range(len(weights)):
            best, taken = 0.0, -1
            for offer in by_reach:
                if reach[offer] <= markup:
                    break
                value, outlay = values[node, energy[offer]], burden[offer] + markup
                if value * decay[offer] > outlay and value * decay[offer] - outlay > best * (
                    value - outlay
                ):
                    best, taken = (value * decay[offer] - outlay) / (value - outlay), offer
            if taken >= 0:
                chance += weights[node] * best ** (1 / mean_stay)
                sold[offers[taken]] |= record
        return markup * chance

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
