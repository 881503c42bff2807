"""Random screening markets, and the utilities in the paper's own constraints."""

from collections.abc import Iterator

import numpy as np

from evmarkets.baselines.papers.claims import Setup
from evmarkets.envs.contracts.screening.config import ScreeningScenario
from evmarkets.envs.contracts.screening.dynamics import ev_utility
from evmarkets.envs.contracts.screening.env import V2GContractEnv
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import InputError


def started(scenario: ScreeningScenario) -> V2GContractEnv:
    env = V2GContractEnv(scenario)
    env.reset(seed=0)
    return env


def random_markets(setup: Setup, count: int) -> Iterator[V2GContractEnv]:
    """A user's keys replace the drawn ones. A draw that cannot meet their demand is left out."""
    rng, listed = np.random.default_rng(0), len(setup.scenario(ScreeningScenario).types)
    fixed_size = {"types", "probabilities"} & setup.overrides.keys()
    for _ in range(count // 10 if setup.small else count):
        size = listed if fixed_size else int(rng.integers(2, 11))
        drawn = {
            "types": (rng.uniform(1, 8) + rng.uniform(0.2, 2, size).cumsum()).tolist(),
            "probabilities": rng.dirichlet(np.full(size, 3.0)).tolist(),
            "discharge_cost": rng.uniform(1, 3),
            "energy_value": rng.uniform(2, 8),
            "ccp_start_reward": rng.uniform(2, 10),
        }
        try:
            yield started(setup.scenario(ScreeningScenario, drawn))
        except InputError:
            continue


def ev_utilities(types: Floats, cost: float, energy_kwh: Floats, logs: Floats) -> Floats:
    """(18) by type and item, for the paper's constraints (21) and (22), which ignore d ≤ θ."""
    return ev_utility(types[:, None], energy_kwh, logs, cost)
