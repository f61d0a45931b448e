"""Graphs over chunks, and the Dask arrays and dataframes that they make.

Every task here belongs to one chunk and carries a label, such as "deposit". The collections are
ordinary ones that any Dask scheduler can compute. `Runner` uses the chunks and labels to pin the
tasks to workers and to fuse them.
"""

import itertools
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import getitem
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Expr
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import List, Task, TaskRef

from dasknu.parallel.layout import Layout
from dasknu.parallel.threads import split

Key = tuple[Any, ...]

_PROCESS = uuid.uuid4().hex[:12]
_serials = itertools.count()


def new_name(label: str) -> str:
    """A name that no other client's task has. Dask's dashboard shows its label."""
    return f"{label}-{next(_serials)}-{_PROCESS}"


class ChunkLayer(MaterializedLayer):
    """Tasks that each run where one chunk lives.

    `ranks` gives that chunk for each task. For the messages of an exchange, `targets` gives the
    chunk that each is meant for.
    """

    def __init__(
        self, tasks: Iterable[Task], label: str, ranks: Iterable[int], targets: Sequence[int] = ()
    ) -> None:
        super().__init__({task.key: task for task in tasks})
        self.label = label
        self.ranks = list(ranks)
        self.targets = targets
        self.serial = next(_serials)


@dataclass(frozen=True, eq=False)
class Blocks:
    """One lazy value of any type for each chunk, in the order of their ranks."""

    graph: HighLevelGraph
    name: str
    keys: list[Key]
    layout: Layout

    @property
    def label(self) -> str:
        return self.graph.layers[self.name].label  # type: ignore[attr-defined]

    def item(self, index: int) -> "Blocks":
        """One element of each chunk's tuple."""
        return map_chunks(self.label, getitem, self, index)

    def array(self, n: int, index: int | None = None, fourier: bool = False) -> da.Array:
        """The values, or one element of each, as an n³ float32 grid or its complex64 modes."""
        name, layout = new_name(self.label), self.layout
        cuts = itertools.product(range(layout.px), range(layout.py))
        keys = [(name, 0, i, j) if fourier else (name, i, j, 0) for i, j in cuts]
        tasks = [
            Task(new, _element, TaskRef(old), index)
            for new, old in zip(keys, self.keys, strict=True)
        ]
        graph = extend([self], name, ChunkLayer(tasks, self.label, range(layout.count)))
        return as_array(Blocks(graph, name, keys, layout), n, fourier)

    def arrays(self, n: int, count: int, fourier: bool = False) -> list[da.Array]:
        """The first `count` elements of each chunk's tuple, as grids."""
        return [self.array(n, index, fourier) for index in range(count)]

    def frame(self, meta: pd.DataFrame) -> dd.DataFrame:
        """The values as the partitions of a dataframe with the columns of `meta`."""
        return new_collection(ChunkFrame(self, meta))


class ChunkFrame(Expr):
    """The expression behind a dataframe whose partitions are the chunks."""

    _parameters = ["blocks", "meta"]  # noqa: RUF012

    def __init__(self, *operands: Any, **options: Any) -> None:
        """Having this opts out of Dask's reuse of expressions by name.

        A submitted dataframe has the name of the lazy one, but another graph.
        """

    @cached_property
    def _name(self) -> str:
        return self.operand("blocks").name

    @property
    def _meta(self) -> pd.DataFrame:
        return self.operand("meta")

    def _divisions(self) -> tuple[None, ...]:
        return (None,) * (self.operand("blocks").layout.count + 1)

    def _layer(self) -> dict[Any, Any]:
        return dict(self.operand("blocks").graph)

    def __dask_tokenize__(self) -> str:
        return self._name


Collection = Blocks | da.Array | dd.DataFrame


@dataclass(frozen=True)
class PerChunk:
    """An argument of `map_chunks` that differs from chunk to chunk."""

    values: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Inbox:
    """An argument of `map_chunks`: for each chunk, the list of messages sent to it."""

    graph: HighLevelGraph
    name: str
    keys: list[list[Key]]
    layout: Layout


def pack(*values: Any) -> tuple[Any, ...]:
    """For `map_chunks`: several values as one."""
    return values


