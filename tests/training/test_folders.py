"""No second command, failed write or file of the same name costs anyone their work."""

import json
import subprocess
import sys

import pytest

import evmarkets
from evmarkets import InputError
from evmarkets.baselines.papers import claims_for
from evmarkets.baselines.papers.claims import Findings, Plot, number
from evmarkets.envs.core.drawing import panels
from evmarkets.training import files

pytest.importorskip("torch")
BRIEF = {"checkpoints": 1, "ppo": {"n_envs": 4, "options": {"n_steps": 4, "batch_size": 16}}}
HOLD = """
import sys, pathlib
from evmarkets.training.files import claimed
with claimed(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def train(out, **more):
    keys = {"steps": 16, "config": BRIEF, "progress": False} | more
    return evmarkets.train("V2GStackelberg", out=out, **keys)


def resume(out):
    return train(out, resume=True, steps=32)


def benchmark(out, **more):
    keys = {"scenario": "paper", "seeds": 1, "steps": 16, "jobs": 1, "config": BRIEF} | more
    return evmarkets.benchmark("V2GStackelberg", out=out, progress=False, **keys)


def reproduce(out):
    return evmarkets.reproduce("storage", out=out, jobs=1, progress=False)


@pytest.fixture(autouse=True)
def _one_quick_claim(monkeypatch):
    def experiment(setup):
        return Findings([number("a", 1, 1)], [Plot("figure", "", panels(1, height_in=1)[0])])

    monkeypatch.setattr(claims_for("storage"), "EXPERIMENTS", [experiment])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", [train, resume, benchmark, reproduce])
def test_a_live_folder_is_refused_and_one_whose_process_was_killed_is_not(command, tmp_path):
    if command is resume:
        train(tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as other:
        other.stdout.readline()
        before = contents(tmp_path)
        with pytest.raises(InputError, match="Another evmarkets command is working in"):
            command(tmp_path)
        assert contents(tmp_path) == before
        other.kill()
    assert command(tmp_path)


@pytest.mark.parametrize("command", [train, resume, benchmark, reproduce])
def test_each_command_holds_its_folder_while_it_writes(command, tmp_path, monkeypatch):
    if command is resume:
        train(tmp_path)
    replace, writes = files.Path.replace, []

    def checked(path, target):
        with pytest.raises(InputError, match="is working in"), files.claimed(tmp_path):
            pass
        writes.append(target)
        return replace(path, target)

    monkeypatch.setattr(files.Path, "replace", checked)
    command(tmp_path)
    assert writes


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *((benchmark, name) for name in ("results.csv", "results.json", "report.html")),
        *((reproduce, name) for name in ("claims.json", "claims.html")),
        (reproduce, "figures/storage-figure.png"),
        (train, "policy.npz"),
    ],
)
def test_a_users_file_is_never_replaced_and_our_own_is(command, name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"format_version": 1}')
    with pytest.raises(InputError, match=r"did not write|not an empty folder"):
        command(tmp_path)
    assert (tmp_path / name).read_text() == '{"format_version": 1}'
    (tmp_path / name).unlink()
    command(tmp_path)
    assert command is train or command(tmp_path)


def test_a_folder_whose_first_write_failed_starts_again(tmp_path, monkeypatch):
    def full_disk(path, target):
        raise OSError("No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(files.Path, "replace", full_disk)
        with pytest.raises(OSError, match="No space"):
            train(tmp_path)
    # A process that was killed, or an earlier release, leaves these as well.
    (tmp_path / ".run.json.1.partial").touch()
    (tmp_path / "tensorboard").mkdir()
    assert evmarkets.score("V2GStackelberg", train(tmp_path), progress=False)["agents"]


@pytest.mark.parametrize("out", ["results/mine", None])
def test_a_benchmark_says_what_it_trains_again_and_why(out, tmp_path, monkeypatch):
    def notes(**more):
        return [n for n in benchmark(out, **more)["tasks"][0]["notes"] if "again" in n]

    monkeypatch.chdir(tmp_path)
    assert notes() == notes() == []
    (run,) = tmp_path.glob("results/*/runs/*")
    stored = json.loads((run / "run.json").read_text())
    stored["versions"]["evmarkets"] = "0.1.0"
    (run / "run.json").write_text(json.dumps(stored))
    older = run.rename(run.with_name(run.name[:-8] + "z" * 8))
    (note,) = notes(steps=32)
    assert (
        f"runs/{older.name} has evmarkets 0.1.0 (now {evmarkets.__version__}), other steps" in note
    )
    assert (older / "policy.npz").exists()
