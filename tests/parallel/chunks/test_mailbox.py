"""Exchanges between the workers of a user's own cluster, and what becomes of them if work fails."""

import gc
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import dask
import numpy as np
import pytest
from chunked import chunk_values, grid, runner_on, values
from distributed import Client, LocalCluster, Worker

from dasknu.errors import RunError
from dasknu.parallel.chunks import mailbox
from dasknu.parallel.chunks.blocks import PerChunk, exchange, map_chunks
from dasknu.parallel.chunks.ghosts import Ghosts
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.runner import Runner, WorkerLost
from dasknu.parallel.clusters.cluster import ClusterOptions, adopt
from dasknu.parallel.fourier import fft

N, SLABS = 16, Layout(2, 1)
FIELD = np.random.default_rng(0).standard_normal((N, N, N)).astype("f4")

# The workers are in this process, and tasks find these by the module's name.
EVENTS: dict[str, threading.Event] = {}
WATCHED: list[weakref.ref] = []


@contextmanager
def users_cluster(protocol="tcp://", workers=2):
    local = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol=protocol,
        host="127.0.0.1" if protocol == "tcp://" else None,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with local, Client(local) as client:
        yield adopt(client, ClusterOptions(workers=workers, dashboard=False))


@pytest.fixture(scope="module")
def cluster():
    with users_cluster() as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def events():
    EVENTS.update(began=threading.Event(), go=threading.Event())
    yield
    EVENTS["go"].set()


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def servers(cluster):
    return list(cluster.client.cluster.workers.values())


def mailboxes(cluster):
    return [name for worker in servers(cluster) for name in worker.handlers if "mailbox" in name]


def is_idle(cluster):
    return not any(worker.active_threads for worker in servers(cluster))


def round_trip(array):
    return fft.inverse(fft.forward([array]))[0]


def hold_up(chunk, is_held_up):
    if is_held_up:
        EVENTS["began"].set()
        assert EVENTS["go"].wait(30)
    return chunk


def held_up(field):
    """The second chunk waits for "go", and so the first for its messages."""
    return round_trip(map_chunks("slow", hold_up, field, PerChunk([False, True])).array(N))


def test_exchanges_cost_one_task_for_each_worker():
    layout = Layout(3, 2)
    with users_cluster(workers=6) as cluster:
        runner, lazy = runner_on(cluster, layout), round_trip(grid(FIELD, layout))
        filled = Ghosts(N, layout, 2).fill("test", [lazy])
        np.testing.assert_array_equal(
            np.concatenate([each.ravel() for (each,) in runner.compute(filled)]),
            np.concatenate([each.ravel() for (each,) in chunk_values(filled)]),
        )
        assert runner.tasks_submitted == 6


def test_dask_s_distributed_scheduler_computes_the_same_graphs_by_itself(cluster):
    lazy = round_trip(grid(FIELD, Layout(2, 2)))
    np.testing.assert_array_equal(cluster.client.compute(lazy).result(timeout=20), values(lazy))


def overwrite(chunk, messages):
    chunk[...] = 0
    EVENTS["go"].wait(0.05)
    return messages[0].sum()


@pytest.mark.parametrize("protocol", ["tcp://", "inproc://"])
def test_a_message_has_left_before_its_inbox_s_reader_overwrites_the_chunk(protocol):
    with users_cluster(protocol) as cluster:
        # The first worker has its small message long before its large one has left.
        ones = map_chunks("test", np.ones, PerChunk([2**23, 1]), layout=SLABS)
        inbox = exchange("test", lambda _, chunk: chunk[:], [(0, 1, 0), (1, 0, 0)], ones)
        sums = runner_on(cluster, SLABS).compute(map_chunks("test", overwrite, ones, inbox))
        assert sums == [1, 2**23]


def add_one(padded, ghosts):
    padded[0][...] += 1
    return ghosts.trim(padded[0]), padded[0].sum(dtype="f8"), padded[0].ctypes.data


@pytest.mark.parametrize("layout", [SLABS, Layout(4, 1)], ids=str)
def test_slabs_take_their_ghosts_in_place_and_may_be_overwritten(cluster, layout):
    ghosts, whole = Ghosts(N, layout, 2), np.rint(8 * FIELD)
    field, turns = grid(whole, layout), []
    for _ in range(3):
        chunks = map_chunks("test", add_one, ghosts.fill("test", [field]), ghosts)
        field = chunks.array(N, 0)
        turns += [chunks.item(1), chunks.item(2)]
    report = map_chunks("test", lambda *each: each, *turns)
    for found in chunk_values(report), runner_on(cluster, layout).compute(report):
        for row, (x, _, _) in zip(found, ghosts.boxes(), strict=True):
            padded = whole[np.arange(*x) % N]
            assert list(row[::2]) == [(padded + turn).sum(dtype="f8") for turn in (1, 2, 3)]
            assert len(set(row[1::2])) == 1


def test_what_is_wanted_first_comes_while_the_rest_still_runs(cluster):
    runner, field = runner_on(cluster, SLABS), grid(FIELD, SLABS)
    lazy = {"report": map_chunks("report", np.max, field), "rest": held_up(field)}
    held = runner.submit(lazy, first=["report"])
    assert runner.fetch(held["report"]) == [FIELD[:8].max(), FIELD[8:].max()]
    EVENTS["go"].set()
    np.testing.assert_array_equal(held["rest"].compute(), values(round_trip(field)))


def watched(size):
    WATCHED.append(weakref.ref(array := np.ones(size)))
    return array


def count_living(_):
    return sum(each() is not None for each in WATCHED)


