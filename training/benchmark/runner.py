"""Trains and scores agents beside every baseline, as independent jobs."""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.registry import Keys
from evmarkets.training.agents import train
from evmarkets.training.agents.config import TrainingConfig
from evmarkets.training.agents.run import versions
from evmarkets.training.benchmark.cluster import on_cluster
from evmarkets.training.benchmark.jobs import (
    PLAYED,
    RUNS,
    UNFINISHED,
    Job,
    Outcome,
    code_digest,
    digest,
)
from evmarkets.training.benchmark.pool import Failure, in_processes, process_count
from evmarkets.training.benchmark.report import check_report_files, write_report
from evmarkets.training.evaluation.score import FORMAT_VERSION, episode_count, scale_notes, scored
from evmarkets.training.files import claimed
from evmarkets.training.progress import progress_bars
from evmarkets.training.task import Task, checked_count

DEFAULT_SEEDS = 5
MAX_SEEDS = 1000

Ended = list[tuple[Job, Outcome | Failure]]


@dataclass(frozen=True)
class Budget:
    """How much to run for each task. None and no algorithms mean the task's own defaults."""

    quick: bool
    algos: Sequence[str]
    seeds: int | None
    steps: int | None
    episodes: int | None
    config: Keys | None


def benchmark(
    tasks: Sequence[Task],
    budget: Budget,
    jobs: int | None,
    ray: str | None,
    out: Path | None,
    progress: bool,
) -> dict[str, Any]:
    processes = process_count(jobs)
    others = [task.also_scored_on for task in tasks if task.also_scored_on]
    work = [job for task in tasks for job in _jobs(task, budget)]
    work += [job for task in others for job in _jobs(task, budget, training=False)]
    request = [(job.episodes, job.name) for job in work]
    # The default folder is named after the package versions too, so an upgrade starts a new one.
    kind = "quick" if budget.quick else "full"
    older = [] if out else sorted(Path("results").glob(f"{kind}-*"))
    out = out or Path("results", f"{kind}-{digest(request)}")
    check_report_files(out)
    with claimed(out):
        work = [replace(job, out=out) for job in work]
        again = {job.name: reason for job in work if (reason := job.reason_to_train_again(older))}
        with progress_bars(progress) as bars:
            for reason in again.values():
                bars.console.print(f"Note: {reason}")
        ended = _finish(work, processes, ray, progress)
        if transfers := [_transfer(job) for job, outcome in ended if _moves_on(job, outcome)]:
            ended += _finish(transfers, processes, ray, progress)
        return _reported(tasks, ended, again, budget.quick, out)


def _moves_on(job: Job, outcome: Outcome | Failure) -> bool:
    return bool(job.record and job.task.also_scored_on and isinstance(outcome, Outcome))


def _transfer(job: Job) -> Job:
    """Plays a finished run in the other scenario of its task."""
    other: Any = job.task.also_scored_on
    hashes = other.data_hashes()
    name = f"{job.name}-on-{other.label}-{_market_digest(other, hashes)}"
    return replace(job, task=other, name=name, data_sha256=hashes, run_name=job.name)


def _reported(
    tasks: Sequence[Task], ended: Ended, again: dict[str, str], quick: bool, out: Path
) -> dict[str, Any]:
    """`again` says, by a job's name, why it did not use the folder's earlier run of its seed."""
    failed = [(job, outcome) for job, outcome in ended if isinstance(outcome, Failure)]
    if len(failed) == len(ended) and failed[0][1].bad_input:
        raise InputError(failed[0][1].error)

    abouts, rows, pictures = [], [], []
    for task, trained_on in ((each, t) for t in tasks for each in (t, t.also_scored_on) if each):
        own = [(job, outcome) for job, outcome in ended if job.task is task]
        done = [(job, outcome) for job, outcome in own if isinstance(outcome, Outcome)]
        env = task.make_env()
        scale = task.scale(env)  # which may solve several episodes
        rows += (task_rows := _rows(task, env, scale, done))
        abouts.append(_about(task, env, scale, trained_on, own, task_rows))
        abouts[-1]["notes"] += [again[job.name] for job, _ in own if job.name in again]
        pictures.append({job.agent: outcome.picture for job, outcome in done if outcome.picture})
    result = {
        "format_version": FORMAT_VERSION,
        "quick": quick,
        "versions": versions(),
        "results": rows,
        "tasks": abouts,
        "failures": [
            {
                **job.task.header(),
                "agent": job.agent,
                "seed": job.record and job.record.seed,
                "error": outcome.error,
            }
            for job, outcome in failed
        ],
    }
    return {**result, "report": str(write_report(out, result, pictures))}


def _market_digest(task: Task, hashes: dict[str, str]) -> str:
    keys = task.scenario.model_dump(mode="json", exclude_defaults=True)
    return digest([task.entry.id, keys, hashes, versions()])


