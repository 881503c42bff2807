"""Appendix A's games with one, two and four types of driver: Figures A.1, A.4 and A.8.

A verdict is for the exact rule of service, unless the claim names the thesis's formulas.
"""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import product

import numpy as np

from evmarkets.baselines.papers.claims import Claim, Findings, Plot, Setup, number, statement
from evmarkets.baselines.papers.reservation.rules import ROUNDING, identity, own_check
from evmarkets.baselines.reservation.games import DriverType, Equilibrium, TypesGame, four_types
from evmarkets.baselines.reservation.games.one_slot import Formulas
from evmarkets.envs.core.drawing import BLUE, ORANGE, PALETTE, RED, legend_beside, panels

BEST_FEES, SAFE_FEES = (0.270, 0.388), (0.125, 0.241)


@cache
def two_types(formulas: Formulas) -> TypesGame:
    return TypesGame(12, [DriverType(6), DriverType(3, servers=2)], formulas)


def named(classes: Iterable[tuple[str, ...]]) -> str:
    return ", ".join(sorted("/".join(each) for each in set(classes))) or "no equilibrium"


def one_type(setup: Setup) -> Findings:
    game = TypesGame(6, [DriverType(6)])
    (reserving,), (walking_in,) = game.chances(0.5)
    best, half = game.best_fees(), "at threshold 0.5"
    rows = (
        (f"chance of service with a reservation {half}", 0.9161, reserving),
        (f"chance of service without one {half}", 0.6957, walking_in),
        (f"fee {half}", 0.2406, game.fees(0.5)[0]),
        (f"revenue per server {half}", 0.1183, game.revenue_per_server(0.5)),
        ("best threshold", 0.3416, best.thresholds[0]),
        ("best revenue per server", 0.1368, best.revenue_per_server),
    )
    case = "in our example of one type, 6 servers and a rate of 6"
    return Findings([own_check("Section A.1", f"{name}, {case}", *pair) for name, *pair in rows])


def differentiated_rates(setup: Setup) -> Findings:
    game, best = two_types("exact"), cache(TypesGame.best_fees)

    def printed(claim: str, published: float, measure: Callable[[TypesGame], float]) -> Claim:
        literal, capped = measure(two_types("thesis")), measure(two_types("thesis-capped"))
        reason = (
            "Our value follows our rule of service. As we read (A.2), (A.3) and (A.14), they give "
            f"{literal:.4f}, or {capped:.4f} with chances cut at 1. We have found no reading that "
            "gives the printed value. The thesis does not say how its types differ, and we give "
            "type 2 two servers."
        )
        return number(f"Figure A.4: {claim}", published, measure(game), within=5e-4, reason=reason)

    targets = [(1, 1), (1, 0.5), (0.5, 1), (0.5, 0.5), (0, 0)]
    reached = [
        each.classes
        for levels in targets
        for each in game.equilibria(game.fees(levels))
        if np.allclose(each.thresholds, levels, atol=1e-5)
    ]
    wanted = {*product(("none", "some"), repeat=2), ("all", "all")}
    at_best = {each.classes for each in game.equilibria(BEST_FEES)}
    highest = [two_types("thesis-capped").highest_fee(kind) for kind in (0, 1)]
    apart = np.diff([game.fees(level) for level in np.linspace(0.1, 1, 10)]).ravel()
    claims = [
        statement(
            "Figure A.1: the fee depends on the driver's type",
            "depends",
            f"type 2's minus type 1's, at equal thresholds: {apart.min():.3f} to {apart.max():.3f}",
            bool(np.abs(apart).max() > 5e-4),
            rule="apart by more than 0.0005",
        ),
        # The fees are made from the thresholds, so this tests only our root finder.
        identity(
            "Section A.2 and Lemma 0.1: a fee for each type can bring about five classes of "
            "equilibrium, among them one in which some of each type reserve",
            named(wanted),
            named(reached),
            set(reached) == wanted,
            rule="each is found at the fees (A.5) of thresholds 0, 0.5 and 1",
        ),
        printed("type 1's no-reservation fee", SAFE_FEES[0], lambda g: g.fees(1)[0]),
        printed("type 2's no-reservation fee", SAFE_FEES[1], lambda g: g.fees(1)[1]),
        printed(
            "revenue per server at the no-reservation fees",
            0.107,
            lambda g: g.equilibria(g.fees(1))[0].revenue_per_server,
        ),
        printed("the best revenue per server", 0.142, lambda g: best(g).revenue_per_server),
        printed("type 1's best fee", BEST_FEES[0], lambda g: best(g).fees[0]),
        printed("type 2's best fee", BEST_FEES[1], lambda g: best(g).fees[1]),
        statement(
            "Figure A.4: at fees of 0.270 and 0.388, either some of each type reserve or none do",
            "none/none, some/some",
            named(at_best),
            at_best >= {("none", "none"), ("some", "some")},
            rule="both are found",
            reason="We find no thresholds that give these fees. As we read the thesis's formulas, "
            f"with chances cut at 1, the highest fees (A.11) and (A.12) are {highest[0]:.3f} and "
            f"{highest[1]:.3f}.",
        ),
    ]
    return Findings(claims, [_fees_plot(game), _revenue_plot(game, best(game), setup.small)])


