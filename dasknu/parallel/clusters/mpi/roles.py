"""What the scheduler's rank and the workers' ranks do while the client's rank runs the job."""

import asyncio
import os
import signal
import socket
import sys
import tempfile
from typing import Any

import dask
from distributed import Client, Scheduler, SchedulerPlugin

from dasknu.parallel.clusters import worker_process
from dasknu.parallel.clusters.mpi import launcher

DRIVER_NAME = "dasknu-driver"
_DRIVER_TIMEOUT = 120.0  # seconds
_SIGNALS = "dasknu-signals"


class WorkerRank:
    """dask-mpi's worker class: it runs the worker in a child process, and waits for it.

    Launchers end the whole job when a rank dies of a signal, MPICH's even with
    -disable-auto-cleanup. When a child crashes or is killed for its memory, its rank can exit
    normally, and the run goes on with the other workers.
    """

    def __init__(self, nthreads: int, **options: Any) -> None:
        self._cores = nthreads
        self._options = options

    async def __aenter__(self) -> "WorkerRank":
        return self

    async def __aexit__(self, *_: object) -> None:
        return None

    async def finished(self) -> None:
        scheduler = dask.config.get("scheduler-address")
        with tempfile.TemporaryDirectory(prefix="dasknu-") as scratch:
            options = {**self._options, "local_directory": scratch}
            with worker_process.spawn(scheduler, self._cores, **options) as process:
                code = process.wait()
        if code < 0:
            print(
                f"The worker of rank {options['name']} on {socket.gethostname()} died: "
                f"{signal.strsignal(-code)} (signal {-code}).",
                file=sys.stderr,
            )


class _CloseWithDriver(SchedulerPlugin):
    """Close the scheduler, and so its workers, once the driver is gone, however it went."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._never_came = asyncio.get_running_loop().call_later(_DRIVER_TIMEOUT, self._close)

    def add_client(self, scheduler: Scheduler, client: str) -> None:
        if DRIVER_NAME in client:
            self._never_came.cancel()

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if DRIVER_NAME in client:
            self._close()

    def _close(self) -> None:
        self._closing = asyncio.create_task(self._scheduler.close(reason="dasknu-driver-left"))


def dask_setup(scheduler: Scheduler) -> None:
    """The scheduler's preload hook."""
    scheduler.add_plugin(_CloseWithDriver(scheduler), name="dasknu-close-with-driver")
    if launcher.launched_by_open_mpi():
        _relay_signals(scheduler)


def _relay_signals(scheduler: Scheduler) -> None:
    """Pass on to the driver the signals with which Open MPI ends a job.

    Its mpiexec signals and kills the ranks on its own host, this one among them, before it tells
    any other host.
    """
    loop = asyncio.get_running_loop()

    def relay(number: int, _frame: Any) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(scheduler.log_event, _SIGNALS, int(number))

    for number in signal.SIGCONT, signal.SIGTERM:
        signal.signal(number, relay)


def hear_relayed_signals(client: Client) -> None:
    """Raise in this process each signal that the scheduler's rank passes on."""
    client.subscribe_topic(_SIGNALS, lambda event: os.kill(os.getpid(), event[1]))
