"""Share modes out among CLASS runs, and those among Dask tasks."""

import math
import uuid
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dasknu.errors import RunError
from dasknu.parallel.kernels import threads
from dasknu.physics.linear.boltzmann.invoke import Arrays, Call, run_class
from dasknu.physics.linear.boltzmann.parameters import Parameters

_MODES_PER_CALL = 30  # CLASS's limit on k_output_values


@dataclass(frozen=True)
class ModeSet:
    """Ascending wavenumbers `k` (1/Mpc) to solve with the same `parameters`.

    The moments of the first `species` neutrinos are wanted. `size` counts the neutrinos' equations.
    """

    parameters: Parameters
    k: NDArray[np.float64]
    species: int
    size: int


def solve(
    sets: list[ModeSet],
    ln_a: NDArray[np.float64],
    timeout: float | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Arrays]:
    """CLASS's fields over (`ln_a`, k) for each set. No result depends on how modes are shared out.

    `progress(done, total)` counts modes.
    """
    workers = 1 if client is None else max(len(client.nthreads()), 1)
    # Striding gives each call the same mix of cheap, low wavenumbers and costly, high ones.
    places: list[tuple[int, slice]] = []
    for index, one in enumerate(sets):
        stride = max(math.ceil(len(one.k) / _MODES_PER_CALL), min(workers, len(one.k)))
        places += [(index, slice(start, None, stride)) for start in range(stride)]
    # Starting a process costs as much as ten modes, so a task makes several calls.
    tasks = min(len(places), 2 * workers)
    groups = [places[start::tasks] for start in range(tasks)]
    batches = [_batch([(sets[i], part) for i, part in group], ln_a, timeout) for group in groups]

    results: list[Arrays] = [{} for _ in sets]
    done, total = 0, sum(len(one.k) for one in sets)
    report = progress or (lambda done, total: None)
    report(done, total)
    with closing(_run(batches, client)) as finished:
        for task, answers in finished:
            for (index, part), arrays in zip(groups[task], answers, strict=True):
                shape = (len(ln_a), len(sets[index].k))
                for name, values in arrays.items():
                    results[index].setdefault(name, np.empty(shape))[:, part] = values
                done += len(sets[index].k[part])
            report(done, total)
    return results


def _batch(
    parts: list[tuple[ModeSet, slice]], ln_a: NDArray[np.float64], timeout: float | None
) -> tuple[list[Call], float]:
    """The calls of one task, and its time limit in seconds."""
    calls = [
        {
            "parameters": one.parameters,
            "k": one.k[part].tolist(),
            "ln_a": ln_a.tolist(),
            "species": one.species,
        }
        for one, part in parts
    ]
    if timeout is None:
        seconds = sum((one.size + 200) * np.sum(3e-5 + 1e-3 * one.k[part]) for one, part in parts)
        timeout = 120 + 100 * float(seconds)
    return calls, timeout


def _run(
    batches: list[tuple[list[Call], float]], client: Any
) -> Generator[tuple[int, list[Arrays]], None, None]:
    """Yield each batch's index and answers as it finishes."""
    if client is None:
        for index, (calls, timeout) in enumerate(batches):
            yield index, run_class(calls, threads.count(), timeout)
        return

    from distributed import KilledWorker, as_completed

    token = uuid.uuid4().hex
    futures = {
        client.submit(_Task(*batch), key=f"class-{token}-{index}"): index
        for index, batch in enumerate(batches)
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], future.result()
    except KilledWorker as error:
        raise RunError("Workers kept dying while they ran CLASS; check their memory.") from error
    finally:
        if client.status == "running":
            client.cancel(list(futures))


@dataclass(frozen=True)
class _Task:
    """One batch, as a callable so that Dask does not search its lists for keys."""

    calls: list[Call]
    timeout: float

    def __call__(self) -> list[Arrays]:
        from distributed import Status, get_worker

        from dasknu.parallel.internals.distributed import watch_current_task

        worker = get_worker()
        is_cancelled = watch_current_task(worker)

        def abandoned() -> bool:
            closing = worker.status in (Status.closing, Status.closed, Status.failed)
            return closing or is_cancelled()

        return run_class(self.calls, threads.count(), self.timeout, abandoned)