@pytest.mark.parametrize("is_spent", [False, True])
def test_spent_chunks_go_after_their_last_use(cluster, is_spent):
    WATCHED.clear()
    runner = runner_on(cluster, Layout())
    old = runner.submit({0: map_chunks("test", watched, 8, layout=Layout())})[0]
    lazy = map_chunks("test", count_living, map_chunks("test", np.sum, old))
    held = runner.submit({0: lazy}, spent=[old] * is_spent)[0]
    assert runner.fetch(held) == [0 if is_spent else 1]


def fail(chunk, fails):
    if fails:
        raise RunError("a clear cause")
    return chunk


def test_one_worker_s_error_frees_the_other_and_the_runner_goes_on(cluster):
    runner, field = runner_on(cluster, SLABS), grid(FIELD, SLABS)
    broken = round_trip(map_chunks("test", fail, field, PerChunk([False, True])).array(N))
    held = runner.submit({0: broken})
    with pytest.raises(RunError, match="a clear cause"):
        runner.wait(held.values())
    eventually(lambda: is_idle(cluster))
    result = runner.submit({0: round_trip(field)})[0]
    np.testing.assert_array_equal(result.compute(), values(round_trip(field)))


def test_work_that_is_dropped_stops_waiting(cluster):
    runner = runner_on(cluster, SLABS)
    held = runner.submit({0: held_up(grid(FIELD, SLABS))})
    assert EVENTS["began"].wait(20)
    eventually(lambda: all(worker.active_threads for worker in servers(cluster)))
    del held
    gc.collect()
    eventually(lambda: sum(len(worker.active_threads) for worker in servers(cluster)) == 1)


def test_two_runs_that_start_in_opposite_orders_both_finish(cluster, monkeypatch):
    monkeypatch.setattr(mailbox, "_PATIENCE", 0.0)
    runners, field = [runner_on(cluster, SLABS) for _ in range(2)], grid(FIELD, SLABS)
    inputs = [runner.submit({0: field})[0] for runner in runners]
    for runner, each in zip(runners, inputs, strict=True):
        runner.wait([each])
    # The first run's task on the second worker is ready only after the second run's has begun.
    late = cluster.client.submit(hold_up, 0, True, workers=runners[0].workers[1:], pure=False)
    assert EVENTS["began"].wait(20)
    first = runners[0].submit({0: round_trip(inputs[0])})[0]
    with dask.annotate(priority=10):
        second = runners[1].submit({0: round_trip(inputs[1])})[0]
    eventually(lambda: sum(len(worker.state.ready) for worker in servers(cluster)) >= 2)
    EVENTS["go"].set()
    for held in first, second:
        result = cluster.client.compute(held).result(timeout=20)
        np.testing.assert_array_equal(result, values(round_trip(field)))
    assert late.done()


def test_mailboxes_go_with_their_runner_or_its_client(cluster):
    older, kept = set(mailboxes(cluster)), {key for w in servers(cluster) for key in w.data}

    def count():
        return sum(name not in older for name in mailboxes(cluster))

    addresses = [worker.address for worker in servers(cluster)]
    with Client(cluster.client.scheduler.address, set_as_default=False) as client:
        runners = [Runner(client, SLABS, addresses, lambda: addresses) for _ in range(3)]
        for index in range(3):
            runners[index].compute(map_chunks("test", np.sum, round_trip(grid(FIELD, SLABS))))
        assert count() == 6
        runners[0].close()
        assert count() == 4
        del runners[1]
        eventually(lambda: count() == 2)
        held = runners[1].submit({0: held_up(grid(FIELD, SLABS))})
        assert EVENTS["began"].wait(20)
    eventually(lambda: count() == 0)
    EVENTS["go"].set()
    eventually(lambda: is_idle(cluster))
    assert not any(
        "fft" in str(key) for w in servers(cluster) for key in w.data if key not in kept
    ), held


async def start_heir(client, victim, **options):
    options |= {"host": "127.0.0.1", "port": victim.port, "dashboard_address": "127.0.0.1:0"}
    return await Worker(client.scheduler.address, nthreads=1, **options)


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_lost_worker_ends_the_wait_even_if_another_takes_its_address(comes_back):
    with users_cluster() as cluster:
        runner, client = runner_on(cluster, SLABS), cluster.client
        held = runner.submit({0: held_up(grid(FIELD, SLABS))})
        assert EVENTS["began"].wait(20)
        survivor, victim = sorted(servers(cluster), key=lambda w: runner.workers.index(w.address))
        client.sync(victim.close, executor_wait=False)
        heir = client.sync(start_heir, client, victim) if comes_back else victim
        try:
            with pytest.raises(WorkerLost, match=victim.address):
                runner.wait(held.values())
            eventually(lambda: not survivor.active_threads)
        finally:
            EVENTS["go"].set()
            client.sync(heir.close)


def break_connection(chunk, breaks):
    if breaks:
        raise ConnectionError("the stream is closed")
    return chunk


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_broken_connection_is_blamed_on_a_replaced_worker_and_on_no_other(is_replaced):
    with users_cluster() as cluster, ThreadPoolExecutor(1) as busy, ExitStack() as stack:
        runner, client = runner_on(cluster, SLABS), cluster.client
        lazy = map_chunks("test", break_connection, grid(FIELD, SLABS), PerChunk([True, False]))
        held = runner.submit({0: lazy})
        stack.callback(EVENTS["go"].set)
        if is_replaced:
            (victim,) = (w for w in servers(cluster) if w.address == runner.workers[1])
            client.sync(victim.close, executor_wait=False)
            # The heir starts no task, so it cannot itself report that it lacks the chunks.
            busy.submit(EVENTS["go"].wait, 30)
            heir = client.sync(start_heir, client, victim, executor=busy)
            stack.callback(client.sync, heir.close, executor_wait=False)
        with pytest.raises(WorkerLost if is_replaced else ConnectionError):
            runner.wait(held.values())
