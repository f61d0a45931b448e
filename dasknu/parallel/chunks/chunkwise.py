"""Take Dask's own operations, such as `grid * 2` or `map_partitions`, into graphs over chunks.

Their tasks belong to no chunk. Each is given to the chunk that needs it, under the label of what
reads it, so it fuses like any other. That fails if it reads another chunk.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dask.highlevelgraph import Layer
from dask.task_spec import Alias, GraphNode, Task
from dask.utils import key_split

from dasknu.parallel.chunks.blocks import Blocks, check_layouts
from dasknu.parallel.chunks.layers import ChunkLayer, HeldLayer, Key, NotChunkwise
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.internals.dask import tasks_of


def chunk_layers(results: Sequence[Blocks], layout: Layout) -> list[ChunkLayer]:
    """All that is still to be computed for `results`. Raises `NotChunkwise`."""
    layers = {name: layer for each in results for name, layer in each.graph.layers.items()}
    lazy = [layer for layer in layers.values() if isinstance(layer, ChunkLayer)]
    if all(isinstance(layer, ChunkLayer | HeldLayer) for layer in layers.values()):
        return lazy

    check_layouts(results, layout)
    placer, placed = _Placer(layers.values()), []
    for layer in sorted(lazy, key=lambda each: each.serial):
        tasks = zip(layer.mapping.values(), layer.ranks, strict=True)
        reads = [(key, rank) for task, rank in tasks for key in task.dependencies]
        placed += [placer.layer_for(reads, layer.label, layer.serial), layer]
    for each in results:
        reads = [(key, rank) for rank, key in enumerate(each.keys)]
        placed.append(placer.layer_for(reads, each.label))
    return placed


def _same(value: Any) -> Any:
    return value


class _Placer:
    """Copies the tasks that belong to no chunk to the chunks that need them."""

    def __init__(self, layers: Iterable[Layer]) -> None:
        self._owners: dict[Key, int] = {}
        foreign: dict[Any, Any] = {}
        for layer in layers:
            if isinstance(layer, ChunkLayer):
                self._owners.update(zip(layer.mapping, layer.ranks, strict=True))
            elif isinstance(layer, HeldLayer):
                self._owners.update((key, rank) for rank, key in enumerate(layer.homes))
            else:
                foreign.update(layer)
        self._tasks: Mapping[Any, GraphNode] = tasks_of(foreign, {*foreign, *self._owners})
        self._copies: dict[Any, set[int]] = {}
        self._named: set[Key] = set()
        self._new: list[tuple[Any, int]] = []

    def layer_for(
        self, reads: Iterable[tuple[Key, int]], label: str, serial: int | None = None
    ) -> ChunkLayer:
        """The tasks that give each rank its key, if nothing does yet, in the order to run them."""
        self._new = []
        for key, rank in reads:
            if key not in self._owners and key not in self._named:
                self._new.append((Alias(key, self._copy(key, rank, key)), rank))
                self._named.add(key)
        tasks, ranks = [task for task, _ in self._new], [rank for _, rank in self._new]
        return ChunkLayer(tasks, label, ranks, serial=serial)

    def _copy(self, key: Any, rank: int, result: Key) -> Any:
        """The key under which chunk `rank` has the value of `key`, which `result` needs."""
        if key in self._owners:
            if self._owners[key] != rank:
                raise NotChunkwise(result[0], f"reads chunk {self._owners[key]} for chunk {rank}")
            return key
        if key not in self._tasks:
            raise NotChunkwise(result[0], "reads a result that Dask has placed, as `persist` does")
        task, ranks = self._tasks[key], self._copies.setdefault(key, set())
        if rank not in ranks:
            # Each chunk can make a broadcast operand for itself, but must not gather a grid.
            if ranks and len(task.dependencies) > 1:
                raise NotChunkwise(result[0], f"combines several chunks in {key_split(key)!r}")
            inputs = {each: self._copy(each, rank, result) for each in task.dependencies}
            # Nested, because not every kind of task takes a new key from `substitute`.
            self._new.append((Task((key, rank), _same, task.substitute(inputs)), rank))
            ranks.add(rank)
        return key, rank
