"""Writes docs/keys/ from the scenario models. Run `make docs` after changing a key."""

from pathlib import Path

from evmarkets.envs.core.registry import NEWEST, Entry

FOLDER = Path(__file__).with_name("keys")


def page(entry: Entry) -> str:
    lines = [
        f"# Scenario keys of {entry.name}",
        "",
        f"The defaults are the `paper` scenario of [this market](../{entry.market}.md). Source "
        "says whether a default is the paper's, inferred from its results, or ours. `make docs` "
        "writes this page.",
        "",
        "| Key | Default | Unit | Range | Source | Meaning |",
        "|---|---|---|---|---|---|",
    ]
    for name, key in entry.env_class().scenario_class.keys_table().items():
        cells = (key[part] for part in ("default", "unit", "range", "source", "description"))
        lines.append(f"| `{name}` | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for entry in NEWEST:
        (FOLDER / f"{entry.name}.md").write_text(page(entry), "utf-8")
