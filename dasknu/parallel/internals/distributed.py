"""The private parts of Dask's scheduler, workers and client."""

import asyncio
import pickle
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import dask
from distributed import Client, Future, Scheduler, Status, Worker
from distributed.protocol import to_serialize
from tornado.ioloop import PeriodicCallback

from dasknu.parallel.internals.optional import optional, overwrite

_LIBRARY = "distributed"
_AT_ONCE = "send messages without delay"


def known_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `settings`, by their full names, that Dask still has."""
    defaults, known = dask.config.merge(*dask.config.defaults), {}
    for key, value in settings.items():
        with optional(_LIBRARY, f"set {key}"):
            dask.config.get(key, config=defaults)
            known[key] = value
    return known


def scheduler_routes() -> list[str]:
    """The modules behind the scheduler's web pages, without its proxy to the workers' hosts."""
    found = []
    for name in "scheduler.prometheus", "scheduler.info", "scheduler.json", "health", "statics":
        with optional(_LIBRARY, f"serve the pages of distributed.http.{name}"):
            found.append(import_module(f"distributed.http.{name}").__name__)
    return found


def name_in_process_addresses(ip: str) -> None:
    """Dask would name them after the route to the internet, and warn without one."""
    with optional(_LIBRARY, "name in-process addresses after loopback"):
        overwrite(import_module("distributed.comm.inproc").global_manager, "_ip", ip)


def unbatch_client(client: Client) -> None:
    """Each stream holds its messages back for some milliseconds, and Dask has no setting for it."""
    with optional(_LIBRARY, _AT_ONCE):
        overwrite(client.scheduler_comm, "interval", 0)


def unbatch_worker(worker: Worker) -> None:
    with optional(_LIBRARY, _AT_ONCE):
        overwrite(worker.batched_stream, "interval", 0)


def unbatch_scheduler(scheduler: Scheduler) -> None:
    with optional(_LIBRARY, _AT_ONCE):
        for stream in *scheduler.stream_comms.values(), *scheduler.client_comms.values():
            overwrite(stream, "interval", 0)


def drop_spans(server: Scheduler | Worker) -> None:
    """A span holds on to every task group that it has seen."""
    with optional(_LIBRARY, "turn spans off"):
        del server.extensions["spans"]


def stop_watching_for_idleness(scheduler: Scheduler) -> None:
    """It looks eight times a second, even with no limit on the time."""
    with optional(_LIBRARY, "stop the scheduler's timers"):
        for name in "idle-timeout", "no-workers-timeout":
            scheduler.periodic_callbacks.pop(name).stop()


def space_heartbeats(worker: Worker, seconds: float) -> None:
    """The scheduler sets their interval anew in each of its replies."""
    with optional(_LIBRARY, "send fewer heartbeats"):
        timer = worker.periodic_callbacks["heartbeat"]
        timer.callback_time = max(timer.callback_time, 1000 * seconds)


def forget_names(server: Scheduler | Worker) -> None:
    """Dask caches the labels of 100,000 task names in each process, and no name comes back."""
    with optional(_LIBRARY, "clear the cache of task names"):
        clear = import_module("dask.utils").key_split.cache_clear
        server.periodic_callbacks["forget-names"] = timer = PeriodicCallback(clear, 5000)
        if server.status == Status.running:  # Otherwise the server starts it with its own.
            timer.start()


def results_on(worker: Worker) -> Mapping[Any, Any]:
    """The values that a worker holds, by their tasks' keys."""
    return worker.data


def wait_briefly(future: Future, seconds: float) -> None:
    """Until `future` is done, or for so long. A timeout of `distributed.wait` leaves a reference
    cycle that keeps the future's result in memory."""

    async def wait(state: Any) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await state.wait()

    with optional(_LIBRARY, "wait for a task without polling"):
        future.client.sync(wait, future._state)
        return
    time.sleep(min(seconds, 0.002))


