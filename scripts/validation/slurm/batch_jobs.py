"""Lose ranks, nodes and time under real Slurm and Open MPI, and check that no job is lost.

It needs root, dasknu's `mpi` extra, and Debian's packages, whose own daemons may stay off:

    apt-get install --no-install-recommends slurmctld slurmd slurm-client munge \\
        openmpi-bin libpmix-dev iproute2

The daemons run in a network of their own, with loopback alone, and end with this script.
"""

import argparse
import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

from scripts.validation.slurm.loopback import INTERFACE, NODES, Site, isolate, say, wait_until

CONFIG = f"""
cosmology: {{h: 0.7, Omega_b: 0.05, Omega_m: 0.3, A_s: 2.3e-9, n_s: 1.0, sum_m_nu: 0.3}}
box_size: 128
matter: {{particles: 16}}
time_stepping: {{accuracy: 1.5}}
output: {{redshifts: [49, 0], summary: false}}
execution: {{dashboard: false, interface: "{INTERFACE}", checkpoint_every: 5}}
"""
MPIEXEC = "mpiexec.openmpi --allow-run-as-root"
DOCUMENTED = "-n 4 --map-by node --oversubscribe --bind-to none"
missed = []


def expect(claim, is_true, evidence=""):
    print(f"  {claim:<88}{'met' if is_true else 'MISSED'}", flush=True)
    if not is_true:
        missed.append(claim)
        print(evidence)


def saved_step(name):
    with suppress(FileNotFoundError):
        text = Path(f"{name}.zarr/checkpoints/latest.json").read_text()
        return json.loads(text)["checkpoint"]["step"]
    return 0


def is_right(name):
    """Whether the run is complete, with the spectrum of one that nothing disturbed."""
    ours, theirs = (xr.open_datatree(f"{each}.zarr") for each in (name, "undisturbed"))
    error = abs(ours["power"].P_cb / theirs["power"].P_cb - 1).max()
    return ours.attrs["status"] == "complete" and error < 1e-4


def ranks_on(site, node):
    """The processes of dasknu's ranks there, by rank."""
    found = {}
    for process in site.processes(node):
        with suppress(psutil.Error):
            if "simulate" in process.cmdline() and (rank := process.environ().get("PMIX_RANK")):
                found[int(rank)] = process
    return found


class Job:
    def __init__(self, name, *words, **variables):
        self.name = name
        command = ["sbatch", "--parsable", "--nodes=2", f"--output={name}.log", *words]
        self.id = subprocess.check_output(command, text=True, env=os.environ | variables).strip()

    @classmethod
    def simulating(cls, name, *flags, minutes=10, **variables):
        words = "job.sh", "c.yaml", f"--output={name}.zarr", *flags
        return cls(name, f"--time={minutes}", *words, **variables)

    @property
    def log(self):
        path = Path(f"{self.name}.log")
        return path.read_text() if path.exists() else ""

    def __getitem__(self, key):
        return re.search(rf"\b{key}=(\S+)", say("scontrol", "show", "job", self.id))[1]

    def has_ended(self):
        return not say("squeue", "--noheader", f"--jobs={self.id}")

    def until(self, condition):
        try:
            wait_until(lambda: condition() or self.has_ended())
        except TimeoutError:
            expect("The job gets on", False, self.log + say("squeue"))
            say("scancel", self.id)

    def expect_end(self, state, restarts):
        self.until(self.has_ended)
        found = self["JobState"], int(self["Restarts"])
        claim = f"The job ends as {state}; restarts: {restarts}"
        expect(claim, found == (state, restarts), f"{found}\n{self.log}")

    def expect_recovery(self):
        self.expect_end("COMPLETED", 1)
        is_resumed = "Resuming from" in self.log.rpartition("Density budget")[2]
        expect("It resumed, to the right spectrum", is_resumed and is_right(self.name), self.log)


def short_job(site):
    """A job of five minutes is not told to stop as it starts."""
    Job.simulating("short", minutes=5).expect_end("COMPLETED", 0)


def killed_rank(site):
    """A worker's rank is killed, and later the time runs out."""
    job = Job.simulating("rank")
    job.until(lambda: saved_step("rank"))
    ranks_on(site, "node2")[3].kill()
    job.until(lambda: "Resuming from" in job.log)
    say("scancel", "--signal=USR1", job.id)
    job.expect_recovery()
    expect("srun saw the rank die", "task 3: Killed" in job.log, job.log)


def killed_scheduler(site):
    """The scheduler's rank is killed."""
    job = Job.simulating("scheduler")
    job.until(lambda: saved_step("scheduler"))
    ranks_on(site, "node1")[0].kill()
    job.expect_recovery()


def _crash(site, node, rank):
    job = Job.simulating(node)
    job.until(lambda: saved_step(node))
    assert rank in ranks_on(site, node)
    site.crash(node)
    job.expect_recovery()


def client_node(site):
    """The client's node goes down."""
    _crash(site, "node2", 1)


def batch_node(site):
    """The node of the job script and the scheduler goes down."""
    _crash(site, "node1", 0)


def long_linear(site):
    """Linear theory outlasts its allocations."""
    cold = site.folder / "cold"
    fine = "--set=linear={momentum_bins: 70, l_max: 80, k_hierarchy: 3}"
    job = Job.simulating("linear", fine, MAX_RESTARTS="1", DASKNU_CACHE=str(cold))
    for restarts in 0, 1:
        job.until(lambda restarts=restarts: job.log.count("Computing linear") > restarts)
        batches = set(cold.glob("modes*"))
        job.until(lambda batches=batches: set(cold.glob("modes*")) - batches)
        say("scancel", "--signal=USR1", job.id)
    job.expect_end("FAILED", 1)
    modes = [int(each) for each in re.findall(r"Saved so far: (\d+)", job.log)]
    is_growing = len(modes) == 2 and 0 < modes[0] < modes[1] and "MAX_RESTARTS" in job.log
    expect(f"Until MAX_RESTARTS, each allocation adds to the modes: {modes}", is_growing, job.log)


