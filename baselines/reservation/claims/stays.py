"""Case 3, drivers who stay longer for the same energy: Figure 4.5."""

import numpy as np

from evmarkets.baselines.claims import Findings, Plot, Setup
from evmarkets.baselines.reservation.claims import days
from evmarkets.baselines.reservation.claims.rules import NEGATIVE, POSITIVE, ROUNDING, trend
from evmarkets.envs.drawing import BLUE, GREY, legend_beside, panels

EXTRA_HOURS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0)


def longer_stays(setup: Setup) -> Findings:
    sweep = [days.with_reservations(setup, extra_stay_hours=extra) for extra in EXTRA_HOURS]
    earned, served = days.table(days.profit, sweep), days.table(days.served, sweep)
    peak = int(earned[:-1].mean(axis=1).argmax())
    longest = f"{EXTRA_HOURS[-1]:g} h"
    supply, keys = sweep[0][0].day.supply, sweep[0][0].scenario
    idle, _, charging = -keys.socket_kw * supply.costs.mean(axis=0)
    charging += keys.socket_kw * keys.charging_efficiency * keys.rival_tariff_per_kwh
    reason = (
        f"At our market prices, which the thesis does not give, an idle EV earns {idle:.1f} an "
        f"hour in the energy and regulation markets, and one that charges at the rivals' tariff earns {charging:.1f}. "
        "So a socket that stays occupied loses little or nothing. The thesis shows one day, and "
        f"{(np.diff(earned, axis=0) < -ROUNDING).any(axis=0).sum()} of our {earned.shape[1]} have "
        "a step down somewhere."
    )
    claims = [
        trend(
            "Figure 4.5: profit first rises with longer stays",
            "rises",
            f"gain from an extra {EXTRA_HOURS[1]:g} h",
            earned[1] - earned[0],
            POSITIVE,
        ),
        trend(
            "Figure 4.5: profit drops when stays grow further",
            "drops",
            f"profit with an extra {longest} less with the best shorter one, "
            f"{EXTRA_HOURS[peak]:g} h",
            earned[-1] - earned[peak],
            NEGATIVE,
            reason,
        ),
        trend(
            "Figure 4.5: long stays keep other drivers out",
            "fewer are served",
            f"change in drivers served with an extra {longest}",
            served[-1] - served[0],
            NEGATIVE,
        ),
    ]
    figure, axes = panels(2, height_in=5)
    for panel, values, name in zip(
        axes, (earned, served), ("Profit (money)", "Drivers served"), strict=True
    ):
        days.draw_mean(panel, EXTRA_HOURS, values, color=BLUE, label="Mean over days")
        panel.plot(EXTRA_HOURS, values[:, 0], "--", color=GREY, label="The scenario's day")
        panel.set_ylabel(name)
    axes[-1].set_xlabel("Extra stay (h)")
    legend_beside(axes[0])
    caption = f"Longer stays, with the 95% interval of the mean. {days.SEARCHED}"
    return Findings(claims, [Plot("figure-4-5", caption, figure)])
