"""One run of a suite, as a worker or the driver carries it out."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from distributed import get_worker

from dasknu.errors import DasknuError, RunStopped
from dasknu.monitoring.capture import captured
from dasknu.parallel.clusters.cluster import Cluster
from dasknu.parallel.internals.distributed import watch_current_task
from dasknu.physics.linear import LinearTheory
from dasknu.physics.linear.boltzmann.invoke import Arrays
from dasknu.physics.linear.compute import theory_from
from dasknu.plan import Plan
from dasknu.running.stopping import StopRule
from dasknu.store.folder import Folder
from dasknu.suite.summary.statistics import Statistics, statistics_of


@dataclass(frozen=True)
class Outcome:
    """With neither statistics nor an error, the run was stopped."""

    statistics: Statistics | None = None
    error: str | None = None
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Watch:
    """Stands in for the page of a run, which a suite does not show."""

    show: Callable[[dict[str, Any]], None]
    """Takes the run's `redshift` and `step`, once they are known."""
    is_watched: bool = False

    def update(self, status: dict[str, Any]) -> None:
        self.show({name: status[name] for name in ("redshift", "step") if name in status})


def cause_of(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    return str(error) if isinstance(error, DasknuError) else f"{type(error).__name__}: {error}"


@dataclass(frozen=True)
class Job:
    """It holds all that the run needs, so that the workers need share no cache."""

    number: int
    plan: Plan
    table: Arrays
    store: Folder
    attributes: dict[str, Any]

    def run(self, stop: StopRule, watch: Watch, cluster: Cluster | None = None) -> Outcome:
        """On `cluster`, or else in this thread. A fault of the run is its outcome."""
        # Only the process that steps needs the kernels.
        from dasknu.running.admission import Start, admit, writer_for
        from dasknu.running.attempts import Run
        from dasknu.running.simulate import as_begun

        began, plan, store = time.monotonic(), self.plan, self.store
        with captured() as warnings:
            try:
                with store.locked(wait=True):
                    start = admit(
                        plan.config, store, overwrite=False, resume=True, measured=plan.functions
                    )
                    if start is Start.FROM_CHECKPOINT:
                        plan = as_begun(plan, store)
                    if start is not Start.FINISHED:
                        writer = writer_for(store, start)
                        run = Run(plan, self._theory(), writer, watch, stop, self.attributes)
                        run.on(cluster) if cluster else run.here()
                    statistics = statistics_of(store)
            except RunStopped:
                return Outcome(warnings=warnings)
            except Exception as error:
                return Outcome(error=cause_of(error), warnings=warnings)
        return Outcome(statistics, None, time.monotonic() - began, warnings)

    def _theory(self) -> LinearTheory:
        """That of the process's last run serves again, if it is the same."""
        global _last_theory
        if (last := _last_theory) is None or last[0] != self.plan.linear:
            last = _last_theory = self.plan.linear, theory_from(self.table, self.plan.linear)
        return last[1]


class _Flight(StopRule):
    """A job on this worker. It stops when the driver says so, or is gone."""

    def __init__(self, limit: timedelta | None) -> None:
        super().__init__(limit)
        self.told: str | None = None
        self.status: dict[str, Any] = {}
        self._is_cancelled = watch_current_task(get_worker())

    def note(self, status: dict[str, Any]) -> None:
        self.status = status

    def reason(self, seconds_ahead: float) -> str | None:
        if self._is_cancelled():
            return "the driver's end"
        return self.told or super().reason(seconds_ahead)


_last_theory: tuple[Any, LinearTheory] | None = None
_flights: dict[tuple[str, int], _Flight] = {}


@dataclass(frozen=True)
class OnWorker:
    """The task of a job of the suite named `token`, with the wall time that is `left`."""

    job: Job
    token: str
    left: timedelta | None

    def __call__(self) -> Outcome:
        key = self.token, self.job.number
        flight = _flights[key] = _Flight(self.left)
        try:
            return self.job.run(flight, Watch(flight.note))
        finally:
            _flights.pop(key, None)


def look_in(token: str, reason: str | None, wants_checkpoint: bool) -> dict[int, dict[str, Any]]:
    """For `Client.run`: pass on the driver's wishes, and return the status of each of its runs."""
    flights = {number: each for (suite, number), each in list(_flights.items()) if suite == token}
    for flight in flights.values():
        flight.told = reason
        flight.wants_checkpoint |= wants_checkpoint
    return {number: flight.status for number, flight in flights.items()}
