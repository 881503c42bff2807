"""Each paper's claims and figures."""

from importlib import import_module
from types import ModuleType

# Each paper's market, and its environments.
MARKETS = {
    "pricing": ("StationPricing",),
    "bidding": ("StationBidding",),
    "reservation": ("Reservation",),
    "contracts": ("V2GStackelberg", "V2GContract"),
    "storage": ("StorageOperator", "StorageBidder"),
}


def claims_for(market: str) -> ModuleType:
    """A market's package here, which holds its `PAPER` and its `EXPERIMENTS`."""
    return import_module(f"{__name__}.{market}")
