"""Case 3, drivers who stay longer for the same energy: Figure 4.5."""

import numpy as np

from evmarkets.baselines.claims import Findings, Plot, Setup
from evmarkets.baselines.reservation.claims import days
from evmarkets.baselines.reservation.claims.rules import NEGATIVE, POSITIVE, ROUNDING, trend
from evmarkets.envs.drawing import BLUE, GREY, legend_beside, panels

EXTRA_HOURS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0)
LONGEST = EXTRA_HOURS.index(3.0)  # that verdicts use; the rest serve the plot and the reason


def longer_stays(setup: Setup) -> Findings:
    sweep = [days.with_reservations(setup, extra_stay_hours=extra) for extra in EXTRA_HOURS]
    earned, served = days.table(days.profit, sweep), days.table(days.served, sweep)
    means = earned.mean(axis=1)
    peak = int(means[:LONGEST].argmax())
    supply, keys = sweep[0][0].day.supply, sweep[0][0].scenario
    idle, _, charging = -keys.socket_kw * supply.costs.mean(axis=0)
    charging += keys.socket_kw * keys.charging_efficiency * keys.rival_tariff_per_kwh
    steps_down = (np.diff(earned, axis=0) < -ROUNDING).any(axis=0)
    reason = (
        f"At our market prices, which the thesis does not give, an idle EV earns {idle:.1f} an "
        f"hour, and one that charges at the rivals' tariff earns {charging:.1f}. So fewer drivers "
        "need not mean less profit. Past the rule's range, mean profit at 3, 4, 5 and 6 h is "
        f"{', '.join(f'{each:.0f}' for each in means[LONGEST:])}. Up to 6 h, {steps_down.sum()} "
        f"of {steps_down.size} days have a step down somewhere, as the thesis's one day does."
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
            f"change in profit from the best shorter extra stay, {EXTRA_HOURS[peak]:g} h, to 3 h",
            earned[LONGEST] - earned[peak],
            NEGATIVE,
            reason,
        ),
        trend(
            "Figure 4.5: long stays keep other drivers out",
            "fewer are served",
            "change in drivers served with an extra 3 h",
            served[LONGEST] - served[0],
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