def _fees_plot(game: TypesGame) -> Plot:
    figure, axes = panels(2, height_in=5.5)
    levels = np.linspace(0, 1, 51)
    for kind, panel in enumerate(axes):
        for other, colour in zip(np.linspace(0, 1, 5), PALETTE, strict=False):
            fees = [game.fees(np.roll([level, other], kind))[kind] for level in levels]
            panel.plot(levels, fees, color=colour, label=f"Other type at {other:g}")
        panel.set_ylabel(f"Fee of type {kind + 1}")
    axes[-1].set_xlabel("The type's own threshold")
    legend_beside(axes[0])
    return Plot("figure-a-1", "The fees that bring each pair of thresholds about.", figure)


def _revenue_plot(game: TypesGame, best: Equilibrium, small: bool) -> Plot:
    figure, (panel,) = panels(1, height_in=4.5)
    levels = np.linspace(0, 1, 5 if small else 31)
    revenue = [[game.revenue_per_server([one, two]) for one in levels] for two in levels]
    figure.colorbar(panel.contourf(levels, levels, revenue, 12), label="Revenue per server")
    panel.plot(*best.thresholds, "*", color=RED, markersize=12, clip_on=False)
    panel.set(xlabel="Threshold of type 1", ylabel="Threshold of type 2")
    return Plot("figure-a-4", "Revenue with a fee for each type. The star is the best.", figure)


def four_types_of_driver(setup: Setup) -> Findings:
    game, levels = four_types(), np.linspace(0, 1, 51)
    fees = np.array([game.fees(level) for level in levels])
    by_slots, by_servers = (np.abs(fees[:, 0] - fees[:, other]).max() for other in (2, 1))
    claims = [
        # All our types start in the first slot, so the equality is built in.
        identity(
            "Figure A.8 and Lemma 0.2: the fee does not depend on the number of slots",
            "equal for types 1 and 3, and for 2 and 4",
            f"apart by at most {by_slots:.2g}, by construction",
            bool(by_slots <= ROUNDING),
            rule="within 1e-9",
        ),
        statement(
            "Figure A.8 and Lemma 0.2: the fee depends on the number of servers",
            "depends",
            f"types 1 and 2 are apart by up to {by_servers:.3f}",
            bool(by_servers > 5e-4),
            rule="apart by more than 0.0005",
        ),
    ]
    figure, (top, bottom) = panels(2, height_in=5)
    top.plot(levels, fees[:, 0], color=BLUE, label="Types 1 and 3:\none server")
    top.plot(levels, fees[:, 1], color=ORANGE, label="Types 2 and 4:\ntwo servers")
    top.set_ylabel("Fee")
    legend_beside(top)
    bottom.plot(levels, [*map(game.revenue_per_server, levels)], color=BLUE)
    bottom.set(xlabel="Threshold of all types", ylabel="Revenue per server")
    caption = "Four types, each with a rate of 6, on 6 servers."
    return Findings(claims, [Plot("figure-a-8", caption, figure)])
