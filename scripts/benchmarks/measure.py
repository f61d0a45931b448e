"""Time and memory of real `dasknu` commands, in units of an FFT timed alongside them."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path

import ducc0.fft
import numpy as np
import psutil
import xarray as xr

ROOT = Path(__file__).resolve().parents[2]
QUICKSTART = ROOT / "configs" / "quickstart.yaml"


class Yardstick:
    """Times single-threaded real FFTs of an n³ float32 grid, with no page faults in them."""

    def __init__(self, n):
        self.grid = np.random.default_rng(0).random((n, n, n), np.float32)
        self._modes, self.times = ducc0.fft.r2c(self.grid), []

    def sample(self, count=1):
        for _ in range(count):
            start = time.perf_counter()
            ducc0.fft.r2c(self.grid, out=self._modes, nthreads=1)
            self.times.append(time.perf_counter() - start)

    @property
    def unit(self):
        """U, in seconds."""
        return float(np.median(self.times))


@dataclass
class Measured:
    seconds: float
    paused: float
    """The share of the wall time for which the command was stopped; not in `seconds`."""
    peak_bytes: int
    unit: float
    cpu_seconds: float
    steps: xr.Dataset | None = None
    power: xr.Dataset | None = None

    @property
    def step(self):
        """The median step, in U."""
        return float(self.steps.wall_time.median()) / self.unit

    @property
    def loop(self):
        """All steps, in U."""
        return float(self.steps.wall_time.sum()) * (1 - self.paused) / self.unit


def watch(command, n, environment=None):
    """Run a command to its end, sampling the resident memory of all its processes.

    A shared machine's speed drifts within seconds, so U is timed during the run, which is stopped
    for that now and then.
    """
    yardstick, peak, paused = Yardstick(n), 0, 0.0
    yardstick.sample(2)
    began = last = time.perf_counter()
    used = sum(os.times()[2:4])
    with tempfile.TemporaryFile("w+") as log:
        env = os.environ | (environment or {})
        process = psutil.Popen(command, env=env, stdout=log, stderr=log, start_new_session=True)
        try:
            while process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                if (now := time.perf_counter()) > last + 80 * yardstick.unit:
                    os.killpg(process.pid, signal.SIGSTOP)
                    yardstick.sample(2)
                    os.killpg(process.pid, signal.SIGCONT)
                    last = time.perf_counter()
                    paused += last - now
                time.sleep(0.05)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        seconds = time.perf_counter() - began
        if process.wait():
            log.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{log.read()}")
    yardstick.sample(2)
    return Measured(
        seconds - paused, paused / seconds, peak, yardstick.unit, sum(os.times()[2:4]) - used
    )


def command_for(action, n, settings):
    """For 0.3 eV in 512 Mpc/h at n³. In a key of `settings`, `__` stands for a dot."""
    settings = {"box_size": 512, "matter__particles": n} | settings
    command = [sys.executable, "-m", "dasknu", action, str(QUICKSTART)]
    for key, value in settings.items():
        command += ["--set", f"{key.replace('__', '.')}={json.dumps(value)}"]
    return command


def simulate(n, source=ROOT, **settings):
    """With the dasknu in the folder `source`."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        command = [*command_for("simulate", n, settings), "--output", "run.zarr"]
        measured = watch(command, n, {"PYTHONPATH": str(source)})
        tree = xr.open_datatree(Path(folder) / "run.zarr")
        measured.steps, measured.power = (tree[name].ds.load() for name in ("steps", "power"))
    return measured


def plan(n, **settings):
    return json.loads(subprocess.check_output([*command_for("plan", n, settings), "--json"]))
