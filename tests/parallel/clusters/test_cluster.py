"""The local cluster and joined clusters, all real and all on loopback."""

import copy
import gc
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import dask
import psutil
import pytest
from distributed import Client, LocalCluster
from distributed.scheduler import TaskGroup

from dasknu.errors import InputError
from dasknu.parallel.clusters import joined
from dasknu.parallel.clusters.cluster import ClusterOptions, adopt, connect
from dasknu.parallel.clusters.resources import Resources, share_cores, share_memory
from dasknu.parallel.kernels import threads

GIB = 2**30


def listening(*processes):
    connections = [c for process in processes for c in process.net_connections()]
    return {c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN}


def eventually(condition, timeout=20):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def users_cluster(**options):
    defaults = {
        "n_workers": 1,
        "threads_per_worker": 3,
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "silence_logs": logging.CRITICAL,
    }
    return LocalCluster(**defaults | options)


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


def test_default_is_one_quiet_worker_in_this_process(busy_port, capfd, recwarn):
    config = copy.deepcopy(dask.config.get("distributed"))
    with connect(ClusterOptions(dashboard_port=busy_port, threads=5)) as cluster:
        (worker,) = cluster.workers()
        assert cluster.client.submit(os.getpid).result() == os.getpid()
        assert list(cluster.client.nthreads().values()) == [1]
        assert cluster.client.submit(threads.count).result() == worker.threads == 5
        assert 0 < worker.memory <= psutil.virtual_memory().total
        assert cluster.dashboard_url.startswith("http://127.0.0.1:")
        assert f":{busy_port}/" not in cluster.dashboard_url
        assert listening(psutil.Process()) == {"127.0.0.1"}
    assert dask.config.get("distributed") == config
    assert threads.count() == dask.system.CPU_COUNT
    assert capfd.readouterr() == ("", "")
    assert not [w for w in recwarn if issubclass(w.category, UserWarning)]


@pytest.mark.slow
def test_scheduler_forgets_finished_graphs():
    def task_groups():
        gc.collect()
        return sum(type(thing) is TaskGroup for thing in gc.get_objects())

    with connect(ClusterOptions(dashboard=False)) as cluster:
        assert cluster.dashboard_url is None
        before = task_groups()
        future = cluster.client.submit(abs, 1)
        for step in range(100):
            cluster.client.submit(abs, future, key=(f"kick-{step:032x}", 0)).result()
        assert task_groups() - before < 10


def test_worker_processes_share_the_host_and_one_may_die(capfd):
    with connect(ClusterOptions(workers=2, dashboard_port=0)) as cluster:
        first, second = cluster.workers()
        assert first.threads + second.threads == max(2, dask.system.CPU_COUNT)
        assert first.memory + second.memory <= psutil.virtual_memory().total
        pids = cluster.client.run(os.getpid)
        assert listening(psutil.Process(), *map(psutil.Process, pids.values())) == {"127.0.0.1"}
        os.kill(pids[first.address], signal.SIGKILL)
        eventually(lambda: [worker.address for worker in cluster.workers()] == [second.address])
        assert cluster.client.submit(abs, -1).result() == 1
    assert not any(map(psutil.pid_exists, pids.values()))
    assert capfd.readouterr() == ("", "")


