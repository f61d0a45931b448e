"""Whole runs' times, over those of the release f47df65 on the same machine.

The release's source comes from git, so this needs a clone with its history. Run it on two
otherwise idle cores.
"""

import io
import subprocess
import tarfile
import tempfile
from functools import cache

import numpy as np

from scripts.benchmarks import measure
from scripts.benchmarks.measure import ROOT
from scripts.validation.shared.verdicts import choose_and_run

RELEASE = "f47df65"

MASSLESS = {"cosmology__sum_m_nu": 0, "gravity__method": "p3m", "output__redshifts": [0]}
RACE = MASSLESS | {"cosmology__A_s": 2.1e-9, "cosmology__n_s": 0.965, "execution__threads": 1}
RACE |= {"initial_conditions__redshift": 24, "output__fields": False, "output__summary": False}
RUNS = {"A": (64, 64, 1 / 2, 0.015), "B": (48, 16, 1 / 3, 0.025)}
"""Particles a side, the box in Mpc/h, and the limits on the time and on the spectrum."""

PKDGRAV = {
    "A": {1: 327.2, 2: 153.46, 3: 80.40, 5: 35.53, 10: 9.559},
    "B": {1: 170.3, 2: 89.55, 3: 68.19, 5: 37.31, 10: 10.226},
}
"""P in (Mpc/h)³ within 10% of each k (h/Mpc) at z = 0, from one run each of PKDGRAV3 3.3 on the
same initial conditions."""


@cache
def release():
    """A folder with its source, which lasts until this process ends."""
    folder = tempfile.TemporaryDirectory()
    packed = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder.name, filter="data")
    return folder


def in_turns(n, repeats, **settings):
    """Today's `Measured` and the release's, for each repeat. Brief runs first fill their caches."""
    sources = ROOT, release().name
    for source in sources:
        measure.simulate(16, source, **settings | {"box_size": settings["box_size"] * 16 / n})
        measure.simulate(n, source, **settings | {"output__redshifts": [24]})
    return [[measure.simulate(n, source, **settings) for source in sources] for _ in range(repeats)]


def compare(verdicts, name, pairs, figure, limit):
    """The median ratio of a `figure` of the runs."""
    ours, theirs = np.array([list(map(figure, pair)) for pair in pairs]).T
    title = f"{name}: {np.median(ours):.1f} against {np.median(theirs):.1f}"
    verdicts.check(title, np.median(ours / theirs), limit, ".2f")


def haloes(verdicts):
    """CPU seconds of default `p3m` on one thread: 64³ in 64 Mpc/h (A), and 48³ in 16 Mpc/h (B)."""
    for name, (n, box, limit, _) in RUNS.items():
        pairs = in_turns(n, 2, box_size=box, **RACE)
        compare(verdicts, name, pairs, lambda run: run.cpu_seconds, limit)


def pkdgrav(verdicts):
    """The spectra of A and B over PKDGRAV3's, with plain forces from the start."""
    for name, (n, box, _, limit) in RUNS.items():
        settings = RACE | {"gravity__lattice_mesh": False, "spectra__mesh": 256}
        spectra = measure.simulate(n, box_size=box, **settings).power.sel(redshift=0)
        for k, theirs in PKDGRAV[name].items():
            near = spectra.sel(k=slice(0.9 * k, 1.1 * k))
            ours = float(near.P_cb.weighted(near.modes).mean())
            verdicts.check(f"{name}, k = {k} h/Mpc", ours / theirs - 1, limit)


def default(verdicts):
    """Seconds of the default 128³ run, with 0.3 eV in 512 Mpc/h."""
    pairs = in_turns(128, 5, box_size=512, output__redshifts=[0])
    compare(verdicts, "The time loop", pairs, lambda run: run.loop * run.unit, 0.75)
    compare(verdicts, "The whole command", pairs, lambda run: run.seconds, 0.7)


if __name__ == "__main__":
    choose_and_run(__doc__, [haloes, pkdgrav, default])
