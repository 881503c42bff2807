"""The example, lemmas, theorem and figure of Satchidanandan and Dahleh, recomputed."""

from evmarkets.baselines.papers.claims import Experiment
from evmarkets.baselines.papers.storage import costs, example, theorem

__all__ = ["EXPERIMENTS", "PAPER"]

PAPER = (
    "Satchidanandan and Dahleh, An Efficient and Incentive-Compatible Mechanism for Energy Storage "
    "Markets"
)
EXPERIMENTS: tuple[Experiment, ...] = (
    example.example_1,
    theorem.lemma_1,
    costs.lemma_2,
    theorem.theorem_1,
    theorem.season_length,
    costs.figure_2,
)
