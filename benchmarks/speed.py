"""The speed of every environment and solver against its target, as Markdown tables.

    python benchmarks/speed.py [ENV ...] [--ev2gym PYTHON] [--quick]

docs/speed.md has the method. The exit code is 1 if a target is missed, or if a plain statement
gives another reward. EV2Gym needs a virtual environment of its own. It does not declare all that it
imports, and it declares Gurobi, which its simulator does not use:

    python -m venv ev2gym-venv
    ev2gym-venv/bin/pip install --no-deps ev2gym==2.0.0
    ev2gym-venv/bin/pip install "setuptools<81" gymnasium pyyaml matplotlib pandas networkx \\
        pandapower psutil numba multicopula
    python benchmarks/speed.py --ev2gym ev2gym-venv/bin/python
"""

import argparse
import json
import multiprocessing
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
from timing import CARTPOLE, TURNS, Player, Race, race, show_table, timed

import evmarkets
from evmarkets.envs.core.registry import ENTRIES, Entry, find

# The least share of CartPole's speed, as one part in so many.
TARGETS = {
    "StationPricing": 60,
    "StationBidding": 250,
    "Reservation": 80,
    "V2GStackelberg": 4,
    "V2GContract": 4,
    "StorageOperator": 4,
    "StorageBidder": 4,
}
VECTOR_TARGET = 10  # for native forms
NATIVE_COPIES, SYNC_COPIES = 1024, 8
MEMORY_STEPS = {"StationPricing": 100_000}  # over which memory must stay flat
MOST_MEMORY_MB, MOST_GROWTH_MB = 300, 5
IMPORT_TARGET = 2
REWARD_TOLERANCE = 1e-6
# Each solver's environment, name and keys, and the most seconds that it may take.
SOLVERS: list[tuple[str, str, dict[str, Any], int]] = [
    ("StationBidding-v0", "bilevel", {}, 30),
    ("StationBidding", "bilevel", {"per_bus": True}, 60),
    ("Reservation", "milp", {}, 5),
    ("Reservation", "milp", {"day_seed": 1, "solve_time_limit_s": 0.1}, 5),
    *(
        ("StorageOperator", "stochastic-program", {"evs": evs, "continuous": continuous}, seconds)
        for evs, seconds in ((4, 2), (40, 60))
        for continuous in (False, True)
    ),
]
# Another case goes first, to load the compiled code.
WARM_UP_KEYS: dict[str, dict[str, Any]] = {
    "StationBidding": {"pv_mw": 0},
    "Reservation": {"drivers": 3},
    "StorageOperator": {"evs": 1},
}
QUICK_KEYS = {"StationPricing": {"max_energy_kwh": 3, "max_stay_hours": 2, "max_extra_use_kwh": 1}}

Rows = Iterator[tuple[Any, ...]]


def play(entry: Entry, keys: dict[str, Any], seconds: float, steps: int) -> list[tuple[Race, Race]]:
    """Each scenario's single and vector race. Single forms go first, for their memory's sake."""
    cases = [{"scenario": scenario, **keys} for scenario in entry.scenarios]
    singles = [race(Player(gym.make(entry.id, **case)), seconds, steps) for case in cases]
    # In same-step mode no step is a mere reset. CartPole's native form has no such mode.
    same_step: dict[str, Any] = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    if entry.vector_env:
        form, cartpole = same_step | {"num_envs": NATIVE_COPIES}, {"num_envs": NATIVE_COPIES}
    else:
        form = {"num_envs": SYNC_COPIES, "vectorization_mode": "sync", "vector_kwargs": same_step}
        cartpole = form
    rival = gym.make_vec(CARTPOLE, **cartpole)
    players = (Player(gym.make_vec(entry.id, **form, **case)) for case in cases)
    vectors = [race(player, seconds, cartpole=rival) for player in players]
    return list(zip(singles, vectors, strict=True))


