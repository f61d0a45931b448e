"""Small real suites, through the command line."""

import json
import os
import subprocess
import sys

import numpy as np
from running import BIN, QUICKSTART, SMALL, opened

from dasknu.cli import main

SEED = "initial_conditions.seed"

BRIEF = {
    "output__redshifts": [9],
    "output__fields": False,
    "output__particles": False,
    "execution__checkpoint_every": "never",
    "neutrinos__method": "linear_grid",
}
"""For runs of a few steps."""


def command(folder, keys, *flags, action="suite", **settings):
    """Write a suite of the small run, with its own `keys`, whose runs go to `folder`/runs."""
    folder.mkdir(exist_ok=True)
    file = folder / "suite.yaml"
    file.write_text(json.dumps({"base": str(QUICKSTART), "path": str(folder / "runs"), **keys}))
    words = [action, str(file), *flags]
    for key, value in (SMALL | {"execution__workers": 1} | settings).items():
        if (name := key.replace("__", ".")) not in keys.get("grid", ()):
            words += ["--set", f"{name}={json.dumps(value)}"]
    return words


def run_suite(folder, keys, *flags, **settings):
    """In this process; returns the exit code."""
    return main(command(folder, keys, *flags, **settings))


def launch_suite(folder, keys, *flags, launcher=(), **settings):
    """In a process group of its own."""
    words = [*launcher, sys.executable, "-m", "dasknu", *command(folder, keys, *flags, **settings)]
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(words, env=environment, start_new_session=True, text=True, **pipes)


def summary_of(folder):
    return opened(folder / "runs" / "summary.zarr")


def member(folder, number):
    return opened(folder / "runs" / f"{number:04d}.zarr")


def state_of(folder, number):
    """The status in a run's store, or None while it has none."""
    root = folder / "runs" / f"{number:04d}.zarr" / "zarr.json"
    return json.loads(root.read_text())["attributes"]["status"] if root.exists() else None


def assert_same_summary(ours, theirs):
    assert ours.attrs == theirs.attrs
    for node in theirs.subtree:
        assert ours[node.path].variables.keys() == node.variables.keys()
        for name in node.variables.keys() - {"seconds"}:
            np.testing.assert_array_equal(ours[node.path][name], node[name], err_msg=name)
