import compileall
import os
import shutil
from pathlib import Path

import dask
import pytest
from hypothesis import settings
from lightcones import LIGHTCONE
from running import opened, simulate

import dasknu
from dasknu.parallel.clusters.cluster import ClusterOptions, connect

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

MEMORY_DISK = "/dev/shm"


def pytest_configure():
    """Spare the tests costs that they do not check."""
    # Dozens of processes start. Each would compile dasknu if bytecode is off, and spin up BLAS.
    compileall.compile_dir(Path(dasknu.__file__).parent, quiet=2)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Kernels outlast the tests, whichever cache of linear theory a test chooses.
    kept = os.environ.get("DASKNU_TEST_CACHE") or Path(__file__).with_name("__pycache__")
    os.environ.setdefault("NUMBA_CACHE_DIR", str(kept))
    # A small run syncs 200 files, and on a disk that is a third of its time.
    if (
        "TMPDIR" not in os.environ
        and os.access(MEMORY_DISK, os.W_OK)
        and not os.statvfs(MEMORY_DISK).f_flag & os.ST_NOEXEC
        and shutil.disk_usage(MEMORY_DISK).free > 2**31
    ):
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY_DISK)


@pytest.fixture(scope="session", autouse=True)
def linear_cache(tmp_path_factory):
    """One cache of linear theory for all tests: empty, unless DASKNU_TEST_CACHE names one."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder = os.environ.get("DASKNU_TEST_CACHE") or shared / "linear-cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASKNU_CACHE", str(folder))
        yield folder


@pytest.fixture(scope="module", autouse=True)
def default_scheduler():
    """Clients that close in another order than they opened leave Dask asking for a client."""
    with dask.config.set(scheduler=None):
        yield


@pytest.fixture(scope="module")
def two_workers():
    """A real cluster of two worker processes."""
    with connect(ClusterOptions(workers=2, dashboard=False)) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def straight(tmp_path_factory):
    """The small run, uninterrupted on one chunk."""
    return simulate(tmp_path_factory.mktemp("straight") / "run.zarr")


@pytest.fixture(scope="session")
def lit_path(tmp_path_factory):
    """Where the small run is with a light cone."""
    path = tmp_path_factory.mktemp("lit") / "run.zarr"
    simulate(path, **LIGHTCONE)
    return path


@pytest.fixture(scope="session")
def lit(lit_path):
    return opened(lit_path)


@pytest.fixture
def store(tmp_path):
    """Where a test's run goes."""
    return tmp_path / "run.zarr"
