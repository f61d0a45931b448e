"""The scheduler's task count and every process's memory over 2,000 steps on two workers."""

import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress

import numpy as np
import psutil

from scripts.benchmarks.measure import command_for
from scripts.validation.shared.verdicts import Verdicts

STEPS = 2000
SETTINGS = {
    "box_size": 256,
    "time_stepping__accuracy": 75,
    "neutrinos__start_redshift": 49,
    "time_stepping__max_subcycles": 1,
    "cosmology__sum_m_nu": 1.2,
    "output__redshifts": [0],
    "execution__workers": 2,
    "execution__dashboard_port": 0,
    "execution__checkpoint_every": 250,
}


def samples(process):
    """Rows of step, tasks, and the MiB of the driver with its scheduler and of each worker."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    line = next(line for line in process.stdout if line.startswith("Dashboard"))
    site = re.search(r"http://[^/]+", line)[0]
    family = [process, *process.children()[:2]]
    while process.poll() is None:
        time.sleep(0.25)
        with suppress(OSError, KeyError, psutil.Error):
            step = json.load(direct.open(f"{site}/dasknu.json"))["step"]
            tasks = json.load(direct.open(f"{site}/json/counts.json"))["tasks"]
            yield step, tasks, *(each.memory_info().rss / 2**20 for each in family)
            if step >= STEPS:
                process.terminate()
                return


def main():
    with tempfile.TemporaryDirectory() as folder:
        command = [*command_for("simulate", 16, SETTINGS), "--output", f"{folder}/run.zarr"]
        process = psutil.Popen(command, stdout=subprocess.PIPE, text=True)
        rows = np.array(list(samples(process)))
        process.communicate()
    if rows[-1, 0] < STEPS:
        sys.exit(f"The run ended after {rows[-1, 0]:.0f} steps.")
    print(f"{'steps':>12}{'most tasks':>12}{'driver':>10}{'worker 0':>10}{'worker 1':>10}  (MiB)")
    peaks = []
    for first in range(0, STEPS, 400):
        peaks.append(rows[(rows[:, 0] > first) & (rows[:, 0] <= first + 400), 1:].max(axis=0))
        memory = "".join(f"{value:>10.1f}" for value in peaks[-1][1:])
        print(f"{first + 1:>6}–{first + 400:<5}{peaks[-1][0]:>12.0f}{memory}")
    verdicts, growth = Verdicts(), peaks[-1] / peaks[1] - 1
    verdicts.check("Tasks, the last 400 steps against the second", max(growth[0], 0), 0.15)
    verdicts.check("Memory, likewise, of the process that grew most", growth[1:].max(), 0.03)
    sys.exit(1 if verdicts.missed else 0)


if __name__ == "__main__":
    main()
