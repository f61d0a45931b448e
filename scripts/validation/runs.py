"""Runs for the validation scripts. A finished run is kept and reused; a stopped one resumes."""

import contextlib
import hashlib
import io
import json
import os
import sys
from pathlib import Path

import xarray as xr

from dasknu.driver.cli import main

FOLDER = Path(os.environ.get("DASKNU_RUNS", "runs/validation"))
CONFIGS = Path(__file__).parents[2] / "configs"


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


def up_to(spectra, k):
    return spectra.sel(k=slice(0, k))


def worst(ratio):
    """The signed value of `ratio` − 1 that is furthest from zero."""
    excess = ratio.values.ravel() - 1
    return float(excess[abs(excess).argmax()])
