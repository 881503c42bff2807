"""The two V2G markets as the paper writes them, with slow searches that share no code with ours."""

import itertools

import numpy as np
from scipy.optimize import linprog, minimize


def random_game(rng, evs):
    """Keys from all regimes: EVs at their limits, fines that pay, and one EV doing all the work."""
    most = rng.choice([0.3, 3, 20], evs) * rng.uniform(0.2, 1, evs)
    keys = {
        "capacity_kwh": rng.uniform(20, 60, evs).tolist(),
        "soc": rng.uniform(rng.choice([0.02, 0.5]), 1, evs).tolist(),
        "reserve_soc": rng.uniform(0, 0.3, evs).tolist(),
        "min_discharge_kwh": (most * rng.random(evs) * (rng.random() < 0.3)).tolist(),
        "max_discharge_kwh": most.tolist(),
        "initial_prices": 0.3,
        "revenue_weight": 10 ** rng.uniform(-1, 2),
        "wear_cost_per_kwh": rng.choice([0, 0.15, 2]),
        "price_cap": 10 ** rng.uniform(-0.5, 1),
        "shortfall_price": rng.choice([0.5, 3, 100]),
    }
    spare = np.multiply(keys["capacity_kwh"], np.subtract(keys["soc"], keys["reserve_soc"]))
    return keys | {"demand_kwh": spare.clip(0, most).sum() * rng.random() * (rng.random() < 0.5)}


def game_answers(scenario, prices):
    """Each EV's wanted discharge, its dissatisfaction, and whether it takes part."""
    s, soc = scenario, np.array(scenario.soc)
    dissatisfaction = (1 / soc) / (1 / soc).sum()
    wanted = (3 / 2 - 1 / (2 * len(soc))) * prices / dissatisfaction
    reserve_limit = np.maximum(np.array(s.capacity_kwh) * (soc - s.reserve_soc), 0)
    d = np.minimum(wanted.clip(s.min_discharge_kwh, s.max_discharge_kwh), reserve_limit)
    takes_part = np.full(d.shape, not s.evs_may_refuse)
    if s.evs_may_refuse:
        # Both an EV's utility and its pay are lines in the mean. Where does the first reach 0?
        utility, pay = ev_accounts(prices, d, dissatisfaction, 0)
        limit = np.minimum(2 * utility, pay) / np.maximum(prices, 1e-300)
        for turn in np.moveaxis(np.argsort(-limit, kind="stable"), -1, 0):
            trial = takes_part | (np.arange(len(soc)) == turn[..., None])
            mean = (d * trial).mean(-1, keepdims=True)
            content = np.minimum(*ev_accounts(prices, d, dissatisfaction, mean)) >= 0
            takes_part |= trial & content
    return d, dissatisfaction, takes_part


def ev_accounts(prices, d, dissatisfaction, mean):
    """An EV's utility (7), and what (11) pays it."""
    utility = prices * d + prices * (d - mean) / 2 - dissatisfaction * d**2 / 2
    return utility, prices * d + prices * (d - mean)


def game_utilities(scenario, prices):
    """(11) less the penalties, and the sum of (7), for prices of shape (..., EVs)."""
    s = scenario
    d, dissatisfaction, takes_part = game_answers(s, prices)
    d, prices = d * takes_part, prices * takes_part
    total = d.sum(-1)
    utility, pay = ev_accounts(prices, d, dissatisfaction, d.mean(-1, keepdims=True))
    revenue = s.revenue_weight * np.log(1e-9 + total + (d**2).sum(-1))
    costs = (s.loss_cost_per_kwh + s.wear_cost_per_kwh) * total
    aggregator = (
        revenue
        - pay.sum(-1)
        - costs
        - s.shortfall_price * np.maximum(s.demand_kwh - total, 0)
        - s.deficit_price * np.maximum((prices * d).sum(-1) + costs - revenue, 0)
    )
    return aggregator, utility.sum(-1)


def best_by_grid_search(scenario, points):
    """The best utility of a dense grid search, refined by Nelder-Mead from its best points."""
    price_steps = scenario.price_cap * np.linspace(0, 1, points) ** 2
    evs = len(scenario.soc)
    candidates = np.stack(np.meshgrid(*[price_steps] * evs), -1).reshape(-1, evs)
    values = game_utilities(scenario, candidates)[0]

    def loss(prices):
        return -game_utilities(scenario, np.clip(prices, 0, scenario.price_cap))[0]

    options = {"xatol": 1e-9, "fatol": 1e-11}
    starts = candidates[values.argsort()[-2:]]
    return max(-minimize(loss, p, method="Nelder-Mead", options=options).fun for p in starts)


def best_with_refusals(scenario):
    """The best utility of a grid search, refined for each set of sellers by a cloud of prices."""
    evs, cap, rng = len(scenario.soc), scenario.price_cap, np.random.default_rng(0)
    candidates = np.stack(np.meshgrid(*[cap * np.linspace(0, 1, 25) ** 2] * evs), -1).reshape(
        -1, evs
    )
    values, (d, _, takes_part) = (
        game_utilities(scenario, candidates)[0],
        game_answers(scenario, candidates),
    )
    sellers, best = takes_part & (d > 0), -np.inf
    for chosen in np.unique(sellers, axis=0):
        among = (sellers == chosen).all(-1)
        elite = candidates[among][values[among].argsort()[-20:]] * chosen
        elite = elite[rng.integers(len(elite), size=20)] * rng.uniform(0.7, 1.3, (20, evs))
        for _ in range(40):
            # Steps along the differences of good points can follow the edge of a refusal.
            base, ahead, behind = elite[rng.integers(20, size=(3, 300))]
            cloud = np.r_[elite, base + 3 * rng.random((300, 1)) * (ahead - behind)].clip(0, cap)
            utilities = game_utilities(scenario, cloud)[0]
            elite = cloud[utilities.argsort()[-20:]]
        best = max(best, utilities.max())
    return best


