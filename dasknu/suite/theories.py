"""The linear theory of every run, with each distinct one solved once."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from dasknu.errors import DasknuError, RunStopped
from dasknu.monitoring.progress import Progress
from dasknu.parallel.clusters.cluster import Cluster
from dasknu.physics.linear import LinearRequest, cache
from dasknu.physics.linear.boltzmann.invoke import Arrays
from dasknu.physics.linear.compute import linear_table, table_name, theory_from
from dasknu.running.stopping import StopRule
from dasknu.suite.dispatch import Dispatch, Lost
from dasknu.suite.job import cause_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Solve:
    """A worker's task. It gives the table, or why there is none."""

    request: LinearRequest

    def __call__(self) -> Arrays | str:
        try:
            return linear_table(self.request)
        except Exception as error:
            return cause_of(error)

    def __str__(self) -> str:
        return "a linear theory"


class Theories:
    """Tables by their names. They stay in the cache on disk, if that takes them."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}
        self._uncached: dict[str, Arrays] = {}
        self.table = lru_cache(8)(self._table)
        self.amplitude = lru_cache(8)(self._amplitude)

    def _table(self, request: LinearRequest) -> Arrays:
        return self._uncached.get(table_name(request)) or linear_table(request)

    def _amplitude(self, request: LinearRequest) -> float:
        """A_s."""
        return theory_from(self.table(request), request).A_s

    def solve(self, requests: Iterable[LinearRequest], cluster: Cluster, stop: StopRule) -> None:
        """Many are solved one to a worker, and a few each by all workers together."""
        named = {table_name(request): request for request in requests}
        missing = [request for name, request in named.items() if cache.load(name) is None]
        if not missing:
            return
        logger.info(
            "Computing %d of %d linear theories with CLASS; they are cached.",
            len(missing),
            len(named),
        )
        done, workers = 0, len(cluster.workers())

        def tick() -> None:
            if reason := stop.reason(0):
                raise RunStopped(f"Stopped by {reason}. Continue with --resume.")
            text = f"{done} of {len(missing)} linear theories"
            progress.show(text, done / len(missing), None, is_news=False)

        with Progress() as progress:
            if 1 < workers <= len(missing):
                dispatch = Dispatch[_Solve](cluster, "class", lambda task: task)
                for task, result in dispatch.results(map(_Solve, missing), tick):
                    self._keep(task.request, result.cause if isinstance(result, Lost) else result)
                    done += 1
                return
            for request in missing:
                tick()
                try:
                    self._keep(request, linear_table(request, cluster.client))
                except DasknuError as error:
                    self._keep(request, str(error))
                done += 1

    def _keep(self, request: LinearRequest, result: Arrays | str) -> None:
        name = table_name(request)
        if isinstance(result, str):
            self.failures[name] = result
        elif cache.load(name) is None and not cache.store(name, result):
            self._uncached[name] = result
