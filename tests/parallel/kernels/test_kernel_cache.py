"""Compiled kernels on disk."""

import os
import subprocess
import sys
import tempfile
from types import FunctionType

import numpy as np
import pytest

from dasknu.parallel.kernels import cache, jit

FACTOR = 2


def scale(values):
    values[0] *= FACTOR


def run(factor=2):
    """What a new copy of the kernel makes of 1, and whether it had to be compiled."""
    function = FunctionType(scale.__code__, {"__name__": __name__, "FACTOR": factor})
    kernel, values = jit.kernel(function), np.ones(1)
    kernel(values)
    return values[0], not kernel.stats.cache_hits


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cache._warn_once.cache_clear()


def test_a_kernel_is_compiled_again_only_if_it_is_damaged_or_a_constant_changes(tmp_path):
    assert [run(), run()] == [(2, True), (2, False)]
    (path,) = (tmp_path / "cache" / "kernels").iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [run(), run(3), run()] == [(2, True), (3, True), (2, False)]


def test_a_cache_that_cannot_be_written_gives_way_to_a_private_one(tmp_path, monkeypatch, caplog):
    (tmp_path / "cache").touch()
    assert [run(), run()] == [(2, True), (2, False)]
    (spare,) = tmp_path.glob("dasknu-kernels-*")
    assert f"they go to {spare}. Set DASKNU_CACHE" in caplog.text
    spare.chmod(0o777)
    assert run() == (2, True)
    assert "every run compiles them" in caplog.text
    caplog.clear()
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path / "writable"))
    assert [run(), run(), caplog.text] == [(2, True), (2, False), ""]


@pytest.mark.slow
def test_unlike_hosts_compile_into_one_folder_at_once(tmp_path):
    program = """
import numpy as np, test_kernel_cache as here
kernel = here.jit.kernel(here.scale)
kernel(np.ones(1, "f4"))
kernel(np.ones(1, "f8"))
"""
    path = os.pathsep.join(sys.path)
    hosts = [
        subprocess.Popen(
            [sys.executable, "-c", program], env=os.environ | cpu | {"PYTHONPATH": path}
        )
        for cpu in ({}, {"NUMBA_CPU_NAME": "generic"})
    ]
    assert [host.wait() for host in hosts] == [0, 0]
    assert len(list((tmp_path / "cache" / "kernels").iterdir())) == 4
    assert run() == (2, False)
