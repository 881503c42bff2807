"""The papers' mechanisms as policies, and exact solvers."""

from importlib import import_module
from types import ModuleType

from evmarkets.baselines.base import Baselines
from evmarkets.envs.core.registry import Entry


def suite_for(entry: Entry) -> Baselines:
    """An environment's baselines, from the `BASELINES` of its market's folder."""
    return import_module(f"{__name__}.{entry.market}").BASELINES[entry.name]


def claims_for(market: str) -> ModuleType:
    """A market's `claims` package, which holds its `PAPER` and its `EXPERIMENTS`."""
    return import_module(f"{__name__}.{market}.claims")
