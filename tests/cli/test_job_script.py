"""The Slurm job's decisions, against stand-ins. `scripts/validation/slurm/` runs the real thing."""

import os
import subprocess
from pathlib import Path

import pytest

from dasknu.cli import main

SLURM_JOB = Path(__file__).parents[2] / "scripts" / "slurm_job.sh"
SAME, MORE = "unfinished: step 1", "unfinished: step 2"


@pytest.fixture
def allocate(tmp_path):
    """Runs the script, and gives its exit code, what it said, and the commands' arguments."""

    def allocate(srun, after, scontrol="exit 0", squeue="echo 12:00:00", **variables):
        for old in tmp_path.glob("*.called"):
            old.unlink()
        bodies = {"srun": srun, "scontrol": scontrol, "squeue": squeue, "scancel": ""}
        bodies["dasknu"] = f'if [ -e srun.called ]; then echo "{after}"; else echo "{SAME}"; fi'
        for name, body in bodies.items():
            (tmp_path / name).write_text(f'#!/bin/sh\nprintf "%s|" "$@" >> "$0.called"\n{body}\n')
            (tmp_path / name).chmod(0o755)
        variables |= {"SLURM_JOB_ID": "42", "SLURM_JOB_NUM_NODES": "4"}
        variables["PATH"] = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
        options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 60}
        job = subprocess.run([SLURM_JOB, "my $(run).yaml"], env=variables, **options)
        calls = {path.stem: path.read_text() for path in tmp_path.glob("*.called")}
        return job.returncode, job.stderr, calls

    return allocate


def test_the_command_prints_the_script(capsys):
    assert main(["job-script"]) == 0
    assert capsys.readouterr().out == SLURM_JOB.read_text()


@pytest.mark.parametrize(
    ("srun", "after", "options", "exit_code", "asks_to_requeue"),
    [
        ("exit 0", "complete: all", {}, 0, False),
        ("exit 137", "complete: all", {}, 0, False),
        ("exit 1", "failed: step 2", {}, 1, False),
        ("exit 137", "failed: step 2", {}, 1, False),
        ("exit 2", SAME, {}, 2, False),
        ("exit 75", SAME, {}, 1, False),
        ("exit 75", MORE, {}, 0, True),
        ("exit 137", MORE, {}, 0, True),
        ("exit 0", MORE, {}, 0, True),
        ("kill -USR1 $PPID; exit 75", MORE, {}, 0, True),
        ("kill -TERM $PPID; exit 75", MORE, {}, 75, False),
        ("exit 75", MORE, {"SLURM_RESTART_COUNT": "50"}, 75, False),
        ("exit 75", MORE, {"scontrol": "exit 1"}, 75, True),
    ],
)
def test_the_store_decides(allocate, srun, after, options, exit_code, asks_to_requeue):
    code, _, calls = allocate(srun, after, **options)
    assert code == exit_code
    assert calls["srun"].startswith("--ntasks=6|")
    assert calls["srun"].endswith("dasknu|simulate|my $(run).yaml|--mpi|--resume|")
    assert calls["dasknu"].startswith("status|my $(run).yaml|")
    assert (calls.get("scontrol") == "requeue|42|") == asks_to_requeue


def test_a_crash_with_nothing_saved_gets_one_more_try(allocate, tmp_path):
    codes = [allocate("exit 137", after)[0] for after in (SAME, MORE, SAME, SAME)]
    assert codes == [0, 0, 0, 1]
    assert not list(tmp_path.glob(".dasknu*"))


@pytest.mark.parametrize(
    ("left", "options", "nap"),
    [
        ("8:00", {}, 360),
        ("1-08:09:09", {}, 115749 - 600),
        ("10:00", {"STOP_SECONDS": "30"}, 570),
        ("UNLIMITED", {}, 60),
    ],
)
def test_the_signal_comes_near_the_limit(allocate, tmp_path, left, options, nap):
    (tmp_path / "sleep").write_text('#!/bin/sh\necho "$1" >> sleep.called\n')
    (tmp_path / "sleep").chmod(0o755)
    squeue = f"if [ -e sleep.called ]; then echo 0:00; else echo {left}; fi"
    array = {"SLURM_ARRAY_JOB_ID": "42", "SLURM_ARRAY_TASK_ID": "7"}
    srun = "until [ -s scancel.called ]; do :; done; exit 75"
    _, said, calls = allocate(srun, SAME, squeue=squeue, **options, **array)
    assert int(calls["sleep"].split()[0]) == nap
    assert calls["scancel"].startswith("--signal=USR1|42_7|")
    assert "Raise --time" in said


def test_a_variable_that_is_no_number_is_refused(allocate):
    code, said, calls = allocate("exit 0", SAME, MAX_RESTARTS="many")
    assert (code, calls) == (2, {}) and "MAX_RESTARTS must be a whole number" in said
