"""The theorems and figures of the pricing paper, recomputed through the environment."""

from evmarkets.baselines.papers.claims import Experiment
from evmarkets.baselines.papers.pricing.theorems import theorems
from evmarkets.baselines.papers.pricing.trends import trends

__all__ = ["EXPERIMENTS", "PAPER"]

PAPER = (
    "Ghosh and Aggarwal, Menu-Based Pricing for Charging of Electric Vehicles with "
    "Vehicle-to-Grid Service"
)
EXPERIMENTS: tuple[Experiment, ...] = (theorems, trends)
