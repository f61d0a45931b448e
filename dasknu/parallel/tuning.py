"""Dask as dasknu runs it on the clusters that it starts: quiet, and with no idle work.

Tasks are few, large and pinned to their workers, so nothing is to be gained from balancing,
spilling or batching, and each of them costs a step time.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.utils import key_split
from distributed import Client, Scheduler, SchedulerPlugin, Worker
from tornado.ioloop import PeriodicCallback

SETTINGS = {
    "scheduler.work-stealing": False,
    "scheduler.active-memory-manager.start": False,
    "scheduler.worker-saturation": "inf",
    # A worker may hold the GIL for minutes. TCP keep-alive still finds a host that has died.
    "scheduler.worker-ttl": None,
    "scheduler.idle-timeout": None,
    "scheduler.dashboard.tasks.task-stream-length": 10_000,
    # Without Dask's proxy, which would let a visitor reach other ports of the workers' hosts.
    "scheduler.http.routes": [
        "distributed.http.scheduler.prometheus",
        "distributed.http.scheduler.info",
        "distributed.http.scheduler.json",
        "distributed.http.health",
        "distributed.http.statics",
    ],
    "worker.memory.target": False,
    "worker.memory.spill": False,
    "worker.memory.pause": False,
    "worker.memory.terminate": False,
    "worker.memory.transfer": False,
    "worker.profile.enabled": False,
    "comm.compression": False,
    "diagnostics.computations.max-history": 0,
    "diagnostics.erred-tasks.max-history": 10,
    "admin.tick.interval": "1s",
    "admin.tick.cycle": "5s",
    "admin.tick.limit": "365d",
    "admin.log-length": 1000,
    "admin.low-level-log-length": 10,
    "admin.large-graph-warning-threshold": "1GB",
    "admin.system-monitor.interval": "2s",
    "admin.system-monitor.log-length": 300,
    "admin.system-monitor.disk": False,
    "admin.system-monitor.gil.enabled": False,
}


@contextmanager
def log_level(level: int) -> Iterator[None]:
    """Show only what Dask and its web server log at `level` or above."""
    names = ("distributed", "distributed.client", "bokeh", "tornado", "tornado.application")
    before = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in before:
        logger.setLevel(level)
    try:
        yield
    finally:
        for logger, previous in before.items():
            logger.setLevel(previous)


@contextmanager
def tuned() -> Iterator[None]:
    """Apply the settings to this process. Failures reach the driver as exceptions, not as logs."""
    settings = {f"distributed.{key}": value for key, value in SETTINGS.items()}
    with dask.config.set(settings), log_level(logging.CRITICAL), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Port \d+ is already in use")
        yield


def _forget_names(server: Scheduler | Worker) -> None:
    """Dask caches the labels of 100,000 task names in each process, and no name comes back."""
    server.periodic_callbacks["forget-names"] = PeriodicCallback(key_split.cache_clear, 5000)


class TunedWorker(Worker):
    """A worker that runs one task at a time and serves HTTP on loopback only."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options.update(nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0")
        super().__init__(*args, **options)
        self.batched_stream.interval = 0
        self.extensions.pop("spans", None)
        _forget_names(self)


class _TuneScheduler(SchedulerPlugin):
    """What Dask has no setting for: send messages at once, and keep no spans.

    A span holds on to every task group that it has seen.
    """

    name = "dasknu-tuning"

    async def start(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        scheduler.extensions.pop("spans", None)
        _forget_names(scheduler)
        scheduler.start_periodic_callbacks()
        self._unbatch()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._unbatch()

    def _unbatch(self) -> None:
        for stream in (
            *self.scheduler.stream_comms.values(),
            *self.scheduler.client_comms.values(),
        ):
            stream.interval = 0


def tune_scheduler(client: Client) -> None:
    """Tune a scheduler that dasknu started, and the client's stream to it."""
    client.register_plugin(_TuneScheduler())
    client.scheduler_comm.interval = 0
