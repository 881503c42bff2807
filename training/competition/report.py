"""Writes the scores of competing agents as one self-contained HTML page, with JSON beside it."""

from pathlib import Path
from typing import Any

from evmarkets.training.benchmark.pages import is_our_page, render
from evmarkets.training.files import json_with, refuse_foreign, write_json, write_text

PAGE, RESULTS = "competition.html", "competition.json"


def check_files(folder: Path) -> None:
    refuse_foreign(folder, {PAGE: is_our_page, RESULTS: json_with("profiles")})


def write(folder: Path, result: dict[str, Any]) -> None:
    from evmarkets.training.benchmark.charts import png  # loads matplotlib
    from evmarkets.training.competition.charts import distance_chart, learning_chart

    profiles = result["profiles"]
    has_runs = any(row["curve"] for row in profiles.values())
    pictures = {
        "distances": png(distance_chart(profiles)),
        "learning": has_runs
        and png(learning_chart(profiles, *next(iter(result["labels"].items())))),
    }
    write_json(folder / RESULTS, result)
    write_text(folder / PAGE, render("competition.html", **result, **pictures))
