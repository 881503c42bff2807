"""Gymnasium environments for electric-vehicle energy markets, with exact baselines.

Importing the package registers the environments. All else loads when first used.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from evmarkets.envs.core.errors import InputError, InputWarning, SolverError
from evmarkets.envs.core.registry import register_all as _register_all

if TYPE_CHECKING:
    from evmarkets.api import (
        benchmark,
        inspect,
        list_envs,
        load_policy,
        make_baseline,
        reproduce,
        score,
        solve,
        train,
    )
    from evmarkets.envs.pricing.quote import priced_menu
    from evmarkets.multi_agent import best_responses, parallel_env

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "InputWarning",
    "SolverError",
    "benchmark",
    "best_responses",
    "inspect",
    "list_envs",
    "load_policy",
    "make_baseline",
    "parallel_env",
    "priced_menu",
    "reproduce",
    "score",
    "solve",
    "train",
]

_OUTSIDE_API = {
    "best_responses": "evmarkets.multi_agent",
    "parallel_env": "evmarkets.multi_agent",
    "priced_menu": "evmarkets.envs.pricing.quote",
}

_register_all()


def __getattr__(name: str) -> Any:
    # `list` is the command's name. It stays out of __all__, where it would hide the built-in.
    wanted = "list_envs" if name == "list" else name
    if wanted not in __all__:
        raise AttributeError(f"module 'evmarkets' has no attribute {name!r}")
    return getattr(_import_module(_OUTSIDE_API.get(wanted, "evmarkets.api")), wanted)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
