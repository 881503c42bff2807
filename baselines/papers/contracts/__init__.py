"""The propositions, theorems and figures of Jember et al., recomputed."""

from evmarkets.baselines.papers.claims import Experiment
from evmarkets.baselines.papers.contracts import convergence, feasibility, game, known_types, lot

__all__ = ["EXPERIMENTS", "PAPER"]

PAPER = (
    "Jember, Xu, Pan, Zhao and Ren, Game and Contract Theory-Based Energy Transaction Management "
    "for Internet of Electric Vehicle"
)
EXPERIMENTS: tuple[Experiment, ...] = (
    feasibility.propositions_1_and_2,
    feasibility.theorem_1,
    convergence.theorem_2,
    known_types.propositions_3_and_4,
    game.figures_2_to_4,
    lot.figures_5_and_6,
    convergence.figure_7,
)
