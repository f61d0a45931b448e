"""The private parts of other libraries. After an upgrade, a failure names what changed."""

import ast
import asyncio
import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import dask
import dask.array as da
import numba
import numpy as np
import pandas as pd
import pytest
from chunked import values
from dask.task_spec import DataNode
from distributed import Event, get_worker, scheduler, worker
from distributed.batched import BatchedSend
from numba.core import codegen, cpu

import dasknu
from dasknu.monitoring import dashboard
from dasknu.parallel.chunks.blocks import PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.clusters import tuning
from dasknu.parallel.clusters.cluster import ClusterOptions, connect
from dasknu.parallel.internals import bokeh as bokeh_parts
from dasknu.parallel.internals import dask as dask_parts
from dasknu.parallel.internals import distributed as distributed_parts
from dasknu.parallel.internals import numba as numba_parts
from dasknu.parallel.internals import optional
from dasknu.parallel.internals import pandas as pandas_parts
from dasknu.parallel.kernels import jit, simd


@pytest.fixture
def skipped(caplog):
    """Gives the warnings about parts that have changed."""
    optional.warn_once.cache_clear()
    yield lambda: [each.getMessage() for each in caplog.records if each.name == optional.__name__]
    optional.warn_once.cache_clear()


class TestOnACluster:
    @pytest.fixture(scope="class")
    @classmethod
    def cluster(cls):
        with connect(ClusterOptions(dashboard_port=0)) as cluster:
            yield cluster

    @pytest.fixture
    def servers(self, cluster):
        (only,) = cluster.client.cluster.workers.values()
        return cluster.client.cluster.scheduler, only

    def test_inproc_global_manager_ip(self, cluster):
        assert cluster.client.scheduler.address.startswith("inproc://127.0.0.1/")

    def test_the_batched_streams_intervals(self, cluster, servers):
        boss, only = servers
        streams = [cluster.client.scheduler_comm, only.batched_stream]
        streams += [boss.stream_comms[only.address], boss.client_comms[cluster.client.id]]
        assert [stream.interval for stream in streams] == [0] * 4
        assert BatchedSend("5ms").interval == 0.005

    def test_the_spans_extensions(self, servers):
        for server, module in zip(servers, (scheduler, worker), strict=True):
            assert "spans" in module.DEFAULT_EXTENSIONS
            assert "spans" not in server.extensions

    def test_key_split_s_cache_and_periodic_callbacks(self, servers):
        for server in servers:
            timer = server.periodic_callbacks["forget-names"]
            assert timer.is_running()
            assert timer.callback == dask.utils.key_split.cache_clear

    def test_the_timers_of_idleness_and_heartbeats(self, cluster, servers, skipped):
        boss, only = servers
        assert not {"idle-timeout", "no-workers-timeout"} & set(boss.periodic_callbacks)
        cluster.client.sync(only.heartbeat)
        assert (only.periodic_callbacks["heartbeat"].callback_time, skipped()) == (2000, [])

    def test_worker_data(self, cluster, servers):
        future = cluster.client.submit(abs, -7)
        future.result()
        assert distributed_parts.results_on(servers[1])[future.key] == 7

    def test_worker_state_nthreads(self, servers, skipped):
        assert (distributed_parts.threads_of(servers[1]), skipped()) == (1, [])

    def test_a_worker_s_memory_manager(self, servers, skipped, monkeypatch):
        monkeypatch.setattr(servers[1].memory_manager, "memory_pause_fraction", 0.55)
        assert distributed_parts.usable_share(servers[1]) == 0.55 and not skipped()

    def test_worker_state_tasks(self, cluster, skipped):
        def wait_to_be_cancelled(began, ended):
            is_cancelled = distributed_parts.watch_current_task(get_worker())
            assert not is_cancelled()
            began.set()
            deadline = time.monotonic() + 20
            while not is_cancelled():
                assert time.monotonic() < deadline
                time.sleep(0.01)
            ended.set()

        began, ended = Event("began", cluster.client), Event("ended", cluster.client)
        future = cluster.client.submit(wait_to_be_cancelled, began, ended)
        assert began.wait(20)
        future.cancel()
        assert ended.wait(20), skipped()

    def test_a_future_s_state(self, cluster, skipped):
        go = Event("go", cluster.client)
        future = cluster.client.submit(go.wait, 20)
        distributed_parts.wait_briefly(future, 0.01)
        assert not future.done()
        go.set()
        distributed_parts.wait_briefly(future, 20)
        assert (future.done(), skipped()) == (True, [])

    def test_a_worker_s_loop_handlers_and_connections(self, servers, monkeypatch):
        only = servers[1]

        def on_its_loop(call):
            return asyncio.run_coroutine_threadsafe(call, distributed_parts.loop_of(only)).result(
                20
            )

        handlers = distributed_parts.handlers_of(only)
        monkeypatch.setitem(handlers, "add", lambda value, more: int(value.sum()) + more)
        for name, answer in ("add", 7), ("missing", None):
            call = distributed_parts.call_peer(only, only.address, name, np.arange(4), more=1)
            assert on_its_loop(call) == answer

    def test_a_worker_s_run_handler(self, cluster, servers):
        call = distributed_parts.run_on_peer, servers[1], servers[1].address
        assert cluster.client.sync(*call, abs, -7) == 7
        with pytest.raises(RuntimeError, match="bad operand"):
            cluster.client.sync(*call, abs, "seven")

    def test_the_scheduler_s_add_worker_events(self, cluster, servers):
        elapsed = distributed_parts.seconds_since_a_worker_came(cluster.client)
        assert 0 <= elapsed <= time.time() - servers[0].time_started + 1

    def test_the_scheduler_s_http_server_and_bokeh_s_menu(self, cluster, servers, skipped):
        found = bokeh_parts.find_dashboard(distributed_parts.web_applications(servers[0]))
        assert ("workers" in bokeh_parts.menu_of(found), skipped()) == (True, [])
        host, port = distributed_parts.web_address(servers[0])
        with build_opener(ProxyHandler({})).open(f"http://{host}:{port}/health") as page:
            assert page.read() == b"ok"

    def test_the_scheduler_s_handlers(self, cluster, servers, monkeypatch):
        heard = []
        handlers = distributed_parts.handlers_of(servers[0])
        monkeypatch.setitem(handlers, "listen", lambda word: heard.append(word))
        cluster.client.sync(distributed_parts.call, cluster.client, "listen", word="hello")
        assert heard == ["hello"]


