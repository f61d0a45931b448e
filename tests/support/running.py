"""Small real runs, through the command line."""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from dasknu.cli import main

QUICKSTART = Path(__file__).parents[2] / "configs" / "quickstart.yaml"
BIN = Path(sys.executable).parent

SMALL = {
    "box_size": 128,
    "matter__particles": 16,
    "output__redshifts": [49, 1, 0],
    "output__particles": True,
    "output__summary": False,
    "time_stepping__accuracy": 0.4,
    "execution__dashboard": False,
}


def arguments(path, *flags, **settings):
    """For `dasknu`. In a key of `settings`, `__` stands for a dot."""
    command = ["simulate", str(QUICKSTART), "--output", str(path), *flags]
    for key, value in (SMALL | settings).items():
        command += ["--set", f"{key.replace('__', '.')}={json.dumps(value)}"]
    return command


def attempt(path, *flags, **settings):
    """Run in this process, and return the exit code."""
    return main(arguments(path, *flags, **settings))


def simulate(path, *flags, **settings):
    assert attempt(path, *flags, **settings) == 0
    return opened(path)


def launch(path, *flags, launcher=(), **settings):
    """Run in a process group of its own."""
    command = [*launcher, sys.executable, "-m", "dasknu", *arguments(path, *flags, **settings)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.Popen(command, env=environment, start_new_session=True, **pipes)


def wait_until(condition, process, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.001)


def opened(path):
    """The whole store in memory, which must open with no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_datatree(path).load()


def results(tree):
    """Every array that does not depend on the machine, with particles in the order of their ids."""
    arrays = {}
    for node in tree.subtree:
        data = node.to_dataset(inherit=False)
        if "id" in data:
            data = data.sortby("id")
        for name, array in data.variables.items():
            if name != "wall_time":
                arrays[f"{node.path}/{name}"] = array.values
    return arrays


def assert_identical(tree, reference):
    ours, theirs = results(tree), results(reference)
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        np.testing.assert_array_equal(ours[name], values, err_msg=name)


def assert_equal_to_rounding(tree, reference):
    ours, theirs = results(tree), results(reference)
    assert ours.keys() == theirs.keys()
    theirs.pop("/steps/imbalance", None)  # That of the chunks themselves.
    assert_includes_to_rounding(ours, theirs)


def assert_includes_to_rounding(ours, theirs):
    """Of two `results`."""
    for name, values in theirs.items():
        if values.dtype.kind != "f":
            np.testing.assert_array_equal(ours[name], values, err_msg=name)
            continue
        scale = 0 if "power" in name else np.abs(np.nan_to_num(values)).max(initial=0)
        np.testing.assert_allclose(ours[name], values, rtol=1e-4, atol=1e-4 * scale, err_msg=name)
