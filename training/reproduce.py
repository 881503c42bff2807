"""Recomputes the papers' claims, and writes their figures and one page."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, get_args

from evmarkets.baselines import claims_for
from evmarkets.baselines.claims import Claim, Experiment, Setup, Verdict
from evmarkets.envs.errors import InputError, unknown
from evmarkets.envs.registry import ENTRIES
from evmarkets.training.charts import png
from evmarkets.training.files import replacing, write_json, write_text
from evmarkets.training.pages import render
from evmarkets.training.pool import Failure, in_processes, process_count
from evmarkets.training.progress import progress_bars
from evmarkets.training.run import versions

FORMAT_VERSION = 1
MARKETS = tuple(dict.fromkeys(entry.market for entry in ENTRIES))


def reproduce(
    names: Sequence[str], setup: Setup, jobs: int | None, out: Path | None, progress: bool
) -> dict[str, Any]:
    markets, processes = _markets(names), process_count(jobs)
    changed = _changed_keys(markets, setup)
    out = out or Path("results", "reproduction")
    (out / "figures").mkdir(parents=True, exist_ok=True)
    work = [(market, each) for market in markets for each in claims_for(market).EXPERIMENTS]
    with progress_bars(progress) as bars:
        finished = in_processes(partial(_run, setup), [each for _, each in work], processes)
        outcomes = dict(bars.track(finished, total=len(work), description="experiments"))

    claims: list[dict[str, Any]] = []
    figures, pictures, failures = [], {}, []
    for index, (market, experiment) in enumerate(work):
        if isinstance(outcome := outcomes[index], Failure):
            name = experiment.__name__.replace("_", " ")
            failures.append({"market": market, "experiment": name, "error": outcome.error})
            continue
        claims += [_row(market, claim, changed[market]) for claim in outcome[0]]
        for name, caption, picture in outcome[1]:
            file = f"figures/{market}-{name}.png"
            figures.append({"market": market, "file": file, "caption": caption})
            pictures[file] = picture
    if not claims and isinstance(first := outcomes[0], Failure) and first.bad_input:
        raise InputError(first.error)
    result = {
        "format_version": FORMAT_VERSION,
        "overrides": dict(setup.overrides),
        "versions": versions(),
        "markets": {market: _about(market, claims) for market in markets},
        "claims": claims,
        "figures": figures,
        "failures": failures,
    }
    for file, picture in pictures.items():
        with replacing(out / file) as opened:
            opened.write(picture)
    write_json(out / "claims.json", result)
    write_text(out / "claims.html", render("claims.html", **result, pictures=pictures))
    return {**result, "report": str(out / "claims.html")}


def _markets(names: Sequence[str]) -> list[str]:
    for name in names:
        if str(name).lower() not in MARKETS:
            raise unknown("market", name, MARKETS)
    return list(dict.fromkeys(name.lower() for name in names)) or list(MARKETS)


def _changed_keys(markets: Sequence[str], setup: Setup) -> dict[str, list[str]]:
    """The user's keys that each market has. A key that none has, or a bad value, is refused."""
    known: dict[str, set[str]] = {market: set() for market in markets}
    for entry in ENTRIES:
        if setup.overrides and entry.market in known:
            kind = entry.env_class().scenario_class
            setup.scenario(kind)
            known[entry.market] |= kind.model_fields.keys()
    for name in setup.overrides:
        if not any(name in keys for keys in known.values()):
            raise unknown("key", name, sorted(set().union(*known.values())))
    return {market: sorted(keys & setup.overrides.keys()) for market, keys in known.items()}


def _run(setup: Setup, experiment: Experiment) -> tuple[list[Claim], list[tuple[str, str, bytes]]]:
    findings = experiment(setup)
    plots = [(plot.name, plot.caption, png(plot.figure)) for plot in findings.plots]
    return list(findings.claims), plots


def _row(market: str, claim: Claim, changed: Sequence[str]) -> dict[str, Any]:
    reason = claim.reason or "No reason is known."
    if changed:  # the written reason is about the paper's own setting
        reason = f"This run changed {', '.join(changed)}."
    return {"market": market, **asdict(claim), "reason": reason * (claim.verdict != "agrees")}


def _about(market: str, claims: Sequence[dict[str, Any]]) -> dict[str, Any]:
    counts = Counter(claim["verdict"] for claim in claims if claim["market"] == market)
    return {"paper": claims_for(market).PAPER, **{each: counts[each] for each in get_args(Verdict)}}
