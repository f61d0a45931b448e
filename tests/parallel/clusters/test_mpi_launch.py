"""Launches under a real mpiexec on this host."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from dasknu.parallel.clusters.mpi import launcher, placement
from dasknu.parallel.clusters.resources import Resources

SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
MPIEXEC = shutil.which("mpiexec", path=SEARCH_PATH)

PROGRAM = """
import json, os, signal, socket, sys, time
from dasknu.errors import DasknuError
from dasknu.parallel.clusters.mpi import world
from dasknu.parallel.clusters.cluster import ClusterOptions
from dasknu.parallel.clusters.mpi.launcher import size_and_rank
from dasknu.parallel.clusters.mpi.job import run_under_mpi

rank = size_and_rank()[1]
options = ClusterOptions(mpi=True, dashboard=False)
{code}
try:
    sys.exit(run_under_mpi(options, globals().get("main")))
except DasknuError as error:
    print(error, file=sys.stderr)
    sys.exit(error.exit_code)
"""


@contextmanager
def launch(ranks, code):
    if MPIEXEC is None:
        pytest.skip("no mpiexec")
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-c", PROGRAM.format(code=code)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                for process in psutil.Process(job.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                job.kill()


def run(ranks, code=""):
    with launch(ranks, code) as job:
        output, errors = job.communicate(timeout=90)
    return job.returncode, output, errors


def test_a_good_run_is_silent():
    code = """
from urllib.request import ProxyHandler, build_opener
from dasknu.monitoring.dashboard import RunPage
options = ClusterOptions(mpi=True, dashboard_port=0, threads=3)
def main(cluster):
    page = RunPage(cluster)
    status = build_opener(ProxyHandler({})).open(page.url).status
    print(status, [(worker.host, worker.threads) for worker in cluster.workers()])
    return 0
"""
    assert run(3, code) == (0, "200 [('127.0.0.1', 3)]\n", "")


@pytest.mark.slow
def test_a_job_on_loopback_outlives_signals_and_a_killed_worker():
    code = """
def main(cluster):
    stops = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}
    caught = set()
    for number in stops:
        signal.signal(number, lambda number, _: caught.add(number))
    print(json.dumps(list(cluster.client.run(os.getpid).values())), flush=True)
    while caught != stops or len(cluster.workers()) != 1:
        time.sleep(0.05)
    return cluster.client.submit(abs, -75).result()
"""

    def listening(process):
        return {c.laddr for c in process.net_connections() if c.status == psutil.CONN_LISTEN}

    with launch(4, code) as job:
        workers = json.loads(job.stdout.readline())
        assert len(workers) == 2
        mpiexec = psutil.Process(job.pid)
        everyone = set().union(*map(listening, mpiexec.children(recursive=True)))
        # The ranks inherit the launcher's control socket.
        assert {address.ip for address in everyone - listening(mpiexec)} == {"127.0.0.1"}
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            job.send_signal(number)
        os.kill(workers[0], signal.SIGKILL)
        _, errors = job.communicate(timeout=60)
    assert job.returncode == 75
    assert len(errors.splitlines()) == 1 and "signal 9" in errors


@pytest.mark.slow
def test_an_exception_ends_the_job_while_a_task_runs():
    code = """
def main(cluster):
    busy = cluster.client.submit(time.sleep, 600)
    time.sleep(0.2)
    raise KeyError("oops")
