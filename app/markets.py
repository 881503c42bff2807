"""Registers the markets that ship with evmarkets."""

from pathlib import Path

from evmarkets import configs
from evmarkets.envs.core.registry import register

CONFIGS = Path(configs.__file__).parent
# Each id's package below `envs` and `baselines`, and what its classes' names begin with.
_SHIPPED = {
    "StationPricing-v0": ("pricing", "StationPricing"),
    "StationBidding-v0": ("bidding", "StationBidding"),
    "StationBidding-v1": ("bidding", "StationBiddingV1"),
    "Reservation-v0": ("reservation", "Reservation"),
    "V2GStackelberg-v0": ("contracts.stackelberg", "V2GStackelberg"),
    "V2GContract-v0": ("contracts.screening", "V2GContract"),
    "StorageOperator-v0": ("storage.operator", "StorageOperator"),
    "StorageBidder-v0": ("storage.bidder", "StorageBidder"),
}
_NATIVE_VECTOR = ("V2GStackelberg", "V2GContract", "StorageOperator", "StorageBidder")
_COMPETING = ("StationBidding", "StorageBidder")


def register_shipped() -> None:
    for versioned, (package, stem) in _SHIPPED.items():
        name = versioned.partition("-")[0]
        envs, baselines = f"evmarkets.envs.{package}", f"evmarkets.baselines.{package}"
        unlimited = {n: CONFIGS / name / f"{n}.toml" for n in ("paper", "two-settlement")}
        register(
            f"evmarkets/{versioned}",
            f"{envs}.env:{stem}Env",
            baselines=f"{baselines}.mechanisms:BASELINES",
            scenarios=unlimited if versioned == "StationBidding-v0" else CONFIGS / name,
            agent_settings=CONFIGS / "agents" / f"{name}.toml",
            vector_env=f"{envs}.env:{stem}VectorEnv" if name in _NATIVE_VECTOR else None,
            parallel_env=f"{envs}.parallel:{stem}ParallelEnv" if name in _COMPETING else None,
            best_responses=f"{baselines}.deviations:best_responses" if name in _COMPETING else None,
        )