def test_a_cluster_and_its_page_start_with_nothing_skipped(skipped):
    with connect(ClusterOptions(dashboard_port=0)) as cluster:
        assert dashboard.RunPage(cluster).url
        routes = dask.config.get("distributed.scheduler.http.routes")
    assert skipped() == []
    assert set(dask.config.get("distributed.scheduler.http.routes")) - set(routes) == {
        "distributed.http.proxy"
    }


def test_a_cluster_works_without_the_tunings_that_have_changed(skipped, monkeypatch):
    for module in scheduler, worker:
        monkeypatch.delitem(module.DEFAULT_EXTENSIONS, "spans")
    monkeypatch.setattr(dask.utils, "key_split", dask.utils.key_split.__wrapped__)
    monkeypatch.setitem(tuning.SETTINGS, "worker.no-such-key", 1)
    monkeypatch.setattr(dashboard, "handlers_of", lambda server: server.renamed_handlers)
    with connect(ClusterOptions(dashboard_port=0)) as cluster:
        page = dashboard.RunPage(cluster)
        page.update({"step": 1})
        assert cluster.client.submit(abs, -1).result() == 1
        assert page.url is None
    purposes = [re.search(r"With distributed \d.*cannot (.*?) \(", each)[1] for each in skipped()]
    assert sorted(purposes) == [
        "add the run's page to the dashboard",
        "clear the cache of task names",
        "set distributed.worker.no-such-key",
        "turn spans off",
    ]


def test_a_worker_or_dashboard_that_has_changed_gives_safe_answers(skipped):
    changed = object()
    assert distributed_parts.threads_of(changed) == 1
    assert distributed_parts.watch_current_task(changed)() is False
    assert bokeh_parts.menu_of(changed) == []
    assert len(skipped()) == 3


def test_an_interval_that_was_renamed_is_not_set_in_silence(skipped):
    stream = BatchedSend("5ms")
    del stream.interval
    distributed_parts.unbatch_worker(SimpleNamespace(batched_stream=stream))
    assert not hasattr(stream, "interval")
    assert "cannot send messages without delay" in skipped()[0]


def test_dask_expr_s_expressions():
    parts = [pd.DataFrame({"x": [1, 2]}), pd.DataFrame({"x": [3]})]
    blocks = map_chunks("test", pd.DataFrame.copy, PerChunk(parts), layout=Layout(2, 1))
    frame = dask_parts.wrap(blocks, parts[0].iloc[:0], "test-wrapped")
    assert values(frame["x"] * 2).tolist() == [2, 4, 6]
    assert dask_parts.unwrap(frame) is blocks
    assert dask_parts.unwrap(frame * 2) is None
    assert dask_parts.wrapped_in(frame * 2 + frame) == [blocks]


