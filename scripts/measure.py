"""Time and memory of real `dasknu` commands, in units of an FFT timed alongside them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import ducc0.fft
import numpy as np
import psutil
import xarray as xr

QUICKSTART = Path(__file__).parents[1] / "configs" / "quickstart.yaml"


def fft_times(n):
    """Seconds of single-threaded real FFTs of an n³ float32 grid, with no page faults in them."""
    grid = np.random.default_rng(0).random((n, n, n), np.float32)
    modes, times, began = ducc0.fft.r2c(grid), [], time.perf_counter()
    while len(times) < 3 or time.perf_counter() < began + 0.7:
        start = time.perf_counter()
        ducc0.fft.r2c(grid, out=modes, nthreads=1)
        times.append(time.perf_counter() - start)
    return times


@dataclass
class Measured:
    seconds: float
    peak_bytes: int
    unit: float
    """U in seconds: the median of the FFTs just before and just after the command."""
    steps: xr.Dataset | None = None

    @property
    def step(self):
        """The median step, in U."""
        return float(self.steps.wall_time.median()) / self.unit


def watch(command, n, environment=None):
    """Run a command to its end, sampling the resident memory of all its processes."""
    times, peak, began = fft_times(n), 0, time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        env = os.environ | (environment or {})
        process = psutil.Popen(command, env=env, stdout=log, stderr=log)
        while True:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                process.wait(0.1)
                break
            except (psutil.TimeoutExpired, subprocess.TimeoutExpired, psutil.NoSuchProcess):
                if process.poll() is not None:
                    break
        seconds = time.perf_counter() - began
        if process.wait():
            log.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{log.read()}")
    return Measured(seconds, peak, float(np.median(times + fft_times(n))))


def command_for(action, n, settings):
    """For 0.3 eV in 512 Mpc/h at n³. In a key of `settings`, `__` stands for a dot."""
    settings = {"box_size": 512, "matter__particles": n} | settings
    command = [sys.executable, "-m", "dasknu", action, str(QUICKSTART)]
    for key, value in settings.items():
        command += ["--set", f"{key.replace('__', '.')}={json.dumps(value)}"]
    return command


def simulate(n, **settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.zarr"
        measured = watch([*command_for("simulate", n, settings), "--output", path], n)
        measured.steps = xr.open_datatree(path)["steps"].to_dataset().load()
    return measured


def plan(n, **settings):
    return json.loads(subprocess.check_output([*command_for("plan", n, settings), "--json"]))
