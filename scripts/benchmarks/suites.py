"""The speed of `dasknu suite`, and how it holds over a thousand runs.

Linear theory and the kernels are cached by a first run, which is not timed, except in `check`.
`flat` leaves its suite in $DASKNU_RUNS, if that is set.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from scripts.benchmarks.measure import QUICKSTART, Yardstick
from scripts.validation.shared.verdicts import choose_and_run

DASKNU = [sys.executable, "-m", "dasknu"]
PLAIN = ["--set", "output.summary=false"]
RUNS, LOOPED = 40, 4
"""The shell loop's runs cost the same each, so only the first few are timed."""


def seconds(*words, env=None):
    began, command = time.perf_counter(), [*DASKNU, *map(str, words), *PLAIN]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=env)
    return time.perf_counter() - began


def speed(verdicts):
    """40 seeds of the quickstart (64³, the fluid, grids at three redshifts), start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        single = "simulate", QUICKSTART, "--output", f"{folder}/run.zarr", "--overwrite", "--set"
        _, *looped = (seconds(*single, f"initial_conditions.seed={s}") for s in range(LOOPED + 1))
        loop = RUNS * np.mean(looped)
        print(f"A shell loop: {loop:.0f} s, scaled from {LOOPED} runs", flush=True)
        (file := Path(folder, "suite.yaml")).write_text(f"base: {QUICKSTART}\nseeds: {RUNS}\n")
        times = {}
        for workers in 2, 1:
            sets = "--set", f"execution.workers={workers}", "--set", "execution.threads=1"
            times[workers] = seconds("suite", file, "--output", f"{folder}/{workers}", *sets)
            print(f"A suite on {workers} one-thread worker(s): {times[workers]:.1f} s", flush=True)
    verdicts.at_least("The suite's speed over the shell loop's", loop / times[2], 3)
    verdicts.at_least("Two workers' speed over one's", times[1] / times[2], 1.8)


def flat(verdicts):
    """1,000 runs of the covariance example at 32³: the last 200 over runs 100 to 300."""
    total, yardstick, samples = 1000, Yardstick(64), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("DASKNU_RUNS", scratch), "thousand")
        words = ["suite", QUICKSTART.parent / "suites/covariance.yaml", "--output", folder, *PLAIN]
        words += ["--overwrite", "--set", f"seeds={total}", "--set", "matter.particles=32"]
        driver = psutil.Popen([*DASKNU, *words], stdout=subprocess.DEVNULL)
        time.sleep(5)
        while driver.poll() is None and (begun := len(list(folder.glob("*[0-9].zarr")))) < total:
            family = [driver, *driver.children()]
            # A shared machine's speed drifts, so CPU time is counted in FFTs timed alongside.
            before = time.process_time()
            yardstick.sample(3)
            unit = (time.process_time() - before) / 3
            cpu = sum(sum(each.cpu_times()[:2]) for each in family)
            memory = [each.memory_info().rss / 2**20 for each in family]
            samples.append([begun, cpu, unit, memory[0], sum(memory)])
            time.sleep(0.5)
        if driver.wait():
            sys.exit("The suite failed.")

    def over(first, last):
        rows = np.array([row for row in samples if first <= row[0] < last])
        runs, cpu = rows[-1, :2] - rows[0, :2]
        return np.array([cpu / runs, cpu / runs / rows[:, 2].mean(), *np.median(rows[:, 3:], 0)])

    print("Runs         CPU s a run   in FFTs of 64³   the driver's MiB   all processes' MiB")
    for first in range(100, total, 100):
        row = "{:>14.3f}{:>17.0f}{:>19.0f}{:>21.0f}".format(*over(first, first + 100))
        print(f"{first:>3} to {first + 100:<4}{row}")
    _, work, own, memory = over(total - 200, total) / over(100, 300) - 1
    verdicts.check("Change of the time for a run", work, 0.1)
    verdicts.check("Change of the driver's memory", own, 0.05)
    verdicts.check("Change of all processes' memory", memory, 0.05)


def check(verdicts):
    """`dasknu plan` of 2,000 cosmologies over nearly Quijote's ranges, with an empty cache."""
    ranges = "Omega_m: [0.12, 0.5], Omega_b: [0.03, 0.07], h: [0.5, 0.9], n_s: [0.8, 1.2]"
    ranges += ", sigma8: [0.6, 1], sum_m_nu: [0.01, 1], w0: [-1.3, -0.7]"
    with tempfile.TemporaryDirectory() as folder:
        text = f"base: {QUICKSTART}\nlatin_hypercube: {{runs: 2000, ranges: {{{ranges}}}}}\n"
        (file := Path(folder, "suite.yaml")).write_text(text)
        time_taken = seconds("plan", file, env=os.environ | {"DASKNU_CACHE": f"{folder}/cache"})
    print(f"The plan took {time_taken:.0f} s", flush=True)
    verdicts.at_least("Cosmologies checked in five minutes", 2000 * 300 / time_taken, 2000)


if __name__ == "__main__":
    choose_and_run(__doc__, [speed, flat, check])
