import os

# Tests run in several processes, whose numeric threads would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import gymnasium as gym
import pytest
from hypothesis import HealthCheck, settings

from evmarkets.envs.core.registry import ENTRIES

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _only_the_shipped_markets():
    """Forget the markets that a test registers."""
    entries, specs = list(ENTRIES), dict(gym.registry)
    yield
    ENTRIES[:] = entries
    gym.registry.clear()
    gym.registry.update(specs)
