"""Figure 3.3: the chance (3.5) that a driver who does not reserve is served."""

import numpy as np

from evmarkets.baselines.papers.claims import Findings, Plot, Setup, statement
from evmarkets.baselines.papers.reservation.rules import ROUNDING, own_check
from evmarkets.envs.core.drawing import PALETTE, legend_beside, panels
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import walk_in_risk

STAY = 0.2
AT_HALF_LEAD = (0.8629, 0.8530, 0.8175, 0.7293, 0.5205)  # with 0, 1, … sockets taken


def walk_in_chance(setup: Setup) -> Findings:
    scenario = setup.scenario(ReservationScenario)
    sockets, leads = scenario.sockets, np.linspace(0, 1, 101)
    chances = 1 - walk_in_risk(sockets, scenario.expected_demand, leads, STAY)
    rise, start = np.diff(chances, axis=0).max(initial=-1), chances[0].min(initial=1)
    claims = [
        statement(
            "Figure 3.3: a walk-in's chance of service never rises with the lead time",
            "non-increasing",
            f"largest change in a step of 0.01: {rise:z.2g}",
            bool(rise <= ROUNDING),
            rule="no rise above 1e-9",
        ),
        statement(
            "Figure 3.3: every curve starts at 1",
            "1",
            f"lowest start: {start:.4f}",
            bool(start >= 1 - ROUNDING),
            rule="within 1e-9",
        ),
        *(
            own_check(
                "Figure 3.3",
                f"the chance at a lead of 0.5, with {taken} taken",
                reference,
                chances[len(leads) // 2, taken] if taken < sockets else 0.0,
            )
            for taken, reference in enumerate(AT_HALF_LEAD)
        ),
    ]

    figure, (panel,) = panels(1, height_in=3.6)
    shown = np.unique(np.linspace(0, sockets - 1, min(sockets, len(PALETTE)), dtype=int))
    for taken, colour in zip(shown, PALETTE, strict=False):
        panel.plot(leads, chances[:, taken], color=colour, label=f"{taken} taken")
    panel.set(xlabel="Lead time, as a share of the booking window", ylabel="Chance of service")
    if sockets:
        legend_beside(panel)
    caption = f"A walk-in's chance of service (3.5), for a stay of {STAY} of the booking window."
    return Findings(claims, [Plot("figure-3-3", caption, figure)])