class Benchmark:
    """Each public method gives the rows of one table."""

    def __init__(self, entries: list[Entry], quick: bool, steps: int, keys: dict[str, Any]) -> None:
        self._entries, self._quick, self._steps, self._keys = entries, quick, steps, keys
        self._seconds = 0.02 if quick else 0.6
        self._races: dict[tuple[Entry, str], tuple[Race, Race]] = {}
        self.failures = 0

    def plain(self) -> Rows:
        from plain_race import STATEMENTS, compare  # the processes that weigh memory go without

        for entry in self._entries:
            statement = STATEMENTS[entry.name]
            keys = QUICK_KEYS.get(entry.name, {}) if self._quick else {}
            most_steps = max(statement.steps // 5, 1) if self._quick else statement.steps
            for scenario in entry.scenarios:
                env = gym.make(entry.id, scenario=scenario, **keys).unwrapped
                steps, seconds, plain_seconds, difference = compare(env, statement, most_steps)
                yield (
                    *(entry.short_name, scenario, statement.kind, steps),
                    *(f"{1e3 * time:,.3f}" for time in (seconds, plain_seconds)),
                    *(f"{plain_seconds / seconds:,.1f}", f"{difference:.0e}"),
                    self._verdict(difference <= REWARD_TOLERANCE, timing=False),
                )

    def single(self) -> Rows:
        # A new process for each environment, so that its memory is its own.
        tasks = None if self._quick else 1
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=tasks) as pool:
            for entry in self._entries:
                steps = self._steps or (0 if self._quick else MEMORY_STEPS.get(entry.name, 0))
                races = pool.apply(play, (entry, self._keys, self._seconds, steps))
                for scenario, (single, vector) in zip(entry.scenarios, races, strict=True):
                    self._races[entry, scenario] = single, vector
                    first, *_, last = memory_mb = single.memory_mb
                    flat = max(memory_mb) < MOST_MEMORY_MB and last - first < MOST_GROWTH_MB
                    yield (
                        *(entry.short_name, scenario, *single.cells(), f"1/{TARGETS[entry.name]}"),
                        *(f"{single.steps:,}", f"{first:.0f} to {last:.0f}"),
                        self._verdict(single.slowdown <= TARGETS[entry.name] and flat),
                    )

    def vector(self) -> Rows:
        for (entry, scenario), (_, vector) in self._races.items():
            form, target = f"sync, {SYNC_COPIES}", ("none", "")
            if entry.vector_env:
                form = f"native, {NATIVE_COPIES:,}"
                target = f"1/{VECTOR_TARGET}", self._verdict(vector.slowdown <= VECTOR_TARGET)
            yield entry.short_name, scenario, form, *vector.cells(), *target

    def ev2gym(self, python: str) -> Rows:
        script, episodes = Path(__file__).with_name("time_ev2gym.py"), TURNS * 2
        output = _output_of(python, script, self._seconds, episodes)
        version, numbers = json.loads(output.splitlines()[-1])
        theirs = Race(*numbers)
        ratios = [theirs.slowdown / single.slowdown for single, _ in self._races.values()]
        ours = f"{min(ratios):,.1f} to {max(ratios):,.1f}"
        yield f"EV2Gym {version}", "V2GProfitMax", *theirs.cells(), f"{theirs.steps:,}", ours

    def solvers(self) -> Rows:
        for name, solver, keys, most_seconds in SOLVERS:
            if find(name) not in self._entries or (self._quick and keys):
                continue
            options: dict[str, Any] = {"only": solver, "episodes": 2, "progress": False}
            evmarkets.solve(name, **options, **keys | WARM_UP_KEYS[find(name).name])
            result, seconds = timed(evmarkets.solve, name, **options, **keys)
            solved = result["baselines"][solver]
            case = ", ".join(f"`{key}={json.dumps(value)}`" for key, value in keys.items())
            yield (
                *(name, f"`{solver}`", case or "paper", solved["status"]),
                *(f"{solved['value']:,.3f}", f"{seconds:.2f}", most_seconds),
                self._verdict(seconds <= most_seconds),
            )

    def imports(self) -> Rows:
        script = "from time import process_time as t; s = t(); import {}; print(t() - s)"
        pairs = [
            [float(_output_of(sys.executable, "-c", script.format(name))) for name in names]
            for names in [("evmarkets", "gymnasium")] * (1 if self._quick else 7)
        ]
        ours, theirs = map(statistics.median, zip(*pairs, strict=True))
        met = self._verdict(ours <= IMPORT_TARGET * theirs)
        yield f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", IMPORT_TARGET, met

    def _verdict(self, met: bool, timing: bool = True) -> str:
        if timing and self._quick:
            return "not judged"
        self.failures += not met
        return "yes" if met else "MISSED"


def _output_of(*command: Any) -> str:
    finished = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False)
    if finished.returncode:
        raise evmarkets.InputError(f"{command[0]} {command[1]} failed:\n{finished.stderr[-1000:]}")
    return finished.stdout


def run(arguments: argparse.Namespace) -> int:
    from evmarkets.cli import parse_settings

    if arguments.ev2gym:
        if not shutil.which(arguments.ev2gym):
            raise evmarkets.InputError(f"--ev2gym names {arguments.ev2gym}, which is no program.")
        _output_of(arguments.ev2gym, "-c", "import ev2gym")
    entries, keys = [*map(find, arguments.envs)] or [*ENTRIES], parse_settings(arguments.set)
    measure = Benchmark(entries, arguments.quick, arguments.steps, keys)
    case, speeds = ("Environment", "Scenario"), ("Steps/s", "CartPole", "Share")
    # This goes first because it also compiles, which would add to a process's memory.
    plain = [] if keys else list(measure.plain())
    columns = *case, *speeds, "Target", "Steps", "Memory, MB", "Holds"
    show_table("Single environments", columns, measure.single())
    columns = *case, "Form and copies", *speeds, "Target", "Holds"
    show_table("Vector environments", columns, measure.vector())
    if arguments.ev2gym:
        columns = "Simulator", "Config", *speeds, "Steps", "Our single forms, times as fast"
        show_table("Cost of training elsewhere", columns, measure.ev2gym(arguments.ev2gym))
    if not keys:
        times = "Ours, ms", "Plain, ms", "Times as fast"
        columns = *case, "Plain statement", "Steps", *times, "Difference", "Same reward"
        show_table("Plain statements of the same step", columns, plain)
        columns = "Environment", "Solver", "Case", "Status", "Value", "Seconds", "Target", "Holds"
        show_table("Solvers", columns, measure.solvers())
    columns = "`import evmarkets`, s", "`import gymnasium`, s", "Ratio", "Target", "Holds"
    show_table("Import", columns, measure.imports())
    return int(measure.failures > 0)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("envs", nargs="*", metavar="ENV", help="all by default")
    add("--ev2gym", metavar="PYTHON", help="the Python of a virtual environment that has EV2Gym")
    add("--quick", action="store_true", help="a smoke test: judges rewards, and no time")
    add("--steps", type=int, default=0, help="of each single environment")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="times only the steps")
    arguments = parser.parse_args()
    if arguments.steps < 0:
        parser.error("--steps must not be negative.")
    try:
        return run(arguments)
    except evmarkets.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    sys.exit(main())