"""
    exit_code, _, errors = run(3, code)
    assert exit_code == 1
    assert errors.count("Traceback") == 1 and "oops" in errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "code", "message"),
    [
        (3, "socket.gethostname = lambda: f'node{rank}'", "lo (127.0.0.1)"),
        (2, "sys.modules['mpi4py'] = None", "dasknu[mpi]"),
        (1, "os.environ['MPI4PY_LIBMPI'] = 'nonesuch.so'", "no MPI library"),
        (
            2,
            "world.START_TIMEOUT = 0.2\nif rank == 0: time.sleep(60)",
            "Not all 2 MPI ranks",
        ),
        (
            3,
            "world.START_TIMEOUT = 3\nif rank == 2: world.load().Init(); time.sleep(60)",
            "Not all 3 MPI ranks started",
        ),
        (
            3,
            "world.START_TIMEOUT = 3\nif rank == 2: socket.gethostname = lambda: time.sleep(60)",
            "Not all 3 MPI ranks answered",
        ),
        (
            3,
            "options = ClusterOptions(worker_timeout=1, dashboard=False)\nsys.executable = 'true'",
            "No worker reached",
        ),
    ],
    ids=["hosts", "no mpi4py", "no library", "no rank", "after Init", "stuck", "no worker"],
)
def test_a_bad_launch_is_reported_once(ranks, code, message):
    exit_code, _, errors = run(ranks, code)
    assert len(errors.splitlines()) == 1 and message in errors
    # mpiexec kills a rank that is stuck before MPI starts, and reports that signal.
    assert exit_code == 2 or (exit_code != 0 and "Not all" in message)


@pytest.mark.parametrize(
    ("environment", "ranks", "reports"),
    [
        ({}, 0, True),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, 0, True),
        ({"PMI_SIZE": "1", "PMI_RANK": "0"}, 0, True),
        ({"PMI_SIZE": "4", "PMI_RANK": "0"}, 4, False),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "1"}, 4, True),
        ({"SLURM_STEP_NUM_TASKS": "6", "SLURM_PROCID": "5"}, 6, False),
    ],
)
def test_launcher_is_detected(environment, ranks, reports, monkeypatch):
    monkeypatch.setattr(launcher.os, "environ", environment)
    assert (launcher.launched_by_mpi(), launcher.is_reporting_rank()) == (ranks, reports)


def test_detection_loads_neither_dask_nor_mpi():
    code = "import sys, dasknu.parallel.clusters.mpi.launcher\n"
    code += "assert not {'dask', 'mpi4py'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_shell_of_srun_pty_is_one_process():
    program = """
import fcntl, json, os, pty, termios
from dasknu.parallel.clusters.mpi.launcher import size_and_rank
def size(**more):
    os.environ.update(more)
    return size_and_rank()[0]
shell = dict(SLURM_PTY_PORT="1", SLURM_TASK_PID="1", SLURM_STEP_NUM_TASKS="2", SLURM_PROCID="0")
sizes = {"a further srun": size(**shell)}
fcntl.ioctl(pty.openpty()[1], termios.TIOCSCTTY, 0)
sizes["typed"] = size()
sizes["the task itself"] = size(SLURM_TASK_PID=str(os.getpid()))
sizes["typed, with PMI"] = size(**shell, PMI_SIZE="2", PMI_RANK="0")
sizes["mpiexec"] = size(PMI_SIZE="3", MPI_LOCALNRANKS="3")
print(json.dumps(sizes), flush=True)
os._exit(0)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], start_new_session=True)
    expected = {"a further srun": 2, "typed": 1, "the task itself": 2}
    assert json.loads(printed) == expected | {"typed, with PMI": 1, "mpiexec": 3}


@pytest.mark.slow
def test_hosts_joined_by_an_interface_relay_signals_and_report_a_binding(tmp_path, monkeypatch):
    # Each process, a worker's too, finds one more interface, at another address of loopback.
    (tmp_path / "sitecustomize.py").write_text(
        "import psutil\n"
        "found = psutil.net_if_addrs()\n"
        "found['fabric'] = [found['lo'][0]._replace(address='127.0.0.2')]\n"
        "psutil.net_if_addrs = lambda: found\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    code = """
socket.gethostname = lambda: f'node{rank}'
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
options = ClusterOptions(dashboard=False, interface="fabric", workers=1)
from dasknu.parallel.clusters.mpi import launcher
launcher.launched_by_open_mpi = lambda: True
def main(cluster):
    caught = []
    signal.signal(signal.SIGTERM, lambda *_: caught.append("relayed"))
    os.kill(cluster.client.run_on_scheduler(os.getpid), signal.SIGTERM)
    while not caught:
        time.sleep(0.01)
    print(*(worker.host for worker in cluster.workers()), *caught)
    return 0
"""
    exit_code, output, errors = run(3, code)
    assert (exit_code, output) == (0, "127.0.0.2 relayed\n")
    assert errors.count("on node2 are bound to 1 of") == (placement.unbound_cpus() > 1)


def test_what_leaves_cores_or_hosts_idle_is_named(monkeypatch):
    def cautions(*workers, threads=None):
        seats = [placement.Seat(Resources(h, frozenset(cpus), None, {}), 8) for h, cpus in workers]
        return " ".join(placement.cautions(seats, seats, threads))

    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "2")
    assert "on b are bound to 4 of its 8" in cautions(("a", range(8)), ("b", range(4)))
    assert not cautions(("a", range(8)), ("b", range(4)), threads=4)
    assert not cautions(("a", range(4)), ("a", range(4, 8)), ("b", range(8)))
    assert "on 1 of the job's 2 hosts" in cautions(("a", range(8)), ("a", range(8)))