DRIVER = """
import ctypes, os, signal, sys
from dasknu.parallel.clusters.cluster import ClusterOptions, connect

with connect(ClusterOptions(workers=2, dashboard=False)) as cluster:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda *_: None)
        os.killpg(0, number)
    pids = cluster.client.run(os.getpid).values()

    def hold_the_gil():
        print(*pids, flush=True)
        ctypes.PyDLL(None).sleep(60)

    pids = list(pids)
    cluster.client.submit(hold_the_gil).result()
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a parent-death signal")
def test_workers_outlive_stop_signals_but_not_the_driver():
    command = [sys.executable, "-c", DRIVER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as driver:
        try:
            workers = [psutil.Process(int(pid)) for pid in driver.stdout.readline().split()]
            assert len(workers) == 2
        finally:
            driver.kill()

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(lambda: all(map(ended, workers)), timeout=10)


def test_joined_cluster_is_left_running_and_clean(tmp_path, monkeypatch):
    monkeypatch.setattr(joined, "SETTLE_TIME", 0.2)
    file = str(tmp_path / "scheduler.json")
    scheduler = {"dashboard": False, "scheduler_file": file}
    with (
        dask.config.set({"distributed.worker.memory.pause": False}),  # pytest exceeds the limit
        users_cluster(n_workers=11, memory_limit=GIB // 8, scheduler_kwargs=scheduler) as theirs,
    ):
        plugins = set(theirs.scheduler.plugins)
        with connect(ClusterOptions(scheduler_file=file)) as cluster:
            workers = cluster.workers()
            assert [w.address for w in workers] == [theirs.workers[n].address for n in range(11)]
            assert {(w.host, w.threads, w.memory) for w in workers} == {("127.0.0.1", 3, GIB // 8)}
            assert cluster.dashboard_url is None
            held = cluster.client.submit(abs, -1)
            assert held.result(timeout=20) == 1
        eventually(lambda: not theirs.scheduler.tasks)
        assert set(theirs.scheduler.plugins) == plugins
        with Client(theirs) as client:
            assert len(adopt(client, ClusterOptions()).workers()) == 11


def test_workers_that_never_arrive():
    with users_cluster() as theirs:
        options = ClusterOptions(scheduler=theirs.scheduler_address, workers=2, worker_timeout=0.2)
        with pytest.raises(InputError, match="Only 1 of 2 workers"), connect(options):
            pass
        late = threading.Timer(0.4, theirs.scale, [2])
        late.start()
        with connect(replace(options, worker_timeout=60)) as cluster:
            assert len(cluster.workers()) == 2
        late.join()


def test_a_worker_without_dasknu_is_named():
    with users_cluster(processes=True) as theirs, Client(theirs) as client:
        client.run(lambda: sys.modules.update(dasknu=None))
        with pytest.raises(InputError, match=r"worker tcp://\S+ cannot import dasknu"):
            adopt(client, ClusterOptions(workers=1))


@pytest.fixture
def tls_config(tmp_path):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=dasknu-test")
    now, day = datetime.now(UTC), timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    file = tmp_path / "test.pem"
    file.write_bytes(
        builder.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    keys = ("ca-file", "scheduler.cert", "worker.cert", "client.cert")
    config = {f"distributed.comm.tls.{key}": str(file) for key in keys}
    return config | {"distributed.comm.require-encryption": True}


@pytest.mark.slow
def test_tls_settings_are_honoured(tls_config):
    with dask.config.set(tls_config), connect(ClusterOptions(dashboard=False)) as cluster:
        assert cluster.client.submit(abs, -1).result() == 1
    with dask.config.set(tls_config), connect(ClusterOptions(workers=2, dashboard=False)) as own:
        assert all(worker.address.startswith("tls://") for worker in own.workers())
        options = ClusterOptions(own.client.scheduler.address, workers=2, worker_timeout=2)
        with connect(options) as cluster:
            assert cluster.client.submit(abs, -1).result() == 1
        no_tls = dict.fromkeys(tls_config)
        with dask.config.set(no_tls), pytest.raises(InputError, match="TLS"), connect(options):
            pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "tcp://127.0.0.1:{port}"}, "Cannot connect"),
        ({"scheduler": "nonsense://127.0.0.1:{port}"}, "Cannot connect"),
        ({"scheduler": ""}, "empty"),
        ({"scheduler_file": "missing.json"}, "No such file"),
        ({"scheduler_file": "malformed.json"}, "not the JSON"),
        ({"scheduler_file": "missing.json", "mpi": True}, "only one"),
        ({"interface": "nonesuch0"}, r"nonesuch0.*127\.0\.0\.1"),
        ({"workers": 0}, "execution.workers"),
        ({"dashboard_port": 70000}, "execution.dashboard_port"),
    ],
)
def test_bad_options(options, message, busy_port, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "malformed.json").write_text("[1, 2]")
    if "scheduler" in options:  # the port accepts connections, and never answers
        options = {"scheduler": options["scheduler"].format(port=busy_port)}
    chosen = ClusterOptions(worker_timeout=0.3, **options)
    with pytest.raises(InputError, match=message), connect(chosen):
        pass


def worker_on(machine, cpus, quota=None, **pools):
    return Resources(machine, frozenset(cpus), quota, {machine: 64 * GIB, **pools})


def test_cores_are_divided_by_affinity_and_quota():
    assert sorted(share_cores([worker_on("a", range(8))] * 3)) == [2, 3, 3]
    assert share_cores([worker_on("a", range(4)), worker_on("a", range(4, 10))]) == [4, 6]
    assert share_cores([worker_on("a", range(8)), worker_on("b", range(8))]) == [8, 8]
    assert share_cores([worker_on("a", range(64), quota=4)] * 2) == [2, 2]
    assert share_cores([worker_on("a", [0])] * 2) == [1, 1]


def test_memory_is_never_counted_twice():
    plain = worker_on("a", [0])
    assert share_memory([plain, plain], [None, GIB]) == [32 * GIB, GIB]
    assert share_memory([plain, plain], [64 * GIB, 64 * GIB]) == [32 * GIB] * 2
    one, other = worker_on("a", [0], job1=8 * GIB), worker_on("a", [0], job2=8 * GIB)
    assert share_memory([one, one, other], [None] * 3) == [4 * GIB, 4 * GIB, 8 * GIB]
