"""The papers' mechanisms as policies, and exact solvers."""

from importlib import import_module
from types import ModuleType

from evmarkets.baselines.base import Suite
from evmarkets.envs.registry import Entry


def suite_for(entry: Entry) -> Suite:
    """An environment's baselines, from the `SUITES` of its market's folder."""
    return import_module(f"{__name__}.{entry.market}").SUITES[entry.name]


def claims_for(market: str) -> ModuleType:
    """A market's `claims` package, which holds its `PAPER` and its `EXPERIMENTS`."""
    return import_module(f"{__name__}.{market}.claims")
