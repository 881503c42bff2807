"""Appendix A's two types of driver under one fee: Figures A.2 and A.3."""

import numpy as np

from evmarkets.baselines.papers.claims import Findings, Plot, Setup, statement
from evmarkets.baselines.papers.reservation.rules import ROUNDING, identity
from evmarkets.baselines.papers.reservation.type_games import named, two_types
from evmarkets.baselines.reservation.games import Equilibrium
from evmarkets.envs.core.drawing import BLUE, panels

# Figure A.2's names, in order of falling fee.
FIXED_RATE_CLASSES: dict[tuple[str, ...], str] = {
    ("none", "none"): "A",
    ("none", "some"): "B",
    ("none", "all"): "C",
    ("some", "all"): "D",
    ("all", "all"): "E",
}


def one_fee(setup: Setup) -> Findings:
    fees = np.linspace(0, 0.48, 9 if setup.small else 49)
    exact, capped = (
        [found for fee in fees for found in two_types(formulas).equilibria(fee)]
        for formulas in ("exact", "thesis-capped")
    )
    both = [each.fees[0] for each in exact if each.classes == ("some", "some")]
    crossing = (
        "The exact rule is our reading, in which servers go in order of booking across types, "
        "and type 2 needs two servers. (A.2) instead puts the driver at a threshold behind all "
        "reservations. Under our rule both types' fees can meet, and some of "
        f"each reserve at {len(both)} of the equilibria found."
    )
    claims = [
        statement(
            f"Figure A.2: who reserves under one fee for both types, by {name}",
            named(FIXED_RATE_CLASSES),
            named(each.classes for each in found),
            {each.classes for each in found} == set(FIXED_RATE_CLASSES),
            rule=f"the same classes, over {len(fees)} fees from 0 to {fees[-1]:g}",
            reason=reason,
            cause="our-assumption",
        )
        for name, found, reason in (
            ("the thesis's formulas, with chances cut at 1", capped, ""),
            ("the exact rule", exact, crossing),
        )
    ]
    ends = [e.revenue_per_server for e in capped if e.classes in {("none",) * 2, ("all",) * 2}]
    slopes = [e.revenue_per_server / e.fees[0] for e in capped if e.classes == ("none", "all")]
    # Within these classes the thresholds are fixed, so both follow from revenue = fee × count.
    claims += [
        identity(
            "Figure A.3: one fee earns nothing where none or all reserve, by the thesis's formulas",
            "0",
            f"at most {max(ends):.3g}",
            max(ends) <= ROUNDING,
            rule="within 1e-9",
        ),
        identity(
            "Figure A.3: where just type 2 reserves, and all of it, revenue is linear in the fee, "
            "by the thesis's formulas",
            "linear",
            f"revenue ÷ fee from {min(slopes):.4f} to {max(slopes):.4f} at {len(slopes)} fees",
            bool(np.ptp(slopes) <= ROUNDING) if len(slopes) > 1 else None,
            rule="constant within 1e-9",
        ),
    ]
    return Findings(claims, [_classes_plot(capped, exact), _fixed_revenue_plot(capped)])


def _classes_plot(capped: list[Equilibrium], exact: list[Equilibrium]) -> Plot:
    figure, axes = panels(2, height_in=5)
    titles = "The thesis's formulas, with chances cut at 1", "The exact rule"
    for panel, found, title in zip(axes, (capped, exact), titles, strict=True):
        rows = list(dict.fromkeys([*FIXED_RATE_CLASSES, *(each.classes for each in found)]))
        heights = [rows.index(each.classes) for each in found]
        panel.plot([each.fees[0] for each in found], heights, "s", color=BLUE, markersize=5)
        names = [f"{FIXED_RATE_CLASSES.get(row, '')}  {'/'.join(row)}" for row in rows]
        panel.set(title=title, yticks=range(len(rows)), yticklabels=names)
    axes[-1].set_xlabel("Fee for both types")
    caption = "The equilibria under a fixed rate, by how many of type 1 / type 2 reserve."
    return Plot("figure-a-2", caption, figure)


def _fixed_revenue_plot(found: list[Equilibrium]) -> Plot:
    figure, axes = panels(2, height_in=5)
    for panel, classes in zip(axes, (("none", "some"), ("some", "all")), strict=True):
        kind = classes.index("some")
        own = [each for each in found if each.classes == classes]
        points = [each.thresholds[kind] for each in own], [each.revenue_per_server for each in own]
        panel.plot(*points, "o", color=BLUE, markersize=4)
        title = f"{FIXED_RATE_CLASSES[classes]}: {classes[0]} of type 1, {classes[1]} of type 2"
        panel.set(title=title, ylabel="Revenue per server", ylim=(0, None))
    axes[-1].set(xlabel="Threshold of the type of which some reserve", xlim=(0, 1))
    caption = "Revenue under a fixed rate, by the thesis's formulas with chances cut at 1."
    return Plot("figure-a-3", caption, figure)
