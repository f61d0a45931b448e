"""Whole runs' time and peak memory, over those of the release f47df65 on the same machine.

The release's source comes from git, so this needs a clone with its history. Run it on two
otherwise idle cores.
"""

import io
import subprocess
import tarfile
import tempfile
from contextlib import chdir
from functools import cache
from pathlib import Path

import measure
import numpy as np
from verdicts import choose_and_run

RELEASE = "f47df65"
ROOT = Path(__file__).resolve().parents[2]


@cache
def release():
    """A folder with its source, which lasts until this process ends."""
    folder = tempfile.TemporaryDirectory()
    packed = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder.name, filter="data")
    return folder


def compare(verdicts, n, repeats, **settings):
    """The two take turns, after brief runs of each that fill its caches."""
    with tempfile.TemporaryDirectory() as name, chdir(name):

        def simulate(source, **more):
            command = measure.command_for("simulate", n, settings | more)
            command += ["--output", "run.zarr", "--overwrite"]
            found = measure.watch(command, n, {"PYTHONPATH": str(source)})
            return found.seconds, found.peak_bytes

        sources = ROOT, release().name
        for source in sources:
            simulate(source, matter__particles=16, box_size=settings["box_size"] * 16 / n)
            simulate(source, output__redshifts=[49])
        ours, theirs = np.median([list(map(simulate, sources)) for _ in range(repeats)], axis=0)
    title = f"{n}³ in {settings['box_size']} Mpc/h"
    times, peaks = f"{ours[0]:.0f} s, {theirs[0]:.0f} s", f"{ours[1] / 2**20:.0f} MiB"
    verdicts.check(f"{title}: time ({times})", ours[0] / theirs[0], 1, ".2f")
    verdicts.check(f"{title}: peak memory ({peaks})", ours[1] / theirs[1], 1, ".2f")


def massless(verdicts):
    """`p3m` without neutrinos, with spacings of 1 and 8 Mpc/h."""
    for n, box in (48, 48), (96, 768):
        compare(verdicts, n, 1, box_size=box, gravity__method="p3m", cosmology__sum_m_nu=0)


def p3m(verdicts):
    """Default `p3m` with 0.3 eV."""
    compare(verdicts, 64, 1, box_size=192, gravity__method="p3m")


def pm(verdicts):
    """The default `pm` with 0.3 eV."""
    compare(verdicts, 128, 2, box_size=512)


if __name__ == "__main__":
    choose_and_run(__doc__, [massless, p3m, pm])