def random_lot(rng, size):
    """Keys with uneven and zero probabilities, types that are not worth serving, and demands."""
    types = rng.uniform(0.5, 6) + np.cumsum(rng.choice([0.2, 1, 6], size) * rng.uniform(1, 2, size))
    weights = rng.random(size) ** rng.choice([1, 4]) * (rng.random(size) > 0.15)
    weights[rng.integers(size)] += 0.05
    probabilities, evs = weights / weights.sum(), int(rng.integers(1, 20))
    return {
        "types": types.tolist(),
        "probabilities": probabilities.tolist(),
        "evs": evs,
        "discharge_cost": rng.uniform(0.5, 4),
        "energy_value": rng.choice([-0.5, 0.8, 2, 4, 12]),
        "demand_kwh": evs * (types @ probabilities) * rng.random() * (rng.random() < 0.5),
        "shortfall_price": rng.choice([1, 100]),
    }


def menu_utility(scenario, energy, rewards, probabilities=None):
    """(17), when each type takes its favourite of any number of items."""
    s = scenario
    value = s.energy_value - s.loss_cost_per_kwh - s.wear_cost_per_kwh
    worth = value + (s.shortfall_price if s.demand_kwh else 0)
    bought = paid = 0.0
    shares = s.distribution if probabilities is None else probabilities
    for theta, share in zip(s.types, shares, strict=True):
        items = [(d, r) for d, r in zip(energy, rewards, strict=True) if d <= theta]
        utilities = [theta * np.log(r) - s.discharge_cost * d for d, r in items]
        best = max([0, *utilities])
        tied = [item for item, u in zip(items, utilities, strict=True) if u >= best - 1e-9]
        d, r = max(tied, key=lambda item: worth * item[0] - item[1], default=(0, 0))
        bought, paid = bought + s.ev_count * share * d, paid + s.ev_count * share * r
    return value * bought - paid - s.shortfall_price * max(s.demand_kwh - bought, 0)


def best_by_enumeration(scenario):
    """Solve P3 for every set of served types, and every case of the rule d ≤ θ.

    A case says, for each item, which is the lowest type that can give its energy. Only that type
    and those above it must then prefer their own item, or staying out. The cases cover all menus.
    """
    best = -np.inf
    choices = [[None, *range(item + 1)] for item in range(len(scenario.types))]
    for case in itertools.product(*choices):
        energies = [(0, 0)] * len(case)
        for item, lowest in enumerate(case):
            if lowest is not None:
                energies[item] = (0, *scenario.types)[lowest : lowest + 2]
        best = max(best, _best_in_case(scenario, case, energies, best))
    return best


def solve_p3(scenario):
    """P3 as printed: every type served, and every pair's incentive constraint."""
    types = scenario.types
    return _best_in_case(scenario, [0] * len(types), [(0, theta) for theta in types], -np.inf)


def _best_in_case(scenario, case, energies, to_beat):
    """Linear programs in (energies, ln rewards, rewards, shortfall), with ever more tangents."""
    s, size = scenario, len(case)
    unit = np.eye(3 * size + 1)
    energy, log, reward, shortfall = *unit[:-1].reshape(3, size, -1), unit[-1]
    served = np.array([lowest is not None for lowest in case])
    counts = s.ev_count * s.distribution * served

    def utility(i, item):
        return (s.types[i] * log[item] - s.discharge_cost * energy[item]) * served[item]

    rows = [-counts @ energy - shortfall]
    for item in np.flatnonzero(served):
        rows.append(-utility(item, item))
        rows += [utility(i, item) - utility(i, i) for i in range(case[item], size)]
    limits = [-s.demand_kwh] + [0] * (len(rows) - 1)
    value = s.energy_value - s.loss_cost_per_kwh - s.wear_cost_per_kwh
    costs = counts @ (reward - value * energy) + s.shortfall_price * shortfall
    bounds = [*energies, *[(0, 12)] * size, *[(0, None)] * (size + 1)]

    logs, width = np.full(size, 6.0), 6.0
    while True:
        for item, step in itertools.product(range(size), np.linspace(-width, width, 21)):
            at = logs[item] + step
            rows.append(log[item] - reward[item] / np.exp(at))
            limits.append(at - 1)
        found = linprog(costs, rows, limits, bounds=bounds)
        if not found.success or -found.fun <= to_beat:
            return -np.inf
        logs, width = found.x[size : 2 * size], width / 5
        underpaid = counts @ (np.exp(logs) - found.x[2 * size : -1])
        if underpaid < 1e-7 or width < 1e-6:
            return -found.fun - underpaid


def drawn_distributions(scenario, count, rng):
    """Distributions of types as the manual describes their draw, one in each row."""
    types = np.array(scenario.types)
    centres = rng.uniform(types[0], types[-1], (count, 1))
    z = (types - centres) / (scenario.crowd_width * (types[-1] - types[0]))
    weights = scenario.distribution * rng.random(z.shape) / (1 + z**2) ** 2
    return weights / weights.sum(axis=1, keepdims=True)


def posterior_weights(distributions, groups, counts):
    """How likely each distribution is to put these numbers of EVs in these groups of types."""
    shares = np.array([distributions[:, group].sum(axis=1) for group in groups]).T
    return (shares**counts).prod(axis=1)
