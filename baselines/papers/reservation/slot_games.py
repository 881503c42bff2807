"""Appendix A's game with two slots: Figures A.5 to A.7."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from evmarkets.baselines.papers.claims import Cause, Claim, Findings, Plot, Setup, number, statement
from evmarkets.baselines.papers.reservation.rules import ROUNDING, identity
from evmarkets.baselines.reservation.games import TwoSlotGame
from evmarkets.baselines.reservation.games.counts import capped_mean
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.drawing import BLUE, ORANGE, PALETTE, RED, legend_beside, panels

THRESHOLD, LENGTH, FEES, REVENUE = 0.2, 0.49, (0.2043, 0.2898), 0.3953  # the thesis's best


def _game(length: float) -> TwoSlotGame:
    return TwoSlotGame(6, (6, 6), length)


def _revenue(threshold: float, length: float) -> float:
    return _game(length).capped_revenue_per_server(threshold)


def _revenue_if_all_pay(threshold: float, length: float) -> float:
    """(A.26) without its cap."""
    game = _game(length)
    return float(game.fees(threshold) @ game.rates) * (1 - threshold) / game.servers


def _peak(revenue: Callable[[float, float], float]) -> tuple[float, float, float]:
    """The best threshold, slot length and revenue, by local search from the middle."""
    best = minimize(lambda x: -revenue(*x), (0.5, 0.5), method="Nelder-Mead", bounds=[(0, 1)] * 2)
    return best.x[0], best.x[1], -best.fun


def _best_revenue(ours: float) -> Claim:
    """The cause is the thesis's only if its printed numbers alone contradict its (A.26)."""

    def capped(threshold: float) -> float:
        return sum(FEES) * capped_mean(6 * (1 - threshold), 6) / 6

    most = capped(THRESHOLD - 0.05)  # the lowest threshold that would print as 0.2
    reason = (
        f"With the thesis's own fees, threshold, rates and servers, (A.26) gives "
        f"{capped(THRESHOLD):.4f}, and at most {most:.4f} at any threshold that rounds to 0.2. "
        f"Without the cap of (A.26), the same numbers give {sum(FEES) * (1 - THRESHOLD):.4f}."
    )
    cause: Cause = "paper" if most < REVENUE - 1e-3 else "unexplained"  # a margin for rounded fees
    claim = "Figure A.5: the best revenue per server"
    return number(claim, REVENUE, ours, within=5e-5, reason=reason, cause=cause)


def two_slots(setup: Setup) -> Findings:
    levels = np.linspace(0, 1, 5 if setup.small else 21)
    # Both have shape (lengths, thresholds, slots).
    fees = np.array([[_game(length).fees(level) for level in levels] for length in levels])
    chances = np.array([[_game(length).chances(at)[0] for at in levels] for length in levels])
    threshold, length, revenue = _peak(_revenue)
    uncapped = _peak(_revenue_if_all_pay)
    reason = (
        f"Without the cap of (A.26), our revenue peaks at a threshold of {uncapped[0]:.3f} and a "
        f"length of {uncapped[1]:.3f}. The peak rests on our chances of service, which the thesis "
        "omits, and on our reading of its 0.2 as 0.20."
    )
    first, second = _game(LENGTH).fees(THRESHOLD)
    point = "at threshold 0.2 and slot length 0.49, with the order of walk-ins chosen to fit"
    at_peak = partial(number, within=5e-3, reason=reason, cause="our-assumption")
    claims = [
        _best_revenue(revenue),
        at_peak("Figure A.5: the best threshold", THRESHOLD, threshold),
        at_peak("Figure A.5: the best slot length", LENGTH, length),
        number(f"Figure A.6: the first slot's fee {point}", FEES[0], first, within=5e-5),
        number(f"Figure A.6: the second slot's fee {point}", FEES[1], second, within=5e-5),
        *_shapes(levels, fees, chances),
        *_equilibria(),
    ]
    plots = [_revenue_plot(levels, (threshold, length)), *_fee_plots(levels, fees)]
    return Findings(claims, plots)


