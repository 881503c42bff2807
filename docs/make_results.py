"""Writes the tables and the picture of the published benchmark from its files. See `make docs`."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

from evmarkets.envs.core.registry import find
from evmarkets.training.agents.published import FOLDER
from evmarkets.training.benchmark.charts import overview_chart, png
from evmarkets.training.benchmark.compare import merged
from evmarkets.training.benchmark.summary import columns_of, place_of

DOCS = Path(__file__).parent
PAGE = DOCS / "reference" / "results.md"
Row = Mapping[str, Any]


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    lines = (header, ["---"] * len(header), *rows)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def with_interval(value: float | None, interval: list[float] | None) -> str:
    if value is None:
        return "–"
    ends = " ({:z.3f}, {:z.3f})".format(*interval) if interval else ""
    return f"{value:z.3f}{ends}".replace("-", "−")


def cell(row: Row | None) -> str:
    if row is None:
        return "–"
    named = f"`{row['agent']}` " * (row["agent"] != row["column"])
    return named + with_interval(row["score"], row["interval"] if row["runs"] else None)


def scores(result: Row) -> str:
    columns = columns_of(result)
    header = ["Task", *(f"`{name}`" for name in columns)]
    rows = [
        [
            f"`{task['scenario']}`",
            *(cell(column.get(place_of(task))) for column in columns.values()),
        ]
        for task in result["tasks"]
    ]
    whole = (with_interval(c["score"], c["interval"]) for c in result["summary"]["columns"])
    last = ["**Suite score**", *whole]
    if result["suite"] != "challenge":  # whose tasks have unique names, and a page on their scales
        header.append("Score 1 is")
        last.append("")
        for row, task in zip(rows, result["tasks"], strict=True):
            row[0] = f"{find(task['env']).name} {row[0]}"
            row.append(f"`{task['reference']}`")
    return table(header, [*rows, last])


def improvement(result: Row) -> str:
    rows = (
        [
            f"`{pair['agent']}` over `{pair['over']}`",
            with_interval(pair["probability"], pair["interval"]),
            str(pair["tasks"]),
        ]
        for pair in result["summary"]["improvement"]
    )
    return table(["Pair", "Probability of improvement", "Tasks"], rows)


def spent(*results: Row) -> str:
    rows = []
    for result in results:
        own = [place_of(t) for t in result["tasks"] if t["trained_on"] == t["scenario"]]
        for name, column in columns_of(result).items():
            if runs := [run for place in own if place in column for run in column[place]["runs"]]:
                seconds = [run["seconds"] for run in runs]
                steps = [run["curve"][-1]["steps"] / 1e6 for run in runs]
                times = f"{median(seconds):.0f} ({min(seconds):.0f} to {max(seconds):.0f})"
                millions = f"{min(steps):.3g} to {max(steps):.3g}"
                rows.append([f"`{result['suite']}`", f"`{name}`", times, millions])
    header = ["Suite", "Algorithm", "Median CPU seconds a seed (range)", "Millions of steps"]
    return table(header, rows)


@cache
def published(suite: str) -> Row:
    return merged([FOLDER / f"{suite}.json"])


def page() -> str:
    """Each comment such as <!-- scores challenge --> is followed by that table."""
    tables = {"scores": scores, "improvement": improvement, "spent": spent}
    return re.sub(
        r"(<!-- (\w+) ([\w ]+) -->\n\n)(?:\|.*\n)*",
        lambda found: found[1] + tables[found[2]](*map(published, found[3].split())),
        PAGE.read_text("utf-8"),
    )


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
    (DOCS / "images" / "results.png").write_bytes(png(overview_chart(published("challenge"))))
