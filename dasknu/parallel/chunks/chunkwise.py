"""Take Dask's own operations, such as `grid * 2` or `map_partitions`, into graphs over chunks.

Their tasks belong to no chunk. Each is given to the chunk that needs it, under the label of what
reads it, so it fuses like any other. That fails if it reads another chunk.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from operator import getitem
from typing import Any

from dask.highlevelgraph import Layer
from dask.task_spec import GraphNode
from dask.utils import key_split

from dasknu.parallel.chunks.blocks import Blocks, check_layouts
from dasknu.parallel.chunks.layers import (
    CallLayer,
    ChunkLayer,
    Chunks,
    ExchangeLayer,
    HeldLayer,
    Key,
    NotChunkwise,
    PerChunk,
    new_name,
)
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.internals.dask import tasks_of


def layers_of(results: Sequence[Blocks]) -> dict[str, Layer]:
    """By name. What is held for one result is not computed again for another."""
    layers: dict[str, Layer] = {}
    for each in results:
        for name, layer in each.graph.layers.items():
            if name not in layers or type(layer) is HeldLayer:
                layers[name] = layer
    return layers


def chunk_layers(results: Sequence[Blocks], layout: Layout) -> list[CallLayer]:
    """All that is still to be computed for `results`, inputs first. Raises `NotChunkwise`."""
    layers = layers_of(results)
    lazy: list[Any] = [
        each for each in layers.values() if type(each) in (ChunkLayer, ExchangeLayer)
    ]
    lazy.sort(key=lambda layer: layer.serial)
    if set(map(type, layers.values())) <= {ChunkLayer, ExchangeLayer, HeldLayer}:
        return lazy

    check_layouts(results, layout)
    placer = _Placer(layers)
    placed: list[CallLayer] = []
    for layer in lazy:
        for arg in layer.args:
            if isinstance(arg, Chunks):
                placed += placer.layers_for(arg, layer.label)
        placed.append(layer)
    for each in results:
        placed += placer.layers_for(each.chunks, each.label)
    return placed


class _Batch:
    """Those of Dask's tasks that one chunk runs in one go, in their order."""

    def __init__(self) -> None:
        self.tasks: dict[Any, GraphNode] = {}
        self.inputs: dict[Any, tuple[str, bool]] = {}
        """For each key: the layer that has it, and whether that is an earlier batch."""
        self.outputs: set[Any] = set()

    def run(self, names: Sequence[str], *layers: Any) -> dict[Any, Any]:
        given = dict(zip(names, layers, strict=True))
        values = {
            key: given[name][key] if is_batch else given[name]
            for key, (name, is_batch) in self.inputs.items()
        }
        uses = Counter(key for task in self.tasks.values() for key in task.dependencies)
        for key, task in self.tasks.items():
            values[key] = task(values)
            for each in task.dependencies:
                uses[each] -= 1
                if not uses[each] and each not in self.outputs:
                    del values[each]
        return {key: values[key] for key in self.outputs}


class _Placer:
    """Copies the tasks that belong to no chunk to the chunks that need them."""

    def __init__(self, layers: Mapping[str, Layer]) -> None:
        self._owners: dict[Key, tuple[str, int]] = {}
        self._known: set[str] = set()
        foreign: dict[Any, Any] = {}
        for name, layer in layers.items():
            if isinstance(layer, ChunkLayer | HeldLayer):
                self._owners |= {key: (name, rank) for rank, key in enumerate(layer.chunk_keys)}
                self._known.add(name)
            elif not isinstance(layer, ExchangeLayer):
                foreign.update(layer)
        self._tasks: Mapping[Any, GraphNode] = tasks_of(foreign, {*foreign, *self._owners})
        self._copies: dict[Any, dict[int, tuple[str, _Batch]]] = {}

    def layers_for(self, wanted: Chunks, label: str) -> list[CallLayer]:
        """The layers that give each chunk its value of `wanted`, if none does yet."""
        if wanted.name in self._known:
            return []
        self._known.add(wanted.name)
        name, batches = new_name(label), [_Batch() for _ in wanted.keys]
        for rank, (key, batch) in enumerate(zip(wanted.keys, batches, strict=True)):
            self._copy(key, rank, name, batch, wanted.name)
            batch.outputs.add(key)
        # These layers only ever go to `Runner`, which needs no keys.
        names = sorted({source for batch in batches for source, _ in batch.inputs.values()})
        made, sources = Chunks(name, ()), [Chunks(source, ()) for source in names]
        return [
            ChunkLayer(made, label, _Batch.run, [PerChunk(batches), names, *sources]),
            ChunkLayer(wanted, label, getitem, [made, PerChunk(wanted.keys)]),
        ]

    def _copy(self, key: Any, rank: int, name: str, batch: _Batch, result: str) -> None:
        """Let `batch`, which is chunk `rank`'s of the layer `name`, have the value of `key`."""
        if key in self._owners:
            source, owner = self._owners[key]
            if owner != rank:
                raise NotChunkwise(result, f"reads chunk {owner} for chunk {rank}")
            batch.inputs[key] = source, False
            return
        if key not in self._tasks:
            raise NotChunkwise(result, "reads a result that Dask has placed, as `persist` does")
        task, copies = self._tasks[key], self._copies.setdefault(key, {})
        if rank not in copies:
            # Each chunk can make a broadcast operand for itself, but must not gather a grid.
            if copies and len(task.dependencies) > 1:
                raise NotChunkwise(result, f"combines several chunks in {key_split(key)!r}")
            for each in task.dependencies:
                self._copy(each, rank, name, batch, result)
            batch.tasks[key], copies[rank] = task, (name, batch)
        elif (earlier := copies[rank])[1] is not batch:
            earlier[1].outputs.add(key)
            batch.inputs[key] = earlier[0], True
