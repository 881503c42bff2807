"""The reservation mechanisms of Bernal Soto."""

from evmarkets.baselines.base import Suite
from evmarkets.baselines.reservation import mechanisms
from evmarkets.envs.reservation.config import ReservationScenario


def _anchors(scenario: ReservationScenario) -> tuple[str, str]:
    # Nobody can learn drivers who change, so there the clairvoyant is no fair reference.
    return "match-rivals", "best-static" if scenario.drivers_vary else "milp"


SUITES = {
    "Reservation": Suite(
        baselines={
            "match-rivals": mechanisms.MatchRivals,
            "fcfs": mechanisms.FirstComeFirstServed,
            "milp": mechanisms.Milp,
            "best-static": mechanisms.BestStatic,
        },
        anchors=_anchors,
    )
}