def _jobs(task: Task, budget: Budget, training: bool = True) -> Iterator[Job]:
    config = TrainingConfig.load(task, budget.config)
    if budget.quick:
        config = config.shortened()
    seeds = (1 if budget.quick else DEFAULT_SEEDS) if budget.seeds is None else budget.seeds
    episodes = episode_count(config, budget.episodes)
    task.make_env()  # reports a bad data file before anything is hashed
    hashes, code = task.data_hashes(), code_digest()
    market = _market_digest(task, hashes)
    for name in task.offered():
        yield Job(task, name, episodes, f"{task.label}-{name}-{market}", hashes, code)
    for algo in dict(map(config.pick, budget.algos or [config.algo])) if training else ():
        for seed in range(checked_count("seeds", seeds, MAX_SEEDS)):
            record = train.new_record(task, config, algo, budget.steps, seed)
            how = record.model_dump(mode="json", exclude={"scenario"}, exclude_defaults=True)
            name = f"{train.run_name(task, algo, seed)}-{digest([market, how])}"
            yield Job(task, algo, episodes, name, hashes, code, record=record)
        train.learner_for(task, record)  # reports bad settings now, not as a failure of every seed


def _finish(work: list[Job], processes: int, ray: str | None, progress: bool) -> Ended:
    """Run the jobs that an earlier command has not finished."""
    for part in (RUNS, PLAYED):
        (work[0].out / part).mkdir(parents=True, exist_ok=True)
    outcomes: dict[str, Any] = {job.name: job.remembered() for job in work}
    left = sorted((job for job in work if not outcomes[job.name]), key=lambda job: not job.record)
    for job in left:
        for folder in job.run_folder.parent.glob(f"{job.name}*.{UNFINISHED}"):
            shutil.rmtree(folder)
    results: Any = in_processes(Job.run, left, processes) if ray is None else on_cluster(left, ray)
    with progress_bars(progress) as bars, closing(results):
        bar = bars.add_task("jobs", total=len(work), completed=len(work) - len(left))
        for index, outcome in results:
            job = left[index]
            outcomes[job.name] = outcome
            if isinstance(outcome, Failure):
                bars.console.print(f"{job.name} failed. {outcome.error}")
            else:
                job.remember(outcome)
            bars.advance(bar)
    return [(job, outcomes[job.name]) for job in work]


def _rows(
    task: Task, env: MarketEnv, scale: dict[str, str], done: list[tuple[Job, Outcome]]
) -> list[dict[str, Any]]:
    """A row of results for each agent that has a finished job."""
    baselines = {job.agent: outcome.played for job, outcome in done if not job.record}
    by_agent = defaultdict(list)
    for job, outcome in done:
        by_agent[job.agent].append((job, outcome))
    return [
        {
            **task.header(),
            **scale,
            "episodes": seeds[0][0].episodes,
            "agent": agent,
            "knows": task.baselines.make(agent, env).knows if agent in baselines else "observation",
            **scored(task, [outcome.played for _, outcome in seeds], baselines),
            "runs": [
                {
                    "folder": f"{RUNS}/{job.run_folder.name}",
                    "score": scored(task, [outcome.played], baselines)["score"],
                    **outcome.record.model_dump(include={"seed", "seconds", "curve"}, mode="json"),
                }
                for job, outcome in seeds
                if outcome.record
            ],
        }
        for agent, seeds in by_agent.items()
    ]


def _about(
    task: Task,
    env: MarketEnv,
    scale: dict[str, str],
    trained_on: Task,
    ended: Ended,
    rows: list[dict[str, Any]],
) -> dict[str, Any]:
    floor, reference = task.anchors
    records = [outcome.record for _, outcome in ended if isinstance(outcome, Outcome)]
    notes = task.caveats(env)
    if trained_on is not task:
        notes.append(f"These agents were trained on {trained_on.name}, and never saw this data.")
        records = []  # their selection episodes are those of the other data
    for job, outcome in ended:
        if isinstance(outcome, Failure):
            which = f"Seed {job.record.seed} of {job.agent}" if job.record else job.agent
            effect = "so there are no scores" if job.agent in task.anchors else "and is left out"
            notes.append(f"{which} failed, {effect}. {outcome.error}")
    if older := sum(job.trained_by_other_code for job, _ in ended):
        notes.append(
            f"evmarkets' code has changed since {older} of these seeds trained. Scores come from "
            f"the present code, and learning curves do not. Remove {RUNS}/ to train them again."
        )
    if {floor, reference} <= {row["agent"] for row in rows}:
        notes += scale_notes(task, rows[0])
    seeds = min((len(row["runs"]) for row in rows if row["runs"]), default=DEFAULT_SEEDS)
    if seeds < DEFAULT_SEEDS:
        notes.append(
            f"With {seeds} of the {DEFAULT_SEEDS} training seeds that it needs, an interval "
            "describes these policies, and understates how much the algorithm varies."
        )
    return {
        **task.header(),
        **scale,
        "episodes": ended[0][0].episodes,
        "trained_on": trained_on.name,
        "selection_returns": next((each.baseline_returns for each in records if each), {}),
        "notes": notes,
    }
