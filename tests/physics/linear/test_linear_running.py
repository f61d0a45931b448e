"""How linear theory is run: the cache, the cluster and CLASS's process."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
from distributed import Client

from dasknu.errors import InputError, RunError
from dasknu.physics.linear import Precision, cache, compute_linear, load_linear
from dasknu.physics.linear.boltzmann import batches
from dasknu.physics.linear.boltzmann.solved import Solved
from dasknu.physics.linear.compute import LinearRequest, _mode_sets, cached_modes, table_name
from dasknu.physics.linear.sampling import Sampling
from dasknu.physics.universe.cosmology import Cosmology

MASSLESS = Cosmology(h=0.7, Omega_b=0.05, Omega_m=0.3, A_s=2.3e-9, n_s=1.0)
MASSIVE = replace(MASSLESS, masses=(0.1,) * 3)
RANGE = (0.01, 1.0, 0.02)
ENDLESS = Precision(momentum_bins=300, l_max=1000)


@pytest.fixture(scope="module")
def massless():
    return compute_linear(MASSLESS, *RANGE)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, processes=False, **options) as client:
        yield client


def wait_for(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def class_processes(pid=None):
    found = []
    for process in psutil.Process(pid).children(recursive=True):
        try:
            if process.cmdline()[-1].endswith("child.py"):
                found.append(process)
        except (psutil.Error, IndexError):
            pass
    return found


@pytest.mark.slow
def test_cluster_gives_the_same_bits_as_a_serial_run(massless, client, tmp_path, monkeypatch):
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path))
    reports = []
    assert load_linear(MASSLESS, *RANGE) is None
    linear = compute_linear(MASSLESS, *RANGE, client=client, progress=lambda *x: reports.append(x))
    np.testing.assert_array_equal(linear.delta_cb(0.3), massless.delta_cb(0.3))
    assert len(reports) > 2 and reports == sorted(reports) and reports[-1][0] == reports[-1][1]
    assert "class" in client.run_on_scheduler(
        lambda dask_scheduler: list(dask_scheduler.task_prefixes)
    )


@pytest.mark.slow
def test_a_stop_keeps_the_batches_that_ended(massless, client, tmp_path, monkeypatch):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path))
    with pytest.raises(KeyboardInterrupt):
        compute_linear(MASSLESS, *RANGE, progress=stop)
    kept, total = cached_modes(MASSLESS, *RANGE)
    assert 0 < kept < total
    reports = []
    linear = compute_linear(MASSLESS, *RANGE, client=client, progress=lambda *x: reports.append(x))
    assert (reports[0], reports[-1]) == ((kept, total), (total, total))
    np.testing.assert_array_equal(linear.delta_cb(0.3), massless.delta_cb(0.3))
    assert cached_modes(MASSLESS, *RANGE) == (total, total)
    assert not list(tmp_path.glob("modes*"))


@pytest.mark.parametrize("cores", [[1], [4, 4]])
def test_a_long_linear_theory_comes_in_short_batches(cores, tmp_path, monkeypatch):
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path))
    sampling, fine = Sampling.covering(*RANGE), Precision(200, 400, k_hierarchy=1)
    sets = [Solved(one, sampling.ln_a) for one in _mode_sets(MASSIVE, sampling, fine)]
    tasks = batches._share_out(sets, cores)
    seconds = [sum(batches._seconds(*part) for part in task) / cores[0] for task in tasks]
    assert sum(seconds) > 3 * batches._BATCH_SECONDS > max(seconds)
    for one in sets:
        shared = [columns for task in tasks for whose, columns in task if whose is one]
        assert sorted(np.concatenate(shared)) == list(range(len(one.modes.k)))


def test_near_requests_and_other_spectra_share_an_entry(massless):
    other = load_linear(replace(MASSLESS, A_s=1e-12, n_s=0.9), 0.02, 2.0, 0.01)
    _, ours, theirs = np.intersect1d(massless.k, other.k, return_indices=True)
    assert len(ours) > 400
    np.testing.assert_allclose(other.delta_cb(0.5)[theirs], massless.delta_cb(0.5)[ours], 1e-14)
    assert other.A_s == 1e-12


def test_key_follows_all_that_changes_the_table(monkeypatch):
    def name(request=RANGE, precision=None, **change):
        cosmology = replace(MASSIVE, **change)
        return table_name(LinearRequest(cosmology, *request, precision or Precision()))

    changes = {"h": 0.71, "Omega_b": 0.04, "Omega_m": 0.31, "masses": (0.1,) * 2, "N_eff": 3.1}
    changes |= {"T_cmb": 2.7, "w0": -0.9, "wa": 0.1, "class_parameters": (("YHe", 0.25),)}
    finer = {"momentum_bins": 40, "l_max": 60, "q_max": 20.0, "k_hierarchy": 1.0}
    names = [name()] + [name(**{key: value}) for key, value in changes.items()]
    names += [name(precision=Precision(**{key: value})) for key, value in finer.items()]
    names += [name(request) for request in [(1e-3, 1, 0.02), (0.01, 9, 0.02), (0.01, 1, 0.002)]]
    assert name(precision=Precision(timeout=5.0), A_s=None, sigma8=0.8) == names[0]
    monkeypatch.setattr(cache, "_classy_version", lambda: "0")
    names.append(name())
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("damage", ["truncated", "flipped", "empty"])
def test_damaged_entry_is_a_miss_with_a_warning(damage, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path))
    arrays = {"x": np.arange(1000.0)}
    cache.store("entry.npz", arrays)
    (path,) = tmp_path.iterdir()
    data = path.read_bytes()
    flipped = data[:4000] + bytes([data[4000] ^ 1]) + data[4001:]
    path.write_bytes({"truncated": data[:4000], "flipped": flipped, "empty": b""}[damage])
    assert cache.load("entry.npz") is None
    assert "damaged" in caplog.text
    cache.store("entry.npz", arrays)
    np.testing.assert_array_equal(cache.load("entry.npz")["x"], arrays["x"])


def test_unwritable_cache_only_warns(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path / "file" / "cache"))
    cache.store("entry.npz", {"x": np.zeros(1)})
    assert "Set DASKNU_CACHE" in caplog.text
    assert cache.load("entry.npz") is None
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path / "writable"))
    assert cache.store("entry.npz", {"x": np.zeros(1)}) and cache.load("entry.npz")


def test_loading_imports_neither_dask_nor_class(massless):
    code = f"""if True:
        import sys
        from dasknu.physics.universe.cosmology import Cosmology
        from dasknu.physics.linear import load_linear
        assert load_linear({MASSLESS!r}, *{RANGE}) is not None
        assert not {{"dask", "distributed", "classy"}} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_impossible_ranges_are_bad_input():
    for request in [(1e-6, 1, 0.02), (0.01, 1e5, 0.02), (0.01, 1, 1e-5)]:
        with pytest.raises(InputError, match="Linear theory covers"):
            load_linear(MASSLESS, *request)