def test_the_parts_of_a_dask_array(skipped):
    dask_parts._can_skip_checks.cache_clear()
    usual = da.arange(6, chunks=4)
    array = dask_parts.array_of(usual.dask, usual.name, usual.chunks, np.empty(0, int))
    assert ((array[3:] * 2).compute().tolist(), skipped()) == ([6, 8, 10], [])


def test_the_arrays_of_a_pandas_dataframe(skipped):
    arrays = pandas_parts.arrays_of(pd.DataFrame({"x": [1.5], "id": [2], "y": [3.5]}))
    assert ([each.tolist() for each in arrays], skipped()) == ([[1.5], [2], [3.5]], [])


def test_dask_s_convert_legacy_graph():
    tasks = dask_parts.tasks_of({"a": 2, "b": (max, "a", "c")}, {"a", "b", "c"})
    assert isinstance(tasks["a"], DataNode)
    assert tasks["b"]({"a": 2, "c": 5}) == 5


def test_numba_s_nrt_option():
    options = numba_parts.without_reference_counts()
    first = numba.njit(**options)(lambda array: array[1:][0])
    assert options and first(np.arange(3)) == 1
    assert "NRT_incref" not in first.inspect_llvm(first.signatures[0])


def test_numba_s_no_cpython_wrapper_option():
    helper = numba.njit("int64()", **numba_parts.without_python_entry())(lambda: 1)
    assert "@_ZN7cpython" not in helper.inspect_llvm(())


def test_an_option_that_numba_lost_is_left_out(skipped, monkeypatch):
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    assert numba_parts.without_reference_counts() == {}
    assert "With numba" in skipped()[0]


def test_numba_s_cpu_features():
    assert numba_parts.cpu_features() == (
        numba.config.CPU_FEATURES or codegen.get_host_cpu_features()
    )


def test_numba_s_array_model_and_the_names_in_its_cache(tmp_path, monkeypatch):
    def double(out, array):
        simd.store(out, 0, 2 * simd.load(array, 1, 4))

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for digest in 1, 2:
        monkeypatch.setattr(jit, "_digest", lambda module, digest=digest: digest)
        double.__qualname__, out = "double", np.zeros(4, "f4")
        jit.kernel(double)(out, np.arange(5, dtype="f4"))
        assert out.tolist() == [2, 4, 6, 8]
    # Otherwise a kernel would outlive a change to the helpers that it has inlined.
    assert len(list(tmp_path.rglob("double-*"))) == 2


PRIVATE_MODULE = re.compile(
    r"(dask|distributed|numba|bokeh)\b.*\._|dask\.dataframe\.dask_expr|numba\.core"
    r"|distributed\.(core|comm\.|batched|spans|http)"
)
PRIVATE_NAMES = {
    *("_meta", "_func", "_ip", "_nrt", "expr", "app_paths", "make_array", "memory_manager"),
    *("batched_stream", "scheduler_comm", "stream_comms", "client_comms", "extensions"),
    *("http_application", "http_server", "handlers", "periodic_callbacks", "get_events"),
    *("_state", "rpc", "asyncio_loop"),
}


def test_no_other_module_touches_a_private_part():
    def is_private(node):
        match node:
            case ast.ImportFrom(module=module, names=names):
                return any(PRIVATE_MODULE.match(f"{module}.{each.name}") for each in names)
            case ast.Import(names=names):
                return any(PRIVATE_MODULE.match(each.name) for each in names)
            case ast.Attribute(value=ast.Name(id="worker" | "dask_worker"), attr="data" | "state"):
                return True
            case ast.Attribute(attr=name):
                return name in PRIVATE_NAMES
        return False

    paths = Path(dasknu.__file__).parent.rglob("*.py")
    found = {
        path: list(filter(is_private, ast.walk(ast.parse(path.read_bytes())))) for path in paths
    }
    assert {path.parent.name for path, nodes in found.items() if nodes} == {"internals"}, [
        f"{path}:{node.lineno}" for path, nodes in found.items() for node in nodes
    ]


def test_dask_s_derived_docstrings():
    code = (
        "from dasknu.parallel.clusters.interpreter import tune_process; tune_process();"
        "from dask.array import ones, sum;"
        "print('copied from' in sum.__doc__, ones(3).sum().compute())"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (ran.stdout.split(), ran.stderr) == (["False", "3.0"], "")
