"""Names of release 0.3.0 that programs, stored specs and stored models may still hold."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module below `evmarkets`, the new one, and the names that have changed in it.
_MODULES: dict[str, tuple[str, dict[str, str]]] = {
    "envs.errors": ("envs.core.errors", {}),
    "envs.splits": ("envs.core.splits", {}),
    "envs.contracts.stackelberg_env": ("envs.contracts.stackelberg.env", {}),
    "envs.contracts.screening_env": ("envs.contracts.screening.env", {}),
    "envs.storage.operator_env": ("envs.storage.operator.env", {}),
    "envs.storage.bidder_env": ("envs.storage.bidder.env", {}),
    "training.peers": (
        "training.agents.common_random_numbers",
        {"PeerBuffer": "SharedEpisodeBuffer"},
    ),
}


class OldAttributes:
    """For environments with batched dynamics."""

    dynamics: Any

    @property
    def rules(self) -> Any:
        return self.dynamics


class OldModules(MetaPathFinder, Loader):
    """Imports an old module as a copy of the new one's names."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "evmarkets" and module in _MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        path, renamed = _MODULES[module.__name__.removeprefix("evmarkets.")]
        names = vars(import_module(f"evmarkets.{path}"))
        vars(module).update({name: value for name, value in names.items() if name[0] != "_"})
        vars(module).update({old: names[new] for old, new in renamed.items()})


sys.meta_path.append(OldModules())
