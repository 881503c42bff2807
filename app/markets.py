"""Registers the markets that ship with evmarkets."""

from pathlib import Path

import gymnasium as gym

from evmarkets import configs
from evmarkets.envs.core.registry import register
from evmarkets.envs.core.vector_arguments import LoopedOnceMade, SpecKwargs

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
# In the order of their release, since the place of a name in `list` is a promise too.
_SCENARIOS = {
    "StationPricing-v0": ("paper", "congested", "v2g", "look-ahead", "unknown-demand"),
    "StationBidding-v0": ("paper", "two-settlement"),
    "StationBidding-v1": ("paper", "per-bus", "two-settlement", "thin-margins"),
    "Reservation-v0": ("paper", "open", "known-drivers"),
    "V2GStackelberg-v0": ("paper", "fleet", "peak"),
    "V2GContract-v0": ("paper", "fleet", "season"),
    "StorageOperator-v0": ("paper", "varied"),
    "StorageBidder-v0": ("paper", "unprotected", "any-type"),
}
_LOOPED_IN_0_3_0 = ("StationPricing", "StationBidding", "Reservation")
_COMPETING = {"StationBidding": "StationGame", "StorageBidder": "BidderGame"}


def register_shipped() -> None:
    for versioned, (package, stem) in _SHIPPED.items():
        name, env_id = versioned.partition("-")[0], f"evmarkets/{versioned}"
        envs, baselines = f"evmarkets.envs.{package}", f"evmarkets.baselines.{package}"
        files = {each: CONFIGS / name / f"{each}.toml" for each in _SCENARIOS[versioned]}
        module = "vector" if name in _LOOPED_IN_0_3_0 else "env"
        register(
            env_id,
            f"{envs}.env:{stem}Env",
            baselines=f"{baselines}.mechanisms:BASELINES",
            scenarios=files,
            agent_settings=CONFIGS / "agents" / f"{name}.toml",
            vector_env=f"{envs}.{module}:{stem}VectorEnv",
            parallel_env=f"{envs}.parallel:{stem}ParallelEnv" if name in _COMPETING else None,
            best_responses=f"{baselines}.deviations:best_responses" if name in _COMPETING else None,
            game=f"{baselines}.game:{_COMPETING[name]}" if name in _COMPETING else None,
        )
        gym.registry[env_id].kwargs = (LoopedOnceMade if name in _LOOPED_IN_0_3_0 else SpecKwargs)()
