"""The tables and figures of the bidding paper, recomputed through the environment."""

from evmarkets.baselines.papers.bidding.base_case import base_case
from evmarkets.baselines.papers.bidding.tables import penetration, solar
from evmarkets.baselines.papers.claims import Experiment

__all__ = ["EXPERIMENTS", "PAPER"]

PAPER = (
    "Bayani, Farokhi Soofi and Manshadi, Strategic Competition of Electric Vehicle Charging "
    "Stations in a Regulated Retail Electricity Market"
)
EXPERIMENTS: tuple[Experiment, ...] = (base_case, penetration, solar)
