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
from distributed import Client, Scheduler, SchedulerPlugin, Worker

from dasknu.parallel.internals import distributed as internals

_MONITOR_SECONDS = 2
"""Between a worker's readings of its load, which are all that its heartbeats carry of use."""

SETTINGS = {
    "scheduler.work-stealing": False,
    "scheduler.active-memory-manager.start": False,
    "scheduler.worker-saturation": "inf",
    # A worker may hold the GIL for minutes. TCP keep-alive still finds a host that has died.
    "scheduler.worker-ttl": None,
    "scheduler.idle-timeout": None,
    "scheduler.dashboard.tasks.task-stream-length": 10_000,
    "worker.memory.target": False,
    "worker.memory.spill": False,
    "worker.memory.pause": False,
    "worker.memory.terminate": False,
    "worker.memory.transfer": False,
    "worker.profile.enabled": False,
    "client.heartbeat": "60s",
    "client.scheduler-info-interval": "60s",
    "comm.compression": False,
    "diagnostics.computations.max-history": 0,
    "diagnostics.erred-tasks.max-history": 10,
    "admin.tick.interval": "5s",
    "admin.tick.cycle": "20s",
    "admin.tick.limit": "365d",
    "admin.log-length": 1000,
    "admin.low-level-log-length": 10,
    "admin.large-graph-warning-threshold": "1GB",
    "admin.system-monitor.interval": f"{_MONITOR_SECONDS}s",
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
    # Dask's proxy would let a visitor reach other ports of the workers' hosts.
    settings["distributed.scheduler.http.routes"] = internals.scheduler_routes()
    settings = internals.known_settings(settings)
    with dask.config.set(settings), log_level(logging.CRITICAL), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Port \d+ is already in use")
        yield


class TunedWorker(Worker):
    """A worker that runs one task at a time and serves HTTP on loopback only."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options.update(nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0")
        super().__init__(*args, **options)
        internals.unbatch_worker(self)
        internals.drop_spans(self)
        internals.forget_names(self)

    async def heartbeat(self) -> None:
        await super().heartbeat()
        internals.space_heartbeats(self, _MONITOR_SECONDS)


class _TuneScheduler(SchedulerPlugin):
    """What Dask has no setting for."""

    name = "dasknu-tuning"

    async def start(self, scheduler: Scheduler) -> None:
        internals.drop_spans(scheduler)
        internals.forget_names(scheduler)
        internals.stop_watching_for_idleness(scheduler)
        internals.unbatch_scheduler(scheduler)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        internals.unbatch_scheduler(scheduler)


def tune_scheduler(client: Client) -> None:
    """Tune a scheduler that dasknu started, and the client's stream to it."""
    client.register_plugin(_TuneScheduler())
    internals.unbatch_client(client)
