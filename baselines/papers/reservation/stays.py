"""Case 3, drivers who stay longer for the same energy: Figure 4.5."""

import numpy as np

from evmarkets.baselines.papers.claims import Findings, Plot, Setup
from evmarkets.baselines.papers.reservation import days
from evmarkets.baselines.papers.reservation.capacity_pay import also_without_capacity_pay
from evmarkets.baselines.papers.reservation.rules import NEGATIVE, POSITIVE, ROUNDING, trend
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import BLUE, GREY, legend_beside, panels

EXTRA_HOURS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0)


def change_where_others_fall_most(steps: Floats) -> Floats:
    """Each day's change over one step. `steps` has shape (steps, days).

    The thesis does not say where its step is. A day has no say in the step that it is judged on,
    or the lowest of many noisy steps would pass for a fall.
    """
    others = steps.sum(axis=1, keepdims=True) - steps
    return steps[others.argmin(axis=0), np.arange(steps.shape[1])]


@also_without_capacity_pay
def longer_stays(setup: Setup) -> Findings:
    sweep = [days.with_reservations(setup, extra_stay_hours=extra) for extra in EXTRA_HOURS]
    earned, served = days.table(days.profit, sweep), days.table(days.served, sweep)
    steps = np.diff(earned, axis=0)
    steepest = int(steps.mean(axis=1).argmin())
    supply, scenario = sweep[0][0].day.supply, sweep[0][0].scenario
    idle, _, charging = -scenario.socket_kw * supply.costs.mean(axis=0)
    charging += scenario.socket_kw * scenario.charging_efficiency * scenario.rival_tariff_per_kwh
    steps_down = (steps < -ROUNDING).any(axis=0)
    reason = (
        f"At our market prices, which the thesis does not give, an idle EV earns {idle:.1f} an "
        f"hour, and one that charges at the rivals' tariff earns {charging:.1f}. So fewer drivers "
        f"need not mean less profit. {steps_down.sum()} of {steps_down.size} days have a step down "
        "somewhere, as the thesis's one day does."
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
            "Figure 4.5: profit steps down somewhere as stays grow further",
            "a step down",
            "change in profit over the step at which the other days fall most, which for all days "
            f"is from {EXTRA_HOURS[steepest]:g} to {EXTRA_HOURS[steepest + 1]:g} h",
            change_where_others_fall_most(steps),
            NEGATIVE,
            reason,
        ),
        trend(
            "Figure 4.5: long stays keep other drivers out",
            "fewer are served",
            f"change in drivers served with an extra {EXTRA_HOURS[-1]:g} h",
            served[-1] - served[0],
            NEGATIVE,
        ),
    ]
    figure, axes = panels(2, height_in=5)
    names = "Profit (money)", "Drivers served"
    for panel, values, name in zip(axes, (earned, served), names, strict=True):
        days.draw_mean(panel, EXTRA_HOURS, values, color=BLUE, label="Mean over days")
        panel.plot(EXTRA_HOURS, values[:, 0], "--", color=GREY, label="The scenario's day")
        panel.set_ylabel(name)
    axes[-1].set_xlabel("Extra stay (h)")
    legend_beside(axes[0])
    caption = f"Longer stays, with the 95% interval of the mean. {days.SEARCHED}"
    return Findings(claims, [Plot("figure-4-5", caption, figure)])
