"""Recomputes the papers' claims, and writes their figures and one page."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from evmarkets.baselines.papers import MARKETS, claims_for
from evmarkets.baselines.papers.claims import Cause, Claim, Experiment, Setup, Verdict
from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.core.registry import find
from evmarkets.training.agents.run import versions
from evmarkets.training.benchmark.charts import png
from evmarkets.training.benchmark.pages import is_our_page, render
from evmarkets.training.benchmark.pool import Failure, in_processes, process_count
from evmarkets.training.files import (
    claimed,
    json_with,
    refuse_foreign,
    replacing,
    write_json,
    write_text,
)
from evmarkets.training.progress import progress_bars
from evmarkets.training.task import Task

FORMAT_VERSION = 1

Picture = tuple[str, str, bytes]  # name, caption and PNG


def reproduce(
    names: Sequence[str], setup: Setup, jobs: int | None, out: Path | None, progress: bool
) -> dict[str, Any]:
    markets, processes = _markets(names), process_count(jobs)
    overrides = _checked_overrides(markets, setup)
    out = out or Path("results", "reproduction")
    ours = {"claims.json": json_with("claims", "figures"), "claims.html": is_our_page}
    refuse_foreign(out, ours)
    with claimed(out):
        result, pictures = _recomputed(markets, setup, processes, progress)
        result = {"format_version": FORMAT_VERSION, "overrides": overrides, **result}
        earlier = _earlier_figures(out)
        new = [file for file in pictures if out / file not in earlier]
        # A command that was killed may have written a figure without listing it.
        refuse_foreign(out, ours | {file: pictures[file].__eq__ for file in new})
        (out / "figures").mkdir(exist_ok=True)
        for stale in earlier:
            stale.unlink(missing_ok=True)
        for file, picture in pictures.items():
            with replacing(out / file) as opened:
                opened.write(picture)
        write_json(out / "claims.json", result)
        write_text(out / "claims.html", render("claims.html", **result, pictures=pictures))
    return {**result, "report": str(out / "claims.html")}


def _recomputed(
    markets: Sequence[str], setup: Setup, processes: int, progress: bool
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The findings, and each figure's picture by its file."""
    work = [(market, each) for market in markets for each in claims_for(market).EXPERIMENTS]
    with progress_bars(progress) as bars:
        finished = in_processes(partial(_run, setup), [each for _, each in work], processes)
        outcomes = dict(bars.track(finished, total=len(work), description="experiments"))

    claims: list[dict[str, Any]] = []
    self_checks: list[dict[str, Any]] = []
    figures, pictures, failures = [], {}, []
    for index, (market, experiment) in enumerate(work):
        if isinstance(outcome := outcomes[index], Failure):
            name = experiment.__name__.replace("_", " ")
            failures.append({"market": market, "experiment": name, "error": outcome.error})
            continue
        found, plots, changed = outcome
        for claim in found:
            (self_checks if claim.self_check else claims).append(_row(market, claim, changed))
        for name, caption, picture in plots:
            file = f"figures/{market}-{name}.png"
            figures.append({"market": market, "file": file, "caption": caption})
            pictures[file] = picture
    if not claims and isinstance(first := outcomes[0], Failure) and first.bad_input:
        raise InputError(first.error)
    result = {
        "versions": versions(),
        "markets": {market: _about(market, claims) for market in markets},
        "claims": claims,
        "self_checks": self_checks,
        "figures": figures,
        "failures": failures,
    }
    return result, pictures


def _markets(names: Sequence[str]) -> list[str]:
    for name in names:
        if str(name).lower() not in MARKETS:
            raise unknown("market", name, MARKETS)
    return list(dict.fromkeys(name.lower() for name in names)) or list(MARKETS)


def _checked_overrides(markets: Sequence[str], setup: Setup) -> dict[str, Any]:
    """The user's keys, fit for JSON. One that no market has, a bad value or file is refused."""
    known: set[str] = set()
    checked: dict[str, Any] = {}
    for market in markets if setup.overrides else ():
        for entry in map(find, MARKETS[market]):
            keys = entry.env_class().scenario_class.model_fields
            own = {name: value for name, value in setup.overrides.items() if name in keys}
            try:
                task = Task.of(entry.id, None, own)
                if task.scenario.data_files():
                    task.make_env()
            except InputError as error:
                raise InputError(f"In the {market} market: {error}") from None
            known, checked = known | keys.keys(), task.overrides | checked
    for name in setup.overrides:
        if name not in known:
            raise unknown("key", name, sorted(known))
    return checked


def _run(setup: Setup, experiment: Experiment) -> tuple[list[Claim], list[Picture], list[str]]:
    """An experiment's claims and pictures, and the user's keys that reached it."""
    setup = replace(setup)  # with nothing reached yet
    findings = experiment(setup)
    plots = [(plot.name, plot.caption, png(plot.figure)) for plot in findings.plots]
    return list(findings.claims), plots, sorted(setup.reached)


def _earlier_figures(out: Path) -> list[Path]:
    """The figures that an earlier command wrote here, as opposed to a user's own files."""
    try:
        earlier = json.loads((out / "claims.json").read_text("utf-8"))
        return [out / "figures" / Path(figure["file"]).name for figure in earlier["figures"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _row(market: str, claim: Claim, changed: Sequence[str]) -> dict[str, Any]:
    reason, cause = claim.reason or "No reason is known.", claim.cause
    if changed:  # the written reason and cause are about the paper's own setting
        reason, cause = f"This run changed {', '.join(changed)}.", "our-assumption"
    shown = ("claim", "published", "computed", "relative_difference", "tolerance", "verdict")
    return {
        "market": market,
        **{name: getattr(claim, name) for name in shown},
        "cause": cause if claim.verdict == "differs" else None,
        "reason": reason * (claim.verdict != "agrees"),
    }


def _about(market: str, claims: Sequence[dict[str, Any]]) -> dict[str, Any]:
    own = [claim for claim in claims if claim["market"] == market]
    verdicts, causes = (Counter(claim[part] for claim in own) for part in ("verdict", "cause"))
    return {
        "paper": claims_for(market).PAPER,
        **{verdict: verdicts[verdict] for verdict in get_args(Verdict)},
        "causes": {cause: causes[cause] for cause in get_args(Cause)},
    }
