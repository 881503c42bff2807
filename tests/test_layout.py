"""Imports run app → training → baselines → envs, and markets know nothing of each other."""

import ast
import re

import pytest

import evmarkets
from evmarkets.baselines import suite_for
from evmarkets.envs.core.registry import ENTRIES
from support import ROOT, run_python

LAYERS = ["envs", "baselines", "training"]
MARKETS = {entry.market for entry in ENTRIES}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way_and_never_between_markets(layer):
    allowed = {"configs", *LAYERS[: LAYERS.index(layer) + 1]}
    for path in (ROOT / layer).rglob("*.py"):
        own = set(path.relative_to(ROOT).parts)
        for parts in imports(path):
            if parts[0] == "evmarkets":
                assert len(parts) > 1, path
                assert parts[1] in allowed, path
                assert MARKETS & set(parts[2:3]) <= own, path
            if parts[0] == "highspy":
                assert path.parent.name == "solver", path


def test_training_names_no_market():
    names = {name.lower() for entry in ENTRIES for name in (entry.name, entry.market)}
    for path in (ROOT / "training").glob("*.*"):
        assert not [name for name in names if name in path.read_text("utf-8").lower()], path


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, evmarkets; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(run_python("-c", script).stdout.split())
    assert "gymnasium" in loaded
    assert not loaded & {"torch", "pandas", "matplotlib", "numba", "scipy", "pydantic", "highspy"}


def test_every_public_name_exists():
    assert all(callable(getattr(evmarkets, name)) for name in evmarkets.__all__)
    assert evmarkets.list is evmarkets.list_envs


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_markets_have_the_same_shape(entry):
    env_class, package = entry.env_class(), f"evmarkets.envs.{entry.market}"
    role = env_class.__module__.removeprefix(f"{package}.").removesuffix("env")
    assert env_class.scenario_class.__module__ == f"{package}.{role}config"
    assert (ROOT / "envs" / entry.market / f"{role}render.py").exists()
    takes_files = "prices_file" in env_class.scenario_class.model_fields
    assert (ROOT / "envs" / entry.market / "calendar.py").exists() == takes_files
    if entry.parallel_entry_point:
        assert entry.parallel_class().__module__ == f"{package}.parallel"
    modules = {baseline.__module__ for baseline in suite_for(entry).baselines.values()}
    assert modules == {f"evmarkets.baselines.{entry.market}.{role}mechanisms"}

    page = (ROOT / "docs" / f"{entry.market}.md").read_text("utf-8")
    headings = re.findall(r"^##+ (.*)", page, re.MULTILINE)
    wanted = ["Action", "Observation", "Reward and info", "Baselines", "Method"]
    wanted += ["Departures from the paper", "Limits"]
    assert [heading for heading in dict.fromkeys(headings) if heading in wanted] == wanted
    assert "](images/" in page
    assert f"](papers/{entry.market}.md" in page
