"""The list of environments. Importing it loads none of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from evmarkets import configs
from evmarkets.envs.core.errors import InputError, unknown

if TYPE_CHECKING:
    from evmarkets.envs.core.market import MarketEnv
    from evmarkets.envs.core.parallel import MarketParallelEnv

CONFIGS = Path(configs.__file__).parent
DEFAULT_SCENARIO = "paper"


@dataclass(frozen=True)
class Entry:
    """One environment. `market` is its folder under both `envs/` and `baselines/`.

    With a `parallel_entry_point`, `baselines/<market>/deviations.py` gives its `best_responses`.
    Only training uses a `lockstep_entry_point`, so what `gym.make_vec` gives users stays the same.
    `later_scenarios` came with a later version, and this one lacks them.
    """

    name: str
    version: int
    market: str
    entry_point: str
    vector_entry_point: str | None = None
    parallel_entry_point: str | None = None
    lockstep_entry_point: str | None = None
    later_scenarios: tuple[str, ...] = ()

    @property
    def id(self) -> str:
        return f"evmarkets/{self.name}-v{self.version}"

    @property
    def scenarios(self) -> list[str]:
        """The shipped scenarios, the default first."""
        names = {file.stem for file in (CONFIGS / self.name).glob("*.toml")}
        names -= set(self.later_scenarios)
        return sorted(names, key=lambda name: (name != DEFAULT_SCENARIO, name))

    @property
    def short_name(self) -> str:
        """The name, with the version only if there is a newer one."""
        return self.name if self in NEWEST else f"{self.name}-v{self.version}"

    def env_class(self) -> type["MarketEnv"]:
        return _load(self.entry_point)

    def lockstep_class(self) -> Callable[[int, Any], gym.vector.VectorEnv] | None:
        return _load(self.lockstep_entry_point) if self.lockstep_entry_point else None

    def parallel_class(self) -> type["MarketParallelEnv"]:
        if self.parallel_entry_point is None:
            others = ", ".join(entry.name for entry in NEWEST if entry.parallel_entry_point)
            raise InputError(f"{self.name} has only one agent. These have several: {others}.")
        return _load(self.parallel_entry_point)


def _load(entry_point: str) -> Any:
    module, name = entry_point.split(":")
    return getattr(import_module(module), name)


ENTRIES = (
    Entry("StationPricing", 0, "pricing", "evmarkets.envs.pricing.env:StationPricingEnv"),
    Entry(
        "StationBidding",
        0,
        "bidding",
        "evmarkets.envs.bidding.env:StationBiddingEnv",
        parallel_entry_point="evmarkets.envs.bidding.parallel:StationBiddingParallelEnv",
        later_scenarios=("per-bus",),
    ),
    Entry(
        "StationBidding",
        1,
        "bidding",
        "evmarkets.envs.bidding.env:StationBiddingV1Env",
        parallel_entry_point="evmarkets.envs.bidding.parallel:StationBiddingV1ParallelEnv",
    ),
    Entry(
        "Reservation",
        0,
        "reservation",
        "evmarkets.envs.reservation.env:ReservationEnv",
        lockstep_entry_point="evmarkets.envs.reservation.lockstep:ReservationLockstep",
    ),
    Entry(
        "V2GStackelberg",
        0,
        "contracts",
        "evmarkets.envs.contracts.stackelberg.env:V2GStackelbergEnv",
        "evmarkets.envs.contracts.stackelberg.env:V2GStackelbergVectorEnv",
    ),
    Entry(
        "V2GContract",
        0,
        "contracts",
        "evmarkets.envs.contracts.screening.env:V2GContractEnv",
        "evmarkets.envs.contracts.screening.env:V2GContractVectorEnv",
    ),
    Entry(
        "StorageOperator",
        0,
        "storage",
        "evmarkets.envs.storage.operator.env:StorageOperatorEnv",
        "evmarkets.envs.storage.operator.env:StorageOperatorVectorEnv",
    ),
    Entry(
        "StorageBidder",
        0,
        "storage",
        "evmarkets.envs.storage.bidder.env:StorageBidderEnv",
        "evmarkets.envs.storage.bidder.env:StorageBidderVectorEnv",
        "evmarkets.envs.storage.bidder.parallel:StorageBidderParallelEnv",
    ),
)
NEWEST = tuple({entry.name: entry for entry in ENTRIES}.values())


def register_all() -> None:
    for entry in ENTRIES:
        if entry.id not in gym.registry:
            gym.register(entry.id, entry.entry_point, vector_entry_point=entry.vector_entry_point)


def find(env_id: str, made_for: Iterable[str] = ()) -> Entry:
    """Look up an environment by its id, with or without the prefix and the version.

    A bare name means the newest version, unless it comes with something that was made for an
    older one, such as a run folder. `made_for` holds the ids of such things.
    """
    wanted = str(env_id).lower().removeprefix("evmarkets/")
    found = [e for e in ENTRIES if wanted in (e.name.lower(), f"{e.name.lower()}-v{e.version}")]
    if not found:
        raise unknown("environment", env_id, (entry.short_name for entry in ENTRIES))
    ids = set(made_for)
    return next((entry for entry in found if entry.id in ids), found[-1])