def threads_of(worker: Worker) -> int:
    with optional(_LIBRARY, "give a task all of its worker's threads"):
        return worker.state.nthreads
    return 1


def usable_share(dask_worker: Worker) -> float:
    """Of its memory limit: beyond it Dask pauses the worker, or its nanny kills it."""
    pause = dask.config.get("distributed.worker.memory.pause", False)
    with optional(_LIBRARY, "read a worker's own threshold for pausing"):
        pause = dask_worker.memory_manager.memory_pause_fraction
    terminate = dask_worker.nanny and dask.config.get("distributed.worker.memory.terminate", False)
    return min(pause or 1.0, terminate or 1.0, 1.0)


def watch_current_task(worker: Worker) -> Callable[[], bool]:
    """A test of whether the calling task has been cancelled, which Dask does not tell a task."""
    with optional(_LIBRARY, "stop a task that is cancelled"):
        key, tasks = worker.get_current_task(), worker.state.tasks
        task = tasks[key]

        def is_cancelled() -> bool:
            return task.state == "cancelled" or key not in tasks

        is_cancelled()
        return is_cancelled
    return lambda: False


def seconds_since_a_worker_came(client: Client) -> float:
    """By the scheduler's log of events; very long if that has no arrival."""

    # Nested, so that it is pickled by value and runs where dasknu is missing.
    def elapsed(dask_scheduler: Any) -> float:
        events = [(at, e) for at, e in dask_scheduler.get_events("all") if isinstance(e, dict)]
        added = [at for at, event in events if event.get("action") == "add-worker"]
        return time.time() - max(added, default=0)

    with optional(_LIBRARY, "tell whether more workers are arriving"):
        return client.run_on_scheduler(elapsed)
    return float("inf")


def web_applications(scheduler: Scheduler) -> list[Any]:
    """The Tornado applications that the scheduler asks in turn for each page."""
    return scheduler.http_application.applications


def web_address(scheduler: Scheduler) -> tuple[str, int]:
    server: Any = scheduler.http_server
    return server.address, server.port


def handlers_of(server: Scheduler | Worker) -> dict[str, Any]:
    """What `call` and `call_peer` reach, by name. `Client.run` would write each call to the log."""
    return server.handlers


async def call(client: Client, handler: str, **arguments: Any) -> Any:
    return await getattr(client.scheduler, handler)(**arguments)


async def call_peer(worker: Worker, address: str, handler: str, value: Any, **plain: Any) -> Any:
    """Call another worker's handler over this one's connections; None if it has no such handler.

    The arrays in `value` are not copied on their way out, and within a process not at all.
    """
    value = value if isinstance(value, bytes) else to_serialize(value)
    return await getattr(worker.rpc(address), handler)(value=value, **plain)


async def run_on_peer(
    worker: Worker, address: str, function: Callable[..., Any], *args: Any
) -> Any:
    """As `Client.run` for one worker, over another's connections, which stay open."""
    reply = await worker.rpc(address).run(function=pickle.dumps(function), args=pickle.dumps(args))
    if reply["status"] != "OK":
        raise RuntimeError(f"the worker at {address} failed: {reply['exception_text']}")
    return reply["result"]


def loop_of(worker: Worker) -> asyncio.AbstractEventLoop:
    return worker.loop.asyncio_loop  # type: ignore[attr-defined]


def future_keys(client: Client) -> set[Any]:
    """Of all futures that the client holds."""
    with optional(_LIBRARY, "list a client's futures"):
        return set(client.futures.copy())
    return set()


def fail_futures(client: Client, keys: set[Any]) -> None:
    """End every wait for these futures. `Client.cancel` needs the futures themselves."""
    with optional(_LIBRARY, "end the wait for a lost worker"):
        for key, state in client.futures.copy().items():
            if key in keys and state.status in ("pending", "lost"):
                client.loop.add_callback(state.cancel)  # type: ignore[union-attr]
