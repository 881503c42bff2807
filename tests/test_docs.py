"""The manual's code runs, its links lead somewhere, and its generated pages are current."""

import re
import runpy

import pytest

from evmarkets.envs.registry import ENTRIES
from support import ROOT, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_key_tables_are_current(entry):
    page = runpy.run_path(str(ROOT / "docs" / "make_keys.py"))["page"]
    stored = (ROOT / "docs" / "keys" / f"{entry.name}.md").read_text("utf-8")
    assert stored == page(entry), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_exist_and_python_blocks_run(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_examples_run(example, tmp_path):
    finished = run_python(example, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout
