"""Writes a benchmark's results as one self-contained HTML page, with JSON and CSV beside it."""

import csv
import io
from pathlib import Path
from typing import Any

from evmarkets.baselines.base import KINDS
from evmarkets.training.benchmark.charts import learning_chart, png, score_chart, summary_chart
from evmarkets.training.benchmark.pages import is_our_page, render
from evmarkets.training.files import json_with, refuse_foreign, write_json, write_text

_COLUMNS = ("env", "scenario", "agent", "knows", "score", "mean_return", "regret", "episodes")
_LATER = ("overrides", "floor", "reference", "reference_kind")


def check_report_files(folder: Path) -> None:
    ours = {
        "results.json": json_with("results", "tasks"),
        "results.csv": lambda content: content.startswith(",".join(_COLUMNS).encode()),
        "report.html": is_our_page,
    }
    refuse_foreign(folder, ours)


def write_report(folder: Path, result: dict[str, Any], pictures: list[dict[str, bytes]]) -> Path:
    """`pictures` holds, for each task, an episode of each trained agent."""
    check_report_files(folder)  # again, as a benchmark may take hours
    write_json(folder / "results.json", result)
    write_text(folder / "results.csv", _table(result))
    write_text(folder / "report.html", _page(result, pictures))
    return folder / "report.html"


def _table(result: dict[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*_COLUMNS, "score_low", "score_high", "seeds", "quick", *_LATER])
    for row in result["results"]:
        overrides = "; ".join(f"{name}={value}" for name, value in row["overrides"].items())
        cells = [*(row[name] for name in _COLUMNS), *(row["interval"] or (None, None))]
        later = overrides, row["floor"], row["reference"], row["reference_kind"]
        writer.writerow(map(_as_text, [*cells, len(row["runs"]), result["quick"], *later]))
    return text.getvalue()


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell


def _page(result: dict[str, Any], pictures: list[dict[str, bytes]]) -> str:
    sections = []
    for task, episodes in zip(result["tasks"], pictures, strict=True):
        place = task["env"], task["scenario"]
        rows = [row for row in result["results"] if (row["env"], row["scenario"]) == place]
        has_scores = rows and rows[0]["score"] is not None
        sections.append(
            {
                **task,
                "kind": KINDS[task["reference_kind"]],
                "rows": rows,
                "scores": has_scores and png(score_chart(rows)),
                "learning": task["selection_returns"] and png(learning_chart(task, rows)),
                "pictures": episodes,
            }
        )
    trained = [row for row in result["results"] if row["runs"] and row["score"] is not None]
    summary = len(trained) > 1 and png(summary_chart(trained))
    return render("report.html", **result, sections=sections, summary=summary)
