"""Runs for the validation scripts. A finished run is kept and reused; a stopped one resumes."""

import argparse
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
CONFIGS = Path(__file__).parents[1] / "configs"


def run(example="quickstart", **settings):
    """The finished run of a bundled config. In a key of `settings`, `__` stands for a dot."""
    settings = {"output__fields": False, "output__redshifts": [0]} | settings
    settings = {key.replace("__", "."): value for key, value in sorted(settings.items())}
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


class Verdicts:
    """Prints figures against their targets, and remembers whether all were met."""

    def __init__(self):
        self.missed = 0

    def check(self, name, value, limit, style="+.2%"):
        met = abs(value) <= limit
        self.missed += not met
        bound = format(limit, style.lstrip("+"))
        print(
            f"{name:<68}{format(value, style):>10}  within {bound:<8}{'met' if met else 'MISSED'}",
            flush=True,
        )


def choose_and_run(description, checks):
    """Run the checks named on the command line, or all of them; exit 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=description)
    names = {check.__name__: check for check in checks}
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"any of: {', '.join(names)}")
    verdicts = Verdicts()
    for name in parser.parse_args().checks or names:
        if name not in names:
            parser.error(f"there is no check called {name}")
        print(f"\n{names[name].__doc__}", flush=True)
        names[name](verdicts)
    sys.exit(1 if verdicts.missed else 0)
