import os
import re
from importlib.util import find_spec

# Tests run in several processes, whose numeric threads would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import gymnasium as gym
import pytest
from hypothesis import HealthCheck, settings

from evmarkets import InputError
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


# torch is large, so the runs on other versions of Python go without it, and skip what needs it.
if not find_spec("torch"):
    collect_ignore = ["training/agents/test_runs.py", "training/agents/test_exploration.py"]
    collect_ignore += ["training/agents/test_algorithms.py", "training/benchmark"]
    collect_ignore += ["test_installed.py"]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call():
        try:
            return (yield)
        except (AssertionError, ModuleNotFoundError, InputError) as error:
            missing = "No module named '|metadata was found for |needs "
            absent = "torch|stable.baselines3|sb3.contrib|[mM]inari"  # Minari's example trains too
            if re.search(f"({missing})({absent})", str(error)):
                pytest.skip("it needs torch")
            raise
