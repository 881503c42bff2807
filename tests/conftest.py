import os

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Tests run in several processes, whose numeric threads would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
