"""Dask's default scheduler while a user's own code runs, between the steps of a run."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import dask
from distributed import Client

from dasknu.parallel.internals.distributed import fail_futures, future_keys

_LOOK_SECONDS = 1.0
_turn = threading.RLock()
"""Dask has one configuration for the process, which may hold several workers or runs."""


@contextmanager
def in_this_thread() -> Iterator[None]:
    """Inside a task, Dask would hand the work back to the cluster, whose workers are all taken."""
    methods = {"dataframe.shuffle.method": "tasks", "array.rechunk.method": "tasks"}
    with _turn, dask.config.set(methods, scheduler="synchronous"):
        yield


@contextmanager
def on_cluster(client: Client, check: Callable[[], None]) -> Iterator[None]:
    """`check` raises if the workers cannot go on, and that error then replaces any other.

    The run's chunks are pinned to their workers, so Dask would wait for a lost one for ever.
    """
    known, is_over, faults = future_keys(client), threading.Event(), list[Exception]()

    def watch() -> None:
        while not is_over.wait(_LOOK_SECONDS):
            try:
                check()
            except Exception as fault:
                faults.append(fault)
                fail_futures(client, future_keys(client) - known)

    with _turn, client.as_current():
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        except Exception:
            if faults:
                raise faults[0] from None
            raise
        finally:
            is_over.set()
