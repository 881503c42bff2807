"""The speed benchmark's smoke form: its tables are whole, and the plain statements agree."""

import pytest

from evmarkets.envs.core.registry import ENTRIES
from support import ROOT, run_python


def tables(text):
    for section in text.split("### ")[1:]:
        title, _, header, _, *rows = section.strip().splitlines()
        names, *cells = ([cell.strip() for cell in row.split("|")[1:-1]] for row in (header, *rows))
        yield title, [dict(zip(names, row, strict=True)) for row in cells]


@pytest.mark.slow
def test_the_quick_form_covers_every_scenario_and_agrees_with_the_plain_statements(tmp_path):
    finished = run_python(ROOT / "benchmarks" / "speed.py", "--quick", cwd=tmp_path)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    found = dict(tables(finished.stdout))
    plain = found.pop("Plain statements of the same step")
    cases = [(entry.short_name, scenario) for entry in ENTRIES for scenario in entry.scenarios]
    for rows in (plain, found["Single environments"], found["Vector environments"]):
        assert [(row["Environment"], row["Scenario"]) for row in rows] == cases
    assert all(float(row["Difference"]) < 1e-6 and row["Same reward"] == "yes" for row in plain)
    assert [row["Status"] for row in found["Solvers"]] == ["optimal", "optimal"]
    assert len(found["Import"]) == 1
    assert {row["Holds"] for rows in found.values() for row in rows} == {"not judged"}