def test_hang_becomes_a_message(client):
    with pytest.raises(RunError, match=r"did not finish within 0\.5 s"):
        compute_linear(MASSIVE, *RANGE, replace(ENDLESS, timeout=0.5), client)
    wait_for(lambda: not class_processes())


def test_crash_becomes_a_message(massless, tmp_path, monkeypatch):
    def crash():
        wait_for(lambda: len(class_processes()) == 2)
        (worker,) = (one for one in class_processes() if one.ppid() != os.getpid())
        worker.kill()

    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path))
    thread = threading.Thread(target=crash)
    thread.start()
    with pytest.raises(RunError, match="CLASS was killed"):
        compute_linear(MASSLESS, *RANGE)
    thread.join()


def test_interrupt_stops_class_on_the_workers(client):
    def interrupt():
        wait_for(lambda: len(class_processes()) == 4)
        os.kill(os.getpid(), signal.SIGUSR1)

    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    thread = threading.Thread(target=interrupt)
    try:
        thread.start()
        with pytest.raises(KeyboardInterrupt):
            compute_linear(MASSIVE, *RANGE, ENDLESS, client)
    finally:
        thread.join()
        signal.signal(signal.SIGUSR1, previous)
    wait_for(lambda: not class_processes(), seconds=5)


def test_class_does_not_outlive_a_killed_parent():
    code = f"""if True:
        from dasknu.physics.universe.cosmology import Cosmology
        from dasknu.physics.linear import Precision, compute_background, compute_linear
        compute_background({MASSIVE!r})
        print(flush=True)
        compute_linear({MASSIVE!r}, *{RANGE}, {ENDLESS!r})
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        try:
            parent.stdout.readline()
            wait_for(lambda: len(class_processes(parent.pid)) == 2)
            orphans = class_processes(parent.pid)
        finally:
            parent.kill()

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, orphans)), seconds=5)
