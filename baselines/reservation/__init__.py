"""The reservation mechanisms of Bernal Soto."""

from evmarkets.baselines.base import Baselines
from evmarkets.baselines.reservation import mechanisms, stored
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.env import ReservationEnv


def _anchors(scenario: ReservationScenario) -> tuple[str, str]:
    # Nobody can learn drivers who change, so there the clairvoyant is no fair reference.
    return "match-rivals", "best-static" if scenario.drivers_vary else "milp"


def _caveats(env: ReservationEnv) -> list[str]:
    if env.scenario.days_vary or stored.load(env.sampler.only_day(), env.grid):
        return []
    return ["On this day milp plays a search's plan, which is not proved optimal; solve proves it."]


BASELINES = {
    "Reservation": Baselines(
        baselines={
            "match-rivals": mechanisms.MatchRivals,
            "fcfs": mechanisms.FirstComeFirstServed,
            "milp": mechanisms.Milp,
            "best-static": mechanisms.BestStatic,
        },
        anchors=_anchors,
        caveats=_caveats,
    )
}
