"""Particles as a dataframe with one partition per chunk of a mesh.

The columns x, y and z are uint32 fractions of the box, so they wrap by overflow. A particle
belongs to the chunk that holds the mesh point below it.
"""

from collections.abc import Mapping
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.errors import RunError
from dasknu.parallel import threads
from dasknu.parallel.blocks import PerChunk, blocks_of, exchange, map_chunks
from dasknu.parallel.jit import inline, kernel
from dasknu.parallel.layout import Box, Layout, shape_of

Columns = dict[str, np.ndarray]


def columns_of(frame: pd.DataFrame) -> Columns:
    """Read-only views of a partition's columns."""
    return {str(name): column.to_numpy() for name, column in frame.items()}


def frame_of(columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A partition that shares its memory with `columns`."""
    return pd.DataFrame(columns, copy=False)


@inline
def cell_of(position: int, n: int) -> int:
    """The mesh point at or below a uint32 position, on an axis with n points."""
    return (np.int64(position) * n) >> 32  # type: ignore[return-value]


def outside(x: np.ndarray, y: np.ndarray, box: Box) -> np.ndarray:
    """Which of the positions lie outside a chunk."""
    marks = np.empty(len(x), np.bool_)
    threads.over(len(x), _mark_outside, marks, x, y, box[2][1], *box[0], *box[1])
    return marks


def migrate(particles: dd.DataFrame, n: int, anywhere: bool = False) -> dd.DataFrame:
    """Send the particles that left their chunk of an n³ mesh to their new one.

    Only neighbouring chunks exchange messages, unless particles may have gone `anywhere`.
    """
    blocks = blocks_of(particles)
    layout, ranks = blocks.layout, range(blocks.layout.count)
    if layout.count == 1:
        return particles
    peers = [
        [r for r in ranks if r != rank] if anywhere else layout.neighbours(rank) for rank in ranks
    ]
    leavers = map_chunks(
        blocks.label, _leavers, blocks, n, layout, PerChunk(ranks), PerChunk(peers)
    )
    routes = [(rank, peer, peer) for rank in ranks for peer in peers[rank]]
    inbox = exchange("migrate", _parcel, routes, leavers)
    return map_chunks("settle", _settle, blocks, leavers, inbox).frame(particles._meta)


def sort_by_row(particles: dd.DataFrame, n: int) -> dd.DataFrame:
    """Order each partition by the row of the mesh that a particle is in, for the cache's sake."""
    boxes = PerChunk(blocks_of(particles).layout.real(n))
    return map_chunks("sort", _sort, particles, n, boxes).frame(particles._meta)


def _leavers(
    frame: pd.DataFrame, n: int, layout: Layout, rank: int, peers: list[int]
) -> tuple[np.ndarray, dict[int, list[np.ndarray]]]:
    """The rows that leave, and their columns by target."""
    columns = columns_of(frame)
    rows = np.flatnonzero(outside(columns["x"], columns["y"], layout.real(n)[rank]))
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
        raise RunError(
            "a particle crossed a whole chunk in one step: use fewer execution.chunks, or raise "
            "time_stepping.accuracy"
        )
    return rows, {peer: [c[picked] for c in columns.values()] for peer, picked in chosen.items()}


def _parcel(peer: int, leavers: tuple[np.ndarray, dict[int, Any]]) -> list[np.ndarray]:
    return leavers[1][peer]


def _settle(
    frame: pd.DataFrame, leavers: tuple[np.ndarray, Any], parcels: list[list[np.ndarray]]
) -> pd.DataFrame:
    gone, old = leavers[0], list(columns_of(frame).values())
    staying = len(frame) - len(gone)

    def join(index: int) -> np.ndarray:
        arrivals = np.concatenate([parcel[index] for parcel in parcels])
        column = np.empty(staying + len(arrivals), arrivals.dtype)
        _copy_except(_bits(column), _bits(old[index]), gone)
        column[staying:] = arrivals
        return column

    return frame_of(dict(zip(frame.columns, threads.each(join, len(old)), strict=True)))


def _sort(frame: pd.DataFrame, n: int, box: Box) -> pd.DataFrame:
    """A stable counting sort, whose result does not depend on the number of threads."""
    old, (nx, ny, _) = columns_of(frame), shape_of(box)
    ranges = threads.split(len(frame), threads.count())
    places = np.empty(len(frame), np.uint32 if len(frame) < 2**32 else np.uint64)
    counts = np.zeros((len(ranges), nx * ny), np.int64)
    grid = (old["x"], old["y"], n, box[0][0], box[1][0], ny)
    threads.each(lambda t: _count_rows(*ranges[t], places, counts[t], *grid), len(ranges))
    firsts = np.ascontiguousarray(np.cumsum(counts.T).reshape(nx * ny, -1).T) - counts
    threads.each(lambda t: _rows_to_places(*ranges[t], places, firsts[t]), len(ranges))
    new = {name: np.empty_like(column) for name, column in old.items()}
    for name, column in old.items():
        threads.over(len(frame), _scatter, _bits(new[name]), _bits(column), places)
    return frame_of(new)


def _bits(column: np.ndarray) -> np.ndarray:
    """A view as integers, so that one compiled copy serves all columns of a width."""
    return column.view(f"u{column.itemsize}")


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
def _copy_except(new: np.ndarray, old: np.ndarray, gone: np.ndarray) -> None:
    start = 0
    for skipped in range(len(gone) + 1):
        stop = gone[skipped] if skipped < len(gone) else len(old)
        source, target = old[start:stop], new[start - skipped :]
        for p in range(len(source)):
            target[p] = source[p]
        start = stop + 1


@kernel
def _count_rows(
    start: int,
    stop: int,
    rows: np.ndarray,
    counts: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    n: int,
    x0: int,
    y0: int,
    ny: int,
) -> None:
    for p in range(start, stop):
        rows[p] = (cell_of(x[p], n) - x0) * ny + cell_of(y[p], n) - y0
        counts[rows[p]] += 1


@kernel
def _rows_to_places(start: int, stop: int, places: np.ndarray, firsts: np.ndarray) -> None:
    for p in range(start, stop):
        row = places[p]
        places[p] = firsts[row]
        firsts[row] += 1


@kernel
def _scatter(start: int, stop: int, new: np.ndarray, old: np.ndarray, places: np.ndarray) -> None:
    old, places = old[start:stop], places[start:stop]
    for p in range(len(old)):
        new[places[p]] = old[p]
