"""Graphs over chunks, and the Dask arrays and dataframes that they make.

Every task here belongs to one chunk and carries a label, such as "deposit". The collections are
ordinary ones that any Dask scheduler can compute. `Runner` uses the chunks and labels to pin the
work to workers and to fuse it. Dask's own operations on them are in `chunkwise.py`.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import getitem
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.utils import key_split

from dasknu.parallel.chunks.layers import (
    ChunkLayer,
    Chunks,
    ExchangeLayer,
    Key,
    Messages,
    NotChunkwise,
    Routes,
    new_name,
)
from dasknu.parallel.chunks.layers import PerChunk as PerChunk
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.internals.dask import Frame, array_of, unwrap, wrap, wrapped_in
from dasknu.parallel.kernels.threads import split


@dataclass(frozen=True, eq=False)
class Blocks:
    """One lazy value of any type for each chunk, in the order of their ranks."""

    graph: HighLevelGraph
    name: str
    keys: list[Key]
    layout: Layout

    @property
    def label(self) -> str:
        return getattr(self.graph.layers.get(self.name), "label", None) or key_split(self.name)

    @property
    def chunks(self) -> Chunks:
        return Chunks(self.name, self.keys)

    def delayed(self) -> list[Delayed]:
        """Each chunk's value, for Dask's own schedulers."""
        return [Delayed(key, self.graph, layer=self.name) for key in self.keys]

    def item(self, index: int) -> "Blocks":
        """One element of each chunk's tuple."""
        return map_chunks(self.label, getitem, self, index)

    def array(self, n: int, index: int | None = None, fourier: bool = False) -> da.Array:
        """The values, or one element of each, as an n³ float32 grid or its complex64 modes."""
        return map_to_array(self.label, n, fourier, _element, self, index)

    def arrays(self, n: int, count: int, fourier: bool = False) -> list[da.Array]:
        """The first `count` elements of each chunk's tuple, as grids."""
        return [self.array(n, index, fourier) for index in range(count)]

    def frame(self, like: Frame | pd.DataFrame) -> dd.DataFrame:
        """The values as the partitions of a dataframe with the columns of `like`."""
        return wrap(self, like, new_name(self.label))


Collection = Blocks | da.Array | Frame


@dataclass(frozen=True, eq=False)
class Inbox:
    """An argument of `map_chunks`: for each chunk, the list of messages sent to it."""

    graph: HighLevelGraph
    name: str
    routes: Routes
    layout: Layout


def pack(*values: Any) -> tuple[Any, ...]:
    """For `map_chunks`: several values as one."""
    return values


def _element(value: Any, index: int | None) -> Any:
    return value if index is None else value[index]


def _sizes(n: int, parts: int) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in split(n, parts))


