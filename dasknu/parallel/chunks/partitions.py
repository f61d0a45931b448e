"""Particles as a dataframe with one partition per chunk of a mesh.

The columns x, y and z are uint32 fractions of the box, so they wrap by overflow. A particle
belongs to the chunk that holds the mesh point below it.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import Blocks, Inbox, PerChunk, blocks_of, exchange, map_chunks
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Box, Layout, shape_of
from dasknu.parallel.internals.pandas import arrays_of
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.columns import replaced
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.sorting import counting_sort, permuted, taken

Columns = dict[str, np.ndarray]

TOO_FAR = (
    "a particle crossed a whole chunk in one step: use fewer execution.chunks, or raise "
    "time_stepping.accuracy"
)


def columns_of(frame: pd.DataFrame) -> Columns:
    """Read-only views of a partition's columns."""
    columns = dict(zip(frame.columns.tolist(), map(np.ndarray.view, arrays_of(frame)), strict=True))
    for column in columns.values():
        column.flags.writeable = False
    return columns


def frame_of(columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A partition that shares its memory with `columns`."""
    (length,) = {len(each) for each in columns.values()}
    blocks = [(each[None], np.array([index])) for index, each in enumerate(columns.values())]
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(length), _labels(*columns).view())


@lru_cache(maxsize=64)
def _labels(*names: str) -> pd.Index:
    """As Python's strings, which are far quicker to list than Arrow's."""
    return pd.Index(names, dtype=object)


def fixed_point(coordinates: np.ndarray, box_size: float) -> np.ndarray:
    """Finite coordinates, wrapped into the box, as uint32 fractions of it."""
    fractions = np.mod(coordinates.astype(np.float64) / box_size, 1)
    return np.rint(fractions * 2**32).astype(np.int64).astype(np.uint32)


@inline
def cell_of(position: int, n: int) -> int:
    """The mesh point at or below a uint32 position, on an axis with n points."""
    return (np.int64(position) * n) >> 32  # type: ignore[return-value]


def outside(x: np.ndarray, y: np.ndarray, box: Box) -> np.ndarray:
    """Which of the positions lie outside a chunk."""
    marks = np.empty(len(x), np.bool_)
    # Any y lies in a slab, so x stands in, which is read anyway.
    y = x if box[1] == box[2] else y
    threads.over(len(x), _mark_outside, marks, x, y, box[2][1], *box[0], *box[1])
    return marks


def migrate(
    particles: dd.DataFrame, n: int, anywhere: bool = False, consume: bool = False
) -> dd.DataFrame:
    """Send the particles that left their chunk of an n³ mesh to their new one.

    Only neighbouring chunks exchange messages, unless particles may have gone `anywhere`. To
    `consume` `particles` is to overwrite them, which nothing else may then read.
    """
    blocks = blocks_of(particles)
    if blocks.layout.count == 1:
        return particles
    leavers, inbox = departures(blocks, n, anywhere)
    return map_chunks("settle", _settle, blocks, leavers, inbox, consume).frame(particles)


def departures(blocks: Blocks, n: int, anywhere: bool) -> tuple[Blocks, Inbox]:
    """The first half of `migrate`: what leaves each chunk, and the columns that arrive at each."""
    ranks, peers, routes = _migration(blocks.layout, anywhere)
    leavers = map_chunks(blocks.label, _leavers, blocks, n, blocks.layout, ranks, peers)
    return leavers, exchange("migrate", _parcel, routes, leavers)


def sort_by_row(particles: dd.DataFrame, n: int, consume: bool = False) -> dd.DataFrame:
    """Order each partition by the row of the mesh that a particle is in, for the cache's sake.

    To `consume` `particles` is to overwrite them, which nothing else may then read.
    """
    boxes = PerChunk(blocks_of(particles).layout.real(n))
    return map_chunks("sort", _sort, particles, n, boxes, consume).frame(particles)


@lru_cache(maxsize=8)
def _migration(layout: Layout, anywhere: bool) -> tuple[PerChunk, PerChunk, Routes]:
    """Each chunk's rank and peers, and the routes to those."""
    ranks = range(layout.count)
    peers = [
        [r for r in ranks if r != rank] if anywhere else layout.neighbours(rank) for rank in ranks
    ]
    routes = ((rank, peer, peer) for rank in ranks for peer in peers[rank])
    return PerChunk(ranks), PerChunk(peers), Routes(routes, layout.count)


def _leavers(
    frame: pd.DataFrame, n: int, layout: Layout, rank: int, peers: list[int]
) -> tuple[np.ndarray, dict[int, list[np.ndarray]]]:
    """The rows that leave, and their columns by target."""
    columns = columns_of(frame)
    marks = outside(columns["x"], columns["y"], layout.real(n)[rank])
    rows = np.concatenate(threads.over(len(marks), lambda a, b: np.flatnonzero(marks[a:b]) + a))
    i, j = (
        np.searchsorted(
            [stop for _, stop in threads.split(n, cuts)],
            (columns[axis][rows].astype(np.int64) * n) >> 32,
            side="right",
        )
        for axis, cuts in (("x", layout.px), ("y", layout.py))
    )
    targets = i * layout.py + j
    chosen = {peer: rows[targets == peer] for peer in peers}
    if sum(map(len, chosen.values())) < len(rows):
        raise RunError(TOO_FAR)
    return rows, {
        peer: [taken(c, picked) for c in columns.values()] for peer, picked in chosen.items()
    }


def _parcel(peer: int, leavers: tuple[np.ndarray, dict[int, Any]]) -> list[np.ndarray]:
    return leavers[1][peer]


def _settle(
    frame: pd.DataFrame,
    leavers: tuple[np.ndarray, Any],
    parcels: list[list[np.ndarray]],
    consume: bool,
) -> pd.DataFrame:
    gone, old = leavers[0], list(columns_of(frame).values())

    def join(index: int) -> np.ndarray:
        arrivals = np.concatenate([parcel[index] for parcel in parcels])
        return replaced(old[index], gone, arrivals, consume)

    return frame_of(dict(zip(frame.columns, map(join, range(len(old))), strict=True)))


def _sort(frame: pd.DataFrame, n: int, box: Box, consume: bool) -> pd.DataFrame:
    old, (nx, ny, _) = columns_of(frame), shape_of(box)
    rows = np.empty(len(frame), np.uint32)
    threads.over(len(frame), _find_rows, rows, old["x"], old["y"], n, box[0][0], box[1][0], ny)
    places, _ = counting_sort(rows, nx * ny)
    del rows
    if not consume:
        return frame_of({name: permuted(column, places) for name, column in old.items()})
    new = {name: writable(column) for name, column in old.items()}
    for column in new.values():
        threads.copy_into(column, permuted(column, places))
    return frame_of(new)


@kernel
def _mark_outside(
    start: int,
    stop: int,
    outside: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    n: int,
    x0: int,
    x1: int,
    y0: int,
    y1: int,
) -> None:
    outside, x, y = outside[start:stop], x[start:stop], y[start:stop]
    for p in range(len(x)):
        i, j = cell_of(x[p], n), cell_of(y[p], n)
        outside[p] = (i < x0) | (i >= x1) | (j < y0) | (j >= y1)


@kernel
def _find_rows(
    start: int,
    stop: int,
    rows: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    n: int,
    x0: int,
    y0: int,
    ny: int,
) -> None:
    rows, x, y = rows[start:stop], x[start:stop], y[start:stop]
    for p in range(len(rows)):
        rows[p] = (cell_of(x[p], n) - x0) * ny + cell_of(y[p], n) - y0