def _shapes(lengths: Floats, fees: Floats, chances: Floats) -> list[Claim]:
    moved, fall = np.ptp(fees, axis=0).max(axis=0), -np.diff(chances, axis=0).min()
    first, second = fees[:, -1].T  # each slot's no-reservation fee, by slot length
    fits = (np.polyval(np.polyfit(lengths, first, degree), lengths) for degree in (1, 2))
    line, parabola = (np.abs(fit - first).max() for fit in fits)
    return [
        statement(
            "Figure A.6: the slot length moves the first slot's fee, and not the second's",
            "only the first",
            f"by up to {moved[0]:.3f} and {moved[1]:.2g}",
            bool(moved[0] > ROUNDING >= moved[1]),
            rule="a change is more than 1e-9",
        ),
        statement(
            "Section A.3: a reservation's chance of service never falls as slots get longer",
            "non-decreasing",
            f"largest fall: {fall:z.2g}",
            bool(fall <= ROUNDING),
            rule="no fall above 1e-9",
        ),
        # The length enters a walk-in's prospects only through (A.27), so neither can fail.
        identity(
            "Figure A.7: the first slot's no-reservation fee is quadratic in the slot length",
            "quadratic",
            f"off a parabola by {parabola:.1g}, and off a line by {line:.1g}",
            bool(line > ROUNDING >= parabola),
            rule="a parabola fits within 1e-9, and a line does not",
        ),
        identity(
            "Figure A.7: the second slot's does not depend on the slot length",
            "constant",
            f"{second.min():.4f} to {second.max():.4f}",
            bool(np.ptp(second) <= ROUNDING),
            rule="constant within 1e-9",
        ),
    ]


def _equilibria() -> list[Claim]:
    def found(claim: str, fees: ArrayLike, *wanted: str) -> Claim:
        classes = {"/".join(each.classes) for each in _game(LENGTH).equilibria(fees)}
        computed, holds = ", ".join(sorted(classes)), classes >= set(wanted)
        return statement(claim, ", ".join(wanted), computed, holds, rule="each is found")

    return [
        found("Section A.3: at negative fees, here −0.01, all reserve", -0.01, "all/all"),
        found(
            "Section A.3.1: at the best fees, either some reserve in each slot or none do",
            _game(LENGTH).fees(THRESHOLD),
            "none/none",
            "some/some",
        ),
    ]


def _revenue_plot(levels: Floats, best: tuple[float, float]) -> Plot:
    figure, (panel,) = panels(1, height_in=4.5)
    revenue = [[_revenue(level, length) for level in levels] for length in levels]
    figure.colorbar(panel.contourf(levels, levels, revenue, 12), label="Revenue per server")
    panel.plot(*best, "*", color=RED, markersize=12)
    panel.plot(THRESHOLD, LENGTH, "k+", markersize=10)
    panel.set(xlabel="Threshold", ylabel="Slot length")
    caption = (
        "Revenue (A.26) with two slots. The star is our best point, and the cross is the thesis's."
    )
    return Plot("figure-a-5", caption, figure)


def _fee_plots(levels: Floats, fees: Floats) -> list[Plot]:
    by_threshold, axes = panels(2, height_in=5)
    for slot, panel in enumerate(axes):
        for row, colour in zip(range(0, len(levels), len(levels) // 4), PALETTE, strict=False):
            panel.plot(levels, fees[row, :, slot], color=colour, label=f"Length {levels[row]:g}")
        panel.set_ylabel(f"Fee in slot {slot + 1}")
    axes[-1].set_xlabel("Threshold")
    legend_beside(axes[0])

    by_length, (panel,) = panels(1, height_in=3.4)
    for slot, colour in enumerate((BLUE, ORANGE)):
        panel.plot(levels, fees[:, -1, slot], color=colour, label=f"Slot {slot + 1}")
    panel.set(xlabel="Slot length", ylabel="No-reservation fee")
    legend_beside(panel)
    return [
        Plot("figure-a-6", "Fees with two slots. In slot 2, all lengths coincide.", by_threshold),
        Plot(
            "figure-a-7", "The fees above which it is an equilibrium that none reserve.", by_length
        ),
    ]
