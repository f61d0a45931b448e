"""The cluster that a run computes on: how to get one, and which workers it has."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import Client

from dasknu.errors import InputError, RunError
from dasknu.parallel.clusters import joined, local, resources
from dasknu.parallel.clusters.options import LOOPBACK, ClusterOptions
from dasknu.parallel.internals.bokeh import find_dashboard
from dasknu.parallel.internals.distributed import usable_share, web_address, web_applications
from dasknu.parallel.internals.optional import optional
from dasknu.parallel.kernels import threads

__all__ = ["Cluster", "ClusterOptions", "Worker", "adopt", "connect"]


@dataclass(frozen=True)
class Worker:
    address: str
    host: str
    threads: int  # that one task may use
    memory: int  # bytes that a run may use
    share: float = 1.0  # of Dask's limit on it, beyond which Dask stops it


@dataclass(frozen=True)
class _Report:
    """What a worker and the scheduler say of it. None of it changes while the worker lives."""

    host: str
    name: str
    threads: int
    limit: int | None  # the bytes at which Dask stops it
    share: float  # what those are of its memory limit
    resources: resources.Resources


def _probe(dask_worker: Any) -> tuple[int | None, resources.Resources, float]:
    return threads.configured(), resources.probe(), usable_share(dask_worker)


def _dashboard(dask_scheduler: Any) -> tuple[str, int] | None:
    """Where the dashboard listens. The scheduler serves HTTP even when it has none."""
    with optional("distributed", "find the dashboard"):
        if find_dashboard(web_applications(dask_scheduler)) is not None:
            return web_address(dask_scheduler)
    return None


class Cluster:
    """A connected client, with what dasknu needs to know of its workers."""

    def __init__(self, client: Client, options: ClusterOptions) -> None:
        self.client = client
        self.dashboard_url = self._find_dashboard() if options.dashboard else None
        self._memory_limit, self.timeout = options.memory_limit, options.worker_timeout
        self._reports: dict[str, _Report] = {}
        self.workers()

    def _find_dashboard(self) -> str | None:
        if (bound := self.client.run_on_scheduler(_dashboard)) is None:
            return None
        link: str = self.client.dashboard_link
        host, port = bound
        if host in ("0.0.0.0", "::"):
            return link
        # Dask assumes that the dashboard listens on the scheduler's own address.
        for assumed in ("localhost", LOOPBACK):
            link = link.replace(f"//{assumed}:{port}/", f"//{host}:{port}/")
        return link

    def workers(self) -> list[Worker]:
        """The workers alive now, in a stable order that keeps those of one host together."""
        if self.client.status != "running":  # Dask would try to reconnect for minutes.
            raise RunError("lost the scheduler. Continue with --resume")
        alive = list(self.client.nthreads())
        if new := [address for address in alive if address not in self._reports]:
            self._ask(new)
        # Shorter names first puts worker 9 before worker 10.
        ordered = sorted(
            ((address, self._reports[address]) for address in alive if address in self._reports),
            key=lambda item: (item[1].host, len(item[1].name), item[1].name),
        )
        limits = [
            min(filter(None, (report.limit, self._memory_limit)), default=None)
            for _, report in ordered
        ]
        memory = resources.share_memory([report.resources for _, report in ordered], limits)
        return [
            Worker(address, report.host, report.threads, size, report.share)
            for (address, report), size in zip(ordered, memory, strict=True)
        ]

    def addresses(self) -> list[str]:
        """Of the `workers`."""
        return [worker.address for worker in self.workers()]

    def _ask(self, addresses: list[str]) -> None:
        probes = self.client.run(_probe, workers=addresses, on_error="ignore")
        listed = self.client.scheduler_info(n_workers=-1)["workers"]
        for address in probes.keys() & listed.keys():
            (cores, found, share), entry = probes[address], listed[address]
            # What threads.count() gives inside a task.
            cores = cores or entry["nthreads"]
            limit = int(share * (entry["memory_limit"] or 0)) or None
            self._reports[address] = _Report(
                entry["host"], str(entry["name"]), cores, limit, share if limit else 1.0, found
            )


@contextmanager
def connect(options: ClusterOptions) -> Iterator[Cluster]:
    """Join the scheduler that the options name, or else start a cluster on this machine."""
    options.check()
    if options.mpi:
        raise InputError("A cluster on MPI ranks starts with `run_under_mpi`.")
    if options.joins:
        with joined.join(options) as client:
            yield adopt(client, options)
    else:
        with local.start(options) as client:
            yield Cluster(client, options)


def adopt(client: Client, options: ClusterOptions) -> Cluster:
    """Use the caller's own client, once its workers are there. Nothing about it is changed."""
    options.check()
    if client.asynchronous or client.status != "running":
        raise InputError("dasknu needs a Dask client that is open and not asynchronous.")
    joined.wait_for_workers(client, options.workers, options.worker_timeout)
    joined.check_installations(client)
    return Cluster(client, options)
