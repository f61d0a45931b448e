"""Run graphs over chunks on a cluster, with every chunk staying on its own worker."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future

from dasknu.errors import DasknuError, RunError
from dasknu.parallel.chunks.blocks import Blocks, Collection, blocks_of, rewrap
from dasknu.parallel.chunks.chunkwise import chunk_layers
from dasknu.parallel.chunks.fuse import Bundle, Stage, fuse, run_stage, select
from dasknu.parallel.chunks.layers import HeldLayer, Key, new_name
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.internals.distributed import results_on

_POLL_SECONDS = 1.0

# Bundles in the moment between the two halves of `Runner.cut_history`, on the workers.
_parked: dict[str, Bundle] = {}


class WorkerLost(RunError):
    """A worker that held chunks has left the cluster."""


def _held(blocks: Blocks, like: Collection, homes: Mapping[Key, Future]) -> Any:
    layer = HeldLayer({key: homes[key] for key in blocks.keys})
    graph = HighLevelGraph({blocks.name: layer}, {blocks.name: set()})
    return rewrap(replace(blocks, graph=graph), like)


def _homes(collections: Iterable[Collection]) -> dict[Key, Future]:
    layers = (layer for each in collections for layer in blocks_of(each).graph.layers.values())
    held = [layer for layer in layers if isinstance(layer, HeldLayer)]
    return {key: future for layer in held for key, future in layer.homes.items()}


def _peek(homes: Mapping[Key, Any], dask_worker: Any) -> dict[Key, Any]:
    data = results_on(dask_worker)
    return {key: data[home][key] for key, home in homes.items() if home in data}


def _park(bundle: Bundle, token: str) -> None:
    _parked[token] = bundle


def _unpark(token: str) -> Bundle:
    return _parked.pop(token)


def _drop(tokens: list[str]) -> None:
    for token in tokens:
        _parked.pop(token, None)


class Runner:
    """Submits collections to fixed workers. `alive` lists the addresses of the living ones."""

    def __init__(
        self,
        client: Client,
        layout: Layout,
        workers: Sequence[str],
        alive: Callable[[], Iterable[str]],
    ) -> None:
        self.client = client
        self.layout = layout
        self.workers = list(workers[: layout.count])
        self.tasks_submitted = 0
        self._alive = alive

    def submit(self, collections: Mapping[Any, Collection]) -> dict[Any, Any]:
        """Start computing `collections`, and return them as the workers will hold them.

        The workers free a chunk when no returned collection refers to it any more. Raises
        `NotChunkwise`, with nothing started, if an operation of Dask's own mixes chunks.
        """
        blocks = {name: blocks_of(collection) for name, collection in collections.items()}
        homes = _homes(blocks.values())
        wanted = {key for each in blocks.values() for key in each.keys} - homes.keys()
        stages = fuse(chunk_layers(list(blocks.values()), self.layout), wanted, self._worker_of)
        if stages:
            homes |= self._launch(stages, wanted, homes)
        return {name: _held(blocks[name], like, homes) for name, like in collections.items()}

    def _worker_of(self, rank: int) -> int:
        return self.layout.worker_of(rank, len(self.workers))

    def _launch(
        self, stages: list[Stage], wanted: set[Key], homes: Mapping[Key, Future]
    ) -> dict[Key, Future]:
        names = {label: new_name(label) for label in {each.lane.label for each in stages}}
        keep = new_name("keep")
        ids = [(names[stage.lane.label], index) for index, stage in enumerate(stages)]
        makers: dict[Key, Any] = {key: future.key for key, future in homes.items()}
        makers |= {
            key: id_ for stage, id_ in zip(stages, ids, strict=True) for key in stage.outputs
        }

        tasks, workers, priorities = {}, {}, {}
        holders: dict[Any, Any] = {}
        for stage, id_ in zip(stages, ids, strict=True):
            inputs = map(TaskRef, {makers[key] for key in stage.inputs})
            new = [Task(id_, run_stage, stage.program(), *inputs)]
            kept = stage.outputs & wanted
            if kept and stage.outputs - kept:
                new.append(Task((keep, id_[1]), select, TaskRef(id_), kept))
            holders |= dict.fromkeys(kept, new[-1].key)
            for task in new:
                # Others wait for messages, and these take no time.
                quick = stage.lane.target is not None
                tasks[task.key] = task
                workers[task.key] = [self.workers[stage.lane.worker]]
                priorities[task.key] = 1 if quick or task.func is select else -stage.serial

        annotations = {"workers": workers.get, "priority": priorities.get}
        graph = HighLevelGraph({keep: MaterializedLayer(tasks, annotations)}, {keep: set()})
        keys = list(set(holders.values()))
        futures = dict(zip(keys, self.client.get(graph, keys, sync=False), strict=True))
        self.tasks_submitted += len(tasks)
        return {key: futures[holder] for key, holder in holders.items()}

    def wait(self, collections: Iterable[Collection]) -> None:
        """Wait for submitted collections. Raises a task's own error, or `WorkerLost`."""
        self._wait(set(_homes(collections).values()))

    def fetch(self, blocks: Blocks) -> list[Any]:
        """Each chunk's value of submitted blocks, which should be small.

        It is read straight from the workers: a task to pick it out would queue behind long ones.
        """
        homes = _homes([blocks])
        self._wait(set(homes.values()))
        names = {key: future.key for key, future in homes.items()}
        with self._blaming_lost_workers():
            found = self.client.run(_peek, names, workers=self.workers).values()
            values = {key: value for each in found for key, value in each.items()}
            return [values[key] for key in blocks.keys]

    def compute(self, blocks: Blocks) -> list[Any]:
        """Submit and fetch small values."""
        return self.fetch(self.submit({0: blocks})[0])

    def _wait(self, futures: set[Future]) -> None:
        # A task pinned to a lost worker would wait for ever, so the wait must be broken up. Each
        # timeout of `distributed.wait` leaves a reference cycle that keeps the chunks in memory.
        began = checked = time.monotonic()
        while not all(future.done() for future in futures):
            now = time.monotonic()
            if now > checked + _POLL_SECONDS:
                self._check_workers()
                checked = now
            time.sleep(min(max((now - began) / 100, 0.001), 0.02))
        with self._blaming_lost_workers():
            for future in futures:
                if future.status != "finished":
                    future.result(timeout=_POLL_SECONDS)

    @contextlib.contextmanager
    def _blaming_lost_workers(self) -> Iterator[None]:
        try:
            yield
        except DasknuError:
            raise
        except Exception:
            # The scheduler may learn of a death a moment after a connection breaks.
            time.sleep(_POLL_SECONDS)
            self._check_workers()
            raise

    def _check_workers(self) -> None:
        lost = set(self.workers) - set(self._alive())
        if lost:
            raise WorkerLost(f"lost the worker at {', '.join(sorted(lost))}")

    def cut_history(self, collections: Mapping[Any, Collection]) -> dict[Any, Any]:
        """The same submitted collections, with no tie to the tasks that made them.

        The scheduler remembers every ancestor of a living result. Here each bundle is parked in
        its worker and taken up again by a task with no dependencies; nothing is copied.
        """
        homes = _homes(collections.values())
        places = {
            homes[key]: [self.workers[self._worker_of(rank)]]
            for collection in collections.values()
            for rank, key in enumerate(blocks_of(collection).keys)
        }
        tokens = {future: new_name("keep") for future in places}

        def submit(old: Future, function: Callable[..., Any], *arguments: Any) -> Future:
            # Plain strings with one label share a task group, which would tie the halves again.
            key = new_name("keep"), 0
            future: Future = self.client.submit(function, *arguments, key=key, workers=places[old])
            return future

        try:
            self._wait({submit(old, _park, old, token) for old, token in tokens.items()})
            new = {old: submit(old, _unpark, token) for old, token in tokens.items()}
            self._wait(set(new.values()))
        except Exception:
            with contextlib.suppress(Exception):
                self.client.run(_drop, list(tokens.values()))
            raise
        homes = {key: new.get(old, old) for key, old in homes.items()}
        return {name: _held(blocks_of(like), like, homes) for name, like in collections.items()}
