"""The days on which the station's claims are tested, and how they are played and drawn."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.papers.claims import Setup
from evmarkets.baselines.papers.reservation.rules import interval, mean
from evmarkets.baselines.reservation.search import best_without_reservations, search
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import BLUE, RED
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.env import ReservationEnv
from evmarkets.envs.reservation.prices import Prices

DAYS, SMALL_DAYS = 40, 6
EFFORT, CONTROL_EFFORT, SMALL_EFFORT = 40_000, 8000, 1000  # of the search, in plays of a day
SEARCHED = "Fees are the search's, not proved optimal."
_SEEDS = 2**63


class Control(Setup):
    """A repeat that only shows whether verdicts change, and whose sweeps get a shorter search."""


def sample_days(setup: Setup, **swept: Any) -> list[ReservationEnv]:
    """The scenario's day and those of the next seeds, with prices posted once as in the thesis."""
    swept |= {"new_day_each_episode": False, "revise_hourly": False}
    scenario = setup.scenario(ReservationScenario, **swept)
    if scenario.days_vary:  # prices would be found on one day, and played on another
        raise InputError(
            "The thesis's claims compare prices on fixed days. With a prices_file set prices_day, "
            "and with a charging_file set charging_day."
        )
    count = SMALL_DAYS if setup.small else DAYS
    seeds = [(scenario.day_seed + later) % _SEEDS for later in range(count)]
    envs = [ReservationEnv(setup.scenario(ReservationScenario, day_seed=s, **swept)) for s in seeds]
    for env in envs:
        env.reset()
    return envs


def play(env: ReservationEnv, prices: Prices) -> ReservationEnv:
    env.reset()
    env.step(env.action_for(*prices))
    return env


def with_reservations(setup: Setup, **swept: Any) -> list[ReservationEnv]:
    """Each day, played to its end at the search's best prices."""
    effort = CONTROL_EFFORT if isinstance(setup, Control) and swept else EFFORT
    effort = SMALL_EFFORT if setup.small else effort
    envs = sample_days(setup, **swept)
    return [play(env, search(env.day, env.price_steps, effort).prices) for env in envs]


def without_reservations(setup: Setup, **swept: Any) -> list[ReservationEnv]:
    """The same under `fcfs`."""
    envs = sample_days(setup, **swept)
    return [play(e, best_without_reservations(e.day, e.price_steps).prices) for e in envs]


def profit(env: ReservationEnv) -> float:
    return env.totals["revenue"] - env.totals["cost"]


def served(env: ReservationEnv) -> float:
    return env.book.served.sum()


def open_fees(env: ReservationEnv) -> Floats:
    """Each slot's fee, or NaN if nobody reserves in it."""
    fees = env.posted[-1].fees
    return np.where(np.isfinite(fees), fees, np.nan)


def table(measure: Callable[[ReservationEnv], Any], sweep: Sequence[Sequence[Any]]) -> Floats:
    """A measure of each played day of a sweep. Shape (points, days, ...)."""
    return np.array([[measure(env) for env in envs] for envs in sweep], dtype=float)


def draw_mean(panel: Any, points: ArrayLike, values: Floats, **style: Any) -> None:
    """The mean over days, in its 95% interval. `values` has shape (points, days)."""
    (line,) = panel.plot(points, [*map(mean, values)], marker="o", markersize=4, **style)
    low, high = zip(*map(interval, values), strict=True)
    panel.fill_between(points, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def draw_power(panel: Any, available_kwh: Floats, load_kwh: Floats, name: str, line: str) -> None:
    hours = np.arange(len(load_kwh)) + 1
    panel.plot(hours, available_kwh, line, color=RED, markersize=4, label=f"Available, {name}")
    panel.plot(hours, load_kwh, line, color=BLUE, markersize=4, label=f"Charging, {name}")
