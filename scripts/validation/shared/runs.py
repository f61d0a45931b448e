"""Runs for the validation scripts. A finished run is kept and reused; a stopped one resumes."""

import contextlib
import hashlib
import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import xarray as xr

from dasknu.cli import main

FOLDER = Path(os.environ.get("DASKNU_RUNS", "runs/validation"))
CONFIGS = Path(__file__).parents[3] / "configs"


def run(example="quickstart", **settings):
    """The finished run of a bundled config. In a key of `settings`, `__` stands for a dot."""
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    settings = dict(sorted(({"output.fields": False, "output.redshifts": [0]} | settings).items()))
    name = hashlib.sha256(json.dumps([example, settings]).encode()).hexdigest()[:12]
    path = FOLDER / f"{name}.zarr"
    command = ["simulate", str(CONFIGS / f"{example}.yaml"), "--output", str(path), "--resume"]
    command += ["--set", "execution.dashboard=false", "--set", "output.summary=false"]
    for key, value in settings.items():
        command += ["--set", f"{key}={json.dumps(value)}"]
    with contextlib.redirect_stdout(io.StringIO()):
        if code := main(command):
            sys.exit(code)
    return xr.open_datatree(path)


def power(tree, redshift=0):
    return tree["power"].to_dataset().sel(redshift=redshift)


def with_smooth_neutrinos(tree, redshift):
    """`power`, whose P_total goes on beyond the neutrinos' grid as if they were smooth there."""
    spectra, Omega = power(tree, redshift), tree.attrs["densities"]
    cold = (1 - Omega["Omega_nu"] / Omega["Omega_m"]) ** 2 * spectra.P_cb
    return spectra.assign(P_total=spectra.P_total.fillna(cold))


def up_to(spectra, k):
    return spectra.sel(k=slice(0, k))


def worst(ratio):
    """The signed value of `ratio` − 1 that is furthest from zero."""
    excess = np.ravel(ratio) - 1
    return float(excess[abs(excess).argmax()])


def banded(values, spectra):
    """The mean over the modes of each two neighbouring bins of `spectra`, along the last axis."""
    modes = spectra.modes.values
    weighted = np.asarray(values)[..., : len(modes)] * modes
    return (weighted[..., 1:] + weighted[..., :-1]) / (modes[1:] + modes[:-1])


def band_errors(tree, reference, name="P_cb"):
    """k, and the error over (redshift, k), `banded` in the bins that both runs have."""
    ours, theirs = (each["power"].ds.dropna("k", subset=[name]) for each in (tree, reference))
    ours, theirs = ours.isel(k=slice(theirs.sizes["k"])), theirs.sel(redshift=ours.redshift)
    return banded(ours.k, ours), banded(ours[name], ours) / banded(theirs[name], ours) - 1