def _element(value: Any, index: int | None) -> Any:
    return value if index is None else value[index]


def _sizes(n: int, parts: int) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in split(n, parts))


def as_array(blocks: Blocks, n: int, fourier: bool) -> da.Array:
    """Wrap blocks whose keys are already those of a Dask array."""
    px, py = blocks.layout.px, blocks.layout.py
    chunks: tuple[tuple[int, ...], ...]
    if fourier:
        chunks = ((n,), _sizes(n, px), _sizes(n // 2 + 1, py))
    else:
        chunks = (_sizes(n, px), _sizes(n, py), (n,))
    meta = np.empty((0, 0, 0), np.complex64 if fourier else np.float32)
    return da.Array(blocks.graph, blocks.name, chunks, meta=meta)


def blocks_of(collection: Collection) -> Blocks:
    """The chunks behind a grid or dataframe that this module made."""
    if isinstance(collection, Blocks):
        return collection
    if isinstance(collection, dd.DataFrame):
        return collection.expr.operand("blocks")
    counts = collection.numblocks
    layout = Layout(*(counts[1:] if collection.dtype.kind == "c" else counts[:2]))
    keys = [(collection.name, *index) for index in itertools.product(*map(range, counts))]
    return Blocks(collection.dask, collection.name, keys, layout)


def rewrap(blocks: Blocks, like: Collection) -> Any:
    """`blocks` as the same kind of collection as `like`."""
    if isinstance(like, dd.DataFrame):
        return blocks.frame(like._meta)
    if isinstance(like, da.Array):
        return as_array(blocks, like.shape[0], like.dtype.kind == "c")
    return blocks


def extend(sources: Sequence[Blocks | Inbox], name: str, layer: Layer) -> HighLevelGraph:
    """The graphs of `sources`, with one more layer that depends on them."""
    layers: dict[str, Any] = {}
    dependencies: dict[str, Any] = {}
    for source in sources:
        layers.update(source.graph.layers)
        dependencies.update(source.graph.dependencies)
    layers[name] = layer
    dependencies[name] = {source.name for source in sources}
    return HighLevelGraph(layers, dependencies)


def map_chunks(
    label: str, function: Callable[..., Any], *args: Any, layout: Layout | None = None
) -> Blocks:
    """Call `function` for each chunk, with that chunk's share of every collection in `args`.

    `function` must not change its arguments. `layout` is needed if none is a collection.
    """
    args = tuple(blocks_of(arg) if isinstance(arg, Collection) else arg for arg in args)
    sources = [arg for arg in args if isinstance(arg, Blocks | Inbox)]
    layout = layout or sources[0].layout

    def share(arg: Any, rank: int) -> Any:
        if isinstance(arg, Blocks):
            return TaskRef(arg.keys[rank])
        if isinstance(arg, Inbox):
            return List(*map(TaskRef, arg.keys[rank]))
        return arg.values[rank] if isinstance(arg, PerChunk) else arg

    name, ranks = new_name(label), range(layout.count)
    tasks = [Task((name, rank), function, *(share(arg, rank) for arg in args)) for rank in ranks]
    graph = extend(sources, name, ChunkLayer(tasks, label, ranks))
    return Blocks(graph, name, [(name, rank) for rank in ranks], layout)


def exchange(
    label: str,
    cut: Callable[..., Any],
    routes: Sequence[tuple[int, int, Any]],
    *collections: Collection,
) -> Inbox:
    """For each route (source, target, what), send `cut(what, *source's chunks)` to the target."""
    sources = [blocks_of(collection) for collection in collections]
    name, layout = new_name(label), sources[0].layout
    inboxes: list[list[Key]] = [[] for _ in range(layout.count)]
    tasks = []
    for source, target, what in routes:
        key = (name, source, target)
        tasks.append(Task(key, cut, what, *(TaskRef(each.keys[source]) for each in sources)))
        inboxes[target].append(key)
    layer = ChunkLayer(tasks, label, (route[0] for route in routes), [route[1] for route in routes])
    return Inbox(extend(sources, name, layer), name, inboxes, layout)
