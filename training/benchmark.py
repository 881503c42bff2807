"""Trains and scores agents beside every baseline, as independent jobs."""

import hashlib
import json
import shutil
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, cpu_count, delayed

from evmarkets.baselines.rollout import Played, play
from evmarkets.training import train
from evmarkets.training.agents import policy_for
from evmarkets.training.charts import png
from evmarkets.training.progress import progress_bars
from evmarkets.training.recipe import Recipe
from evmarkets.training.report import write_report
from evmarkets.training.run import Record, versions
from evmarkets.training.score import FORMAT_VERSION, episode_count, scale_notes, scored
from evmarkets.training.task import Task, checked_count

DEFAULT_SEEDS = 5
MAX_SEEDS = 1000
MAX_JOBS = 256
DEFAULT_JOBS = 8  # or the cores, if fewer; each job holds its own copy of torch


@dataclass(frozen=True)
class Budget:
    """How much to run for each task. None and no algorithms mean the task's own defaults."""

    quick: bool
    algos: Sequence[str]
    seeds: int | None
    steps: int | None
    episodes: int | None
    config: Path | None


@dataclass(frozen=True)
class Job:
    """Plays a baseline, or trains and plays one seed of an algorithm."""

    task: Task
    agent: str
    episodes: int
    record: Record | None = None


@dataclass(frozen=True)
class Outcome:
    played: Played
    record: Record | None = None
    run: str | None = None
    picture: bytes | None = None  # the last episode of the first seed


def benchmark(
    tasks: Sequence[Task], budget: Budget, jobs: int | None, out: Path | None, progress: bool
) -> dict[str, Any]:
    jobs = min(cpu_count(), DEFAULT_JOBS) if jobs is None else checked_count("jobs", jobs, MAX_JOBS)
    work = [job for task in tasks for job in _jobs(task, budget)]
    request = [(job.episodes, _fingerprint(job.record)) for job in work if job.record]
    out = out or Path("results", f"{'quick' if budget.quick else 'full'}-{_digest(request)}")
    (out / "runs").mkdir(parents=True, exist_ok=True)

    longest_first = sorted(enumerate(work), key=lambda item: item[1].record is None)
    with (
        progress_bars(progress) as bars,
        Parallel(jobs, return_as="generator_unordered", batch_size=1) as parallel,
    ):
        finished = parallel(delayed(_run)(index, job, out) for index, job in longest_first)
        outcomes = dict(bars.track(finished, total=len(work), description="jobs"))

    sections, pictures = [], []
    for task in tasks:
        by_agent = defaultdict(list)
        for index, job in enumerate(work):
            if job.task is task:
                by_agent[job.agent].append(outcomes[index])
        sections.append(_section(task, by_agent))
        pictures.append({a: runs[0].picture for a, runs in by_agent.items() if runs[0].picture})
    result = {
        "format_version": FORMAT_VERSION,
        "quick": budget.quick,
        "versions": versions(),
        "results": [row for _, rows in sections for row in rows],
        "tasks": [about for about, _ in sections],
    }
    return {**result, "report": str(write_report(out, result, pictures))}


def _jobs(task: Task, budget: Budget) -> list[Job]:
    recipe = Recipe.load(task, budget.config)
    if budget.quick:
        recipe = recipe.shortened()
    seeds = (1 if budget.quick else DEFAULT_SEEDS) if budget.seeds is None else budget.seeds
    episodes = episode_count(recipe, budget.episodes)
    work = [Job(task, name, episodes) for name in task.suite.playable]
    for algo in dict(map(recipe.pick, budget.algos or [recipe.algo])):
        for seed in range(checked_count("seeds", seeds, MAX_SEEDS)):
            record = train.new_record(task, recipe, algo, budget.steps, seed)
            work.append(Job(task, algo, episodes, record))
    return work


def _run(index: int, job: Job, out: Path) -> tuple[int, Outcome]:
    task, env = job.task, job.task.make_env()
    if job.record is None:
        return index, Outcome(play(env, policy_for(job.agent, task, env), job.episodes))
    name = f"{train.run_name(task, job.agent, job.record.seed)}-{_fingerprint(job.record)}"
    folder = out / "runs" / name
    if not folder.exists():
        # A seed that was cut short starts again, so that it ends as if left alone.
        unfinished = folder.with_name(f"{name}.unfinished")
        shutil.rmtree(unfinished, ignore_errors=True)
        train.start(task, job.record, unfinished, progress=False)
        unfinished.rename(folder)
    played = play(env, policy_for(folder, task, env), job.episodes)
    picture = png(env.figure()) if job.record.seed == 0 else None
    return index, Outcome(played, Record.read(folder), f"runs/{name}", picture)


def _section(
    task: Task, by_agent: dict[str, list[Outcome]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """What there is to say about a task, and a row of results for each of its agents."""
    baselines = {name: by_agent[name][0].played for name in task.suite.playable}
    rows, selection_returns = [], {}
    for agent, outcomes in by_agent.items():
        runs = []
        for outcome in outcomes:
            if record := outcome.record:
                selection_returns = record.baseline_returns
                runs.append(
                    {
                        "folder": outcome.run,
                        "score": scored(task, [outcome.played], baselines)["score"],
                        **record.model_dump(include={"seed", "seconds", "curve"}, mode="json"),
                    }
                )
        rows.append(
            {
                **task.header(),
                "episodes": len(outcomes[0].played.returns),
                "agent": agent,
                "knows": "observation" if runs else task.suite.baselines[agent].knows,
                **scored(task, [outcome.played for outcome in outcomes], baselines),
                "runs": runs,
            }
        )
    floor, reference = task.anchors
    about: dict[str, Any] = {
        **task.header(),
        "floor": floor,
        "reference": reference,
        "episodes": len(baselines[floor].returns),
        "selection_returns": selection_returns,
        "notes": task.make_env().caveats + scale_notes(task, rows[0]),
    }
    if (seeds := len(rows[-1]["runs"])) < DEFAULT_SEEDS:
        about["notes"].append(
            f"With {seeds} of the {DEFAULT_SEEDS} training seeds that it needs, an interval "
            "describes these policies, and understates how much the algorithm varies."
        )
    return about, rows


def _fingerprint(record: Record) -> str:
    """Changes with anything that could change the run, so a finished one is safe to reuse."""
    return _digest(record.model_dump(mode="json"))


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]
