"""Run graphs over chunks on a cluster, with every chunk staying on its own worker."""

import asyncio
import concurrent.futures
import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from operator import getitem
from typing import Any

import distributed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future

from dasknu.errors import RunError
from dasknu.parallel.blocks import (
    Blocks,
    ChunkLayer,
    Collection,
    Key,
    blocks_of,
    map_chunks,
    new_name,
    rewrap,
)
from dasknu.parallel.fuse import Bundle, Stage, fuse, run_stage, select
from dasknu.parallel.layout import Layout

_REPORT = "report"
_POLL_SECONDS = 1.0

# Bundles in the moment between the two halves of `Runner.cut_history`, on the workers.
_parked: dict[str, Bundle] = {}


class WorkerLost(RunError):
    """A worker that held chunks has left the cluster."""


class HeldLayer(MaterializedLayer):
    """The chunks of a collection that the workers hold, or are computing."""

    label = "held"

    def __init__(self, homes: Mapping[Key, Future]) -> None:
        tasks: dict[Any, Any] = {future.key: future for future in homes.values()}
        for key, future in homes.items():
            tasks[key] = Task(key, getitem, TaskRef(future.key), key)
        super().__init__(tasks)
        self.homes = homes


def _held(collection: Collection, homes: Mapping[Key, Future]) -> Any:
    blocks = blocks_of(collection)
    layer = HeldLayer({key: homes[key] for key in blocks.keys})
    graph = HighLevelGraph({blocks.name: layer}, {blocks.name: set()})
    return rewrap(replace(blocks, graph=graph), collection)


def _homes(collections: Iterable[Collection]) -> dict[Key, Future]:
    layers = (layer for each in collections for layer in blocks_of(each).graph.layers.values())
    held = [layer for layer in layers if isinstance(layer, HeldLayer)]
    return {key: future for layer in held for key, future in layer.homes.items()}


def _same(value: Any) -> Any:
    return value


def _park(bundle: Bundle, token: str) -> None:
    _parked[token] = bundle


def _unpark(token: str) -> Bundle:
    return _parked.pop(token)


def _drop(tokens: list[str]) -> None:
    for token in tokens:
        _parked.pop(token, None)


def report(blocks: Blocks) -> Blocks:
    """Mark small values for `Runner.fetch`, so that they travel without their stage's arrays."""
    return map_chunks(_REPORT, _same, blocks)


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

        The workers free a chunk when no returned collection refers to it any more.
        """
        homes = _homes(collections.values())
        blocks = [blocks_of(collection) for collection in collections.values()]
        wanted = {key for each in blocks for key in each.keys} - homes.keys()
        layers = {name: layer for each in blocks for name, layer in each.graph.layers.items()}
        lazy = [layer for layer in layers.values() if isinstance(layer, ChunkLayer)]
        stages = fuse(lazy, wanted, self._worker_of)
        if stages:
            homes |= self._launch(stages, wanted, homes)
        return {name: _held(collection, homes) for name, collection in collections.items()}

    def _worker_of(self, rank: int) -> int:
        return self.layout.worker_of(rank, len(self.workers))

    def _launch(
        self, stages: list[Stage], wanted: set[Key], homes: Mapping[Key, Future]
    ) -> dict[Key, Future]:
        names = {label: new_name(label) for label in {each.place.label for each in stages}}
        keep = new_name("keep")
        ids = [(names[stage.place.label], index) for index, stage in enumerate(stages)]
        makers: dict[Key, Any] = {key: future.key for key, future in homes.items()}
        makers |= {
            key: id_ for stage, id_ in zip(stages, ids, strict=True) for key in stage.outputs
        }
        small = {key for stage in stages if stage.place.label == _REPORT for key in stage.inputs}

        tasks, workers, priorities, holders = {}, {}, {}, {}
        for stage, id_ in zip(stages, ids, strict=True):
            inputs = map(TaskRef, {makers[key] for key in stage.inputs})
            new = [Task(id_, run_stage, stage.program(), *inputs)]
            kept = stage.outputs & wanted
            if kept and stage.outputs - kept - small:
                new.append(Task((keep, id_[1]), select, TaskRef(id_), kept))
            holders |= dict.fromkeys(kept, new[-1].key)
            for task in new:
                # Others wait for messages and reports, and these take no time.
                quick = stage.place.target is not None or stage.place.label == _REPORT
                tasks[task.key] = task
                workers[task.key] = [self.workers[stage.place.worker]]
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
        """The value for each chunk of a submitted `report`."""
        homes = _homes([blocks])
        bundles = self._wait(set(homes.values()), gather=True)
        values = {key: value for bundle in bundles for key, value in bundle.items()}
        return [values[key] for key in blocks.keys]

    def compute(self, blocks: Blocks) -> list[Any]:
        """Submit and fetch small values."""
        return self.fetch(self.submit({0: report(blocks)})[0])

    def _wait(self, futures: set[Future], gather: bool = False) -> list[Bundle]:
        try:
            while not all(future.done() for future in futures):
                try:
                    distributed.wait(futures, timeout=_POLL_SECONDS)
                except TimeoutError:
                    self._check_workers()
            for future in futures:
                if future.status != "finished":
                    future.result(timeout=_POLL_SECONDS)
            return self._gather(list(futures)) if gather else []
        except WorkerLost:
            raise
        except Exception:
            self._check_workers()
            raise

    def _gather(self, futures: list[Future]) -> list[Bundle]:
        # `Client.gather` waits for ever for a result that died with its pinned worker.
        async def gather() -> list[Bundle]:
            return await self.client.gather(futures, asynchronous=True)

        pending = asyncio.run_coroutine_threadsafe(gather(), self.client.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([pending], _POLL_SECONDS).done:
                self._check_workers()
            return pending.result()
        finally:
            pending.cancel()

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
        submit = self.client.submit
        try:
            self._wait(
                {
                    submit(_park, old, token, key=new_name("keep"), workers=places[old])
                    for old, token in tokens.items()
                }
            )
            new = {
                old: submit(_unpark, token, key=new_name("keep"), workers=places[old])
                for old, token in tokens.items()
            }
            self._wait(set(new.values()))
        except Exception:
            with contextlib.suppress(Exception):
                self.client.run(_drop, list(tokens.values()))
            raise
        homes = {key: new.get(old, old) for key, old in homes.items()}
        return {name: _held(collection, homes) for name, collection in collections.items()}