@lru_cache(maxsize=256)
def _chunks(n: int, layout: Layout, fourier: bool) -> tuple[tuple[int, ...], ...]:
    if fourier:
        return (n,), _sizes(n, layout.px), _sizes(n // 2 + 1, layout.py)
    return _sizes(n, layout.px), _sizes(n, layout.py), (n,)


def blocks_of(collection: Collection) -> Blocks:
    """The chunks behind a grid, its modes or a dataframe. Raises `NotChunkwise` for others."""
    if isinstance(collection, Blocks):
        return collection
    if isinstance(collection, da.Array):
        return _of_array(collection)
    if isinstance(collection, Frame):
        return unwrap(collection) or _of_derived_frame(collection)
    raise NotChunkwise(type(collection).__name__, "is neither a grid nor a dataframe")


def _of_array(array: da.Array) -> Blocks:
    if not (pencils := _pencils(array.chunks)):
        fault = f"has the chunks {array.chunks}, which are no grid's pencils"
        raise NotChunkwise(array.name, fault)
    name, (layout, indices) = array.name, pencils
    return Blocks(array.dask, name, [(name, *index) for index in indices], layout)


@lru_cache(maxsize=256)
def _pencils(chunks: tuple[tuple[int, ...], ...]) -> tuple[Layout, list[tuple[int, ...]]] | None:
    """The layout of an array's chunks, and their indices in the order of their ranks."""
    counts, shape = list(map(len, chunks)), list(map(sum, chunks))
    if len(shape) == 3 and isinstance(shape[0], int):
        fourier = shape[2] != shape[0]
        layout = Layout(*(counts[1:] if fourier else counts[:2]))
        if chunks == _chunks(shape[0], layout, fourier):
            return layout, list(itertools.product(*map(range, counts)))
    return None


def _of_derived_frame(frame: Frame) -> Blocks:
    """The graphs of the dataframes that `frame` comes from, and one layer for Dask's own tasks."""
    sources, frame = wrapped_in(frame), frame.optimize(fuse=False)
    keys = frame.__dask_keys__()
    name = keys[0][0]
    if not sources or len(keys) != sources[0].layout.count:
        raise NotChunkwise(name, "does not have one partition for each chunk")
    known = {key for source in sources for key in source.graph}
    tasks = {key: task for key, task in frame.__dask_graph__().items() if key not in known}
    return Blocks(extend(sources, name, MaterializedLayer(tasks)), name, keys, sources[0].layout)


def rewrap(blocks: Blocks, like: Collection) -> Any:
    """`blocks` as the same kind of collection as `like`."""
    if isinstance(like, Frame):
        return blocks.frame(like)
    if isinstance(like, da.Array):
        meta = np.empty((0, 0, 0), like.dtype)
        return array_of(blocks.graph, blocks.name, like.chunks, meta)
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
    # The constructor would check each layer again, for every call that a step adds.
    graph = HighLevelGraph({}, dependencies)
    graph.layers = layers
    return graph


def check_layouts(sources: Sequence[Blocks | Inbox], layout: Layout) -> None:
    for source in sources:
        if source.layout is not layout and source.layout != layout:
            raise NotChunkwise(source.name, f"has the chunks of {source.layout}, not of {layout}")


def _operand(collection: Collection) -> Blocks:
    """Kernels would read the memory of a wider array as 32-bit numbers."""
    blocks = blocks_of(collection)
    if isinstance(collection, da.Array):
        nx, _, nz = map(sum, collection.chunks)
        wanted = np.float32 if nz == nx else np.complex64
        if collection.dtype != wanted:
            raise TypeError(
                f"{key_split(blocks.name)!r} is of {collection.dtype}, which kernels do not take. "
                f"Convert it with astype(np.{wanted.__name__})."
            )
    return blocks


def map_chunks(
    label: str, function: Callable[..., Any], *args: Any, layout: Layout | None = None
) -> Blocks:
    """Call `function` for each chunk, with that chunk's share of every collection in `args`.

    `function` must not change its arguments. `layout` is needed if none is a collection.
    """
    sources, symbols, layout = _operands(args, layout)
    name = new_name(label)
    keys: list[Key] = [(name, rank) for rank in range(layout.count)]
    layer = ChunkLayer(Chunks(name, keys), label, function, symbols)
    return Blocks(extend(sources, name, layer), name, keys, layout)


def map_to_array(
    label: str, n: int, fourier: bool, function: Callable[..., np.ndarray], *args: Any
) -> da.Array:
    """As `map_chunks`, where the results make an n³ float32 grid or its complex64 modes."""
    (sources, symbols, layout), name = _operands(args), new_name(label)
    cuts = itertools.product(range(layout.px), range(layout.py))
    keys = [(name, 0, i, j) if fourier else (name, i, j, 0) for i, j in cuts]
    graph = extend(sources, name, ChunkLayer(Chunks(name, keys), label, function, symbols))
    meta = np.empty((0, 0, 0), np.complex64 if fourier else np.float32)
    return array_of(graph, name, _chunks(n, layout, fourier), meta)


def _operands(
    args: Sequence[Any], layout: Layout | None = None
) -> tuple[list[Blocks | Inbox], list[Any], Layout]:
    """The collections among `args`, `args` with a symbol for each of them, and their layout."""
    sources: list[Blocks | Inbox] = []
    symbols = list(args)
    for index, arg in enumerate(args):
        if isinstance(arg, Inbox):
            sources.append(arg)
            symbols[index] = Messages(arg.name, arg.routes)
        elif isinstance(arg, Collection):
            sources.append(blocks := _operand(arg))
            symbols[index] = blocks.chunks
    layout = layout or sources[0].layout
    check_layouts(sources, layout)
    return sources, symbols, layout


def exchange(
    label: str,
    cut: Callable[..., Any],
    routes: Sequence[tuple[int, int, Any]] | Routes,
    *collections: Collection,
) -> Inbox:
    """For each route (source, target, what), send `cut(what, *source's chunks)` to the target.

    A message may be a view of its chunk: `Runner` has sent it by the time that the inbox is read.
    Routes that serve many steps cost less as one `Routes`, which is kept.
    """
    sources = [_operand(collection) for collection in collections]
    name, layout = new_name(label), sources[0].layout
    check_layouts(sources, layout)
    if not isinstance(routes, Routes):
        routes = Routes(routes, layout.count)
    layer = ExchangeLayer(Messages(name, routes), label, cut, [each.chunks for each in sources])
    return Inbox(extend(sources, name, layer), name, routes, layout)
