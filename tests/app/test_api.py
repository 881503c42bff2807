"""The public API's docstrings are whole and true, and its results have the declared types."""

import doctest
import inspect
from importlib import import_module
from typing import get_args, get_type_hints, is_typeddict

import gymnasium as gym
import numpy as np
import pytest
from own_files import write_prices

import evmarkets
from evmarkets import results
from support import ROOT

WITH_EXAMPLES = sorted(
    ".".join(["evmarkets", *path.relative_to(ROOT).with_suffix("").parts])
    .replace(".app.", ".")
    .removesuffix(".__init__")
    for folder in ("app", "envs", "baselines", "training")
    for path in (ROOT / folder).rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)


@pytest.mark.parametrize(
    "name", [n for n in evmarkets.__all__ if not n.endswith(("Error", "Warning"))]
)
def test_a_public_name_documents_each_argument_and_has_an_example(name):
    public = getattr(evmarkets, name)
    text = inspect.getdoc(public)
    assert "Example:" in text
    for argument in inspect.signature(public).parameters:
        assert f"{argument}:" in text or name == "Scenario"
    if inspect.isfunction(public) and inspect.signature(public).return_annotation is not None:
        assert "Returns:" in text


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_prices(tmp_path / "prices.csv", lambda day, hour: 40 + hour)
    given = {"evmarkets": evmarkets, "gym": gym, "np": np}
    failed, attempted = doctest.testmod(import_module(module), globs=given, verbose=False)
    assert not failed, capsys.readouterr().out  # which names any missing package, for conftest.py
    assert attempted or module.endswith("registry")


def assert_has_type(value, kind):
    """Each dictionary has just the declared keys, at every depth."""
    if is_typeddict(kind):
        assert kind.__required_keys__ <= value.keys() <= get_type_hints(kind).keys()
        for name, part in value.items():
            assert_has_type(part, get_type_hints(kind)[name])
    elif is_typeddict(inner := (get_args(kind) or [None])[-1]):
        assert value or inner is results.ClaimRow
        for part in value.values() if isinstance(value, dict) else value:
            assert_has_type(part, inner)


@pytest.mark.slow
def test_results_have_their_declared_keys(tmp_path):
    market = {"scenario": "paper", "episodes": 2, "progress": False}
    report = {"jobs": 1, "out": tmp_path}
    for function, arguments, keywords in (
        (evmarkets.list_envs, ["V2GContract"], {}),
        (evmarkets.solve, ["V2GStackelberg"], market),
        (evmarkets.score, ["V2GStackelberg", "stackelberg"], market),
        (evmarkets.benchmark, ["V2GStackelberg"], market | report | {"seeds": 1, "steps": 64}),
        (evmarkets.reproduce, ["bidding"], report | {"progress": False}),
    ):
        declared = get_type_hints(function)["return"]
        assert_has_type(function(*arguments, **keywords), (get_args(declared) or [declared])[0])