def no_progress(site):
    """An allocation is too short to save anything."""
    job = Job.simulating("barren", minutes=2, STOP_SECONDS="118")
    job.expect_end("FAILED", 0)
    expect("It says to raise --time", "Raise --time" in job.log, job.log)
    Job.simulating("barren", minutes=8, STOP_SECONDS="118").expect_end("COMPLETED", 0)


def interactive(site):
    """Commands are typed in `srun -n2 --pty bash`."""
    lines = [
        "dasknu plan absent.yaml",
        "dasknu simulate c.yaml --mpi",
        "dasknu simulate c.yaml --output=typed.zarr",
        "srun --overlap -n2 dasknu simulate c.yaml",
    ]
    script = "".join(f"{line}; echo code=$?; " for line in lines)
    ours, theirs = pty.openpty()
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    screen = b""
    with subprocess.Popen(["srun", "-n2", "--pty", "bash", "--norc"], **ends):
        os.close(theirs)
        os.write(ours, f"{script}exit\n".encode())
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                screen += chunk
    os.close(ours)
    text = screen.decode(errors="replace")
    expect("The exit codes are right", re.findall(r"code=(\d)", text) == list("2202"), text)
    expect("Errors are shown", re.search("(?s)error: .*absent.yaml.*at least 3 ranks", text), text)
    expect("A run in the shell is one copy, and is right", is_right("typed"), text)
    expect("A further srun is still told to add --mpi", text.count("Add --mpi") == 1, text)


def _open_mpi(site, name, options, number):
    """A job of Open MPI's mpiexec, which gets a signal during the steps, and the workers' nodes."""
    flags = "--set=time_stepping.accuracy=20 --set=execution.checkpoint_every=1h"
    line = f"{MPIEXEC} {options} dasknu simulate c.yaml --mpi --output={name}.zarr {flags}"
    job = Job(name, "--exclusive", f"--wrap={line}", TERM="xterm")
    job.until(lambda: "limited by" in job.log)
    nodes = [node for node in NODES for rank in ranks_on(site, node) if rank >= 2]
    for process in site.processes("node1"):
        if process.name().startswith("mpiexec"):
            process.send_signal(number)
    job.until(job.has_ended)
    return job, nodes


def open_mpi(site):
    """Open MPI's mpiexec, as the manual gives it, is signalled."""
    job, nodes = _open_mpi(site, "usr1", DOCUMENTED, signal.SIGUSR1)
    expect("Each node has a worker", nodes == list(NODES) and "warning" not in job.log, job.log)
    expect("The log has plain lines", "limited by" in job.log and "\x1b" not in job.log, job.log)
    is_stopped = job["ExitCode"] == "75:0" and saved_step("usr1")
    expect("SIGUSR1 gives a checkpoint and exit code 75", is_stopped, job.log)

    grace = f"{DOCUMENTED} --mca odls_base_sigkill_timeout 10"
    job, _ = _open_mpi(site, "term", grace, signal.SIGTERM)
    is_stopped = saved_step("term") and "stopped" in say("dasknu", "info", "term.zarr")
    claim = f"SIGTERM with a longer grace gives a checkpoint (exit code {job['ExitCode']})"
    expect(claim, is_stopped, job.log)


def bad_placement(site):
    """Open MPI binds the workers to one core of one node, and is sent SIGTERM with no grace."""
    packed = "-n 4 --host node1:4 --oversubscribe --cpu-set 0 --bind-to core:overload-allowed"
    job, _ = _open_mpi(site, "packed", packed, signal.SIGTERM)
    expect("It warns of the binding", "bound to 1 of its 2 CPUs" in job.log, job.log)
    expect("It warns of the idle node", "on 1 of the job's 2 hosts" in job.log, job.log)
    again = "dasknu simulate c.yaml --output=packed.zarr --resume --set=time_stepping.accuracy=20"
    step = saved_step("packed")
    code = subprocess.run([*again.split(), "--set=execution.max_wall_time=1s"], capture_output=True)
    is_resumed = code.returncode == 75 and saved_step("packed") > step
    expect(f"The store resumes, from step {step}", is_resumed, code)


CHECKS = [short_job, killed_rank, killed_scheduler, client_node, batch_node]
CHECKS += [long_linear, no_progress, interactive, open_mpi, bad_placement]


def main():
    checks = {check.__name__: check for check in CHECKS}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"any of: {', '.join(checks)}")
    if unknown := set(chosen := parser.parse_args().checks or checks) - set(checks):
        parser.error(f"there is no check called {min(unknown)}")
    site = Site(isolate())
    os.environ |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "MPI4PY_LIBMPI": "libmpi.so.40",
        # Open MPI avoids loopback unless told, and would take the two nodes' memory for one's.
        "OMPI_MCA_oob_tcp_if_include": INTERFACE,
        "OMPI_MCA_btl_tcp_if_include": INTERFACE,
        "OMPI_MCA_btl": "self,tcp",
        "OMPI_MCA_pml": "ob1",
    }
    site.start()
    print(say("sbatch", "--version"), "and", say(*MPIEXEC.split(), "--version").split("\n")[0])
    Path("c.yaml").write_text(CONFIG)
    Path("job.sh").write_text(say("dasknu", "job-script") + "\n")
    say("dasknu", "simulate", "c.yaml", "--output=undisturbed.zarr")
    for name in chosen:
        print(f"\n{checks[name].__doc__}", flush=True)
        wait_until(site.is_idle)
        checks[name](site)
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
