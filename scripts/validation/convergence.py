"""Default `p3m` against runs that are three times as fine, on the same phases.

Nothing was tuned on these sizes, seeds and cosmologies. Each is also run with
`gravity.sheet: false`, which is plain P³M from the start. Runs are kept in runs/validation (or
$DASKNU_RUNS); delete it after a change to the code.
"""

from pathlib import Path

import numpy as np
from runs import run
from verdicts import choose_and_run

REDSHIFTS = [2, 1, 0]
REACH = 0.75
"""Of the coarser run's Nyquist frequency."""

# In a box below about 64 Mpc/h, a few haloes make the bands scatter by 2 to 3% at z = 0.
# The particles a side, the box, the seed, and what differs from the quickstart.
RUNS = [
    (48, 72, 101, {"sum_m_nu": 0, "sigma8": 0.8, "n_s": 0.965}),
    (40, 90, 102, {"sum_m_nu": 0.3}),
    (32, 96, 103, {"sum_m_nu": 0, "sigma8": 0.78, "n_s": 0.96, "w0": -0.8, "wa": -0.3}),
    (32, 144, 104, {"sum_m_nu": 0, "sigma8": 0.85, "n_s": 0.95, "Omega_m": 0.35, "h": 0.66}),
    (36, 216, 105, {"sum_m_nu": 0.3, "A_s": 2.1e-9, "n_s": 0.97, "h": 0.68}),
    (40, 320, 106, {"sum_m_nu": 0, "sigma8": 0.82, "n_s": 0.98, "Omega_m": 0.27}),
]


def settings_of(n, box, seed, cosmology):
    settings = {f"cosmology__{key}": value for key, value in cosmology.items()}
    settings |= {"box_size": box, "initial_conditions__seed": seed, "gravity__method": "p3m"}
    settings |= {"output__redshifts": REDSHIFTS, "spectra__mesh": 2 * n, "haloes__find": True}
    settings |= {"spectra__multipoles": True, "spectra__bispectrum": True}
    settings |= {"spectra__bispectrum_width": 2}
    settings["spectra__bispectrum_k_max"] = (REACH * n / 2 + 1) * 2 * np.pi / box
    return settings | ({"neutrinos__grid": 2 * n} if cosmology["sum_m_nu"] else {})


def finer(n, *universe):
    return run(matter__particles=3 * n, **settings_of(n, *universe))
