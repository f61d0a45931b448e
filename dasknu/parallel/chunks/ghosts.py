"""Ghost cells around the chunks of a periodic grid.

Only a cut axis gets ghosts. Kernels treat whatever array they are given as periodic: on a whole
axis that is the truth, and on a cut one it spoils only ghost cells, which `Ghosts.trim` drops.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, blocks_of, exchange, map_chunks
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Box, Layout, Span
from dasknu.parallel.chunks.redistribute import (
    Plan,
    Region,
    flatten,
    make_plan,
    place,
    redistribute,
    shifted,
)
from dasknu.parallel.kernels import margins
from dasknu.parallel.kernels.threads import contiguous, copy_into


@dataclass(frozen=True)
class Ghosts:
    """`depth` ghost cells on both sides of each axis that `layout` cuts, for an n³ grid."""

    n: int
    layout: Layout
    depth: int

    @property
    def widths(self) -> tuple[int, int]:
        return self.depth * (self.layout.px > 1), self.depth * (self.layout.py > 1)

    def boxes(self) -> list[Box]:
        """Each chunk with its ghosts; these may reach outside the grid."""
        gx, gy = self.widths
        return [
            ((x[0] - gx, x[1] + gx), (y[0] - gy, y[1] + gy), z)
            for x, y, z in self.layout.real(self.n)
        ]

    def interior(self, array: np.ndarray) -> np.ndarray:
        """A view without the ghosts of the first two axes."""
        gx, gy = self.widths
        return array[gx : array.shape[0] - gx, gy : array.shape[1] - gy]

    def trim(self, array: np.ndarray) -> np.ndarray:
        """A contiguous array without the ghosts. A slab keeps their memory for the next `fill`."""
        gx, gy = self.widths
        if gx and not gy and array.flags.c_contiguous:
            return margins.narrowed(array, gx, gx)
        return contiguous(self.interior(array))

    def fill(self, label: str, grids: Sequence[da.Array]) -> Blocks:
        """For each chunk, a tuple of its part of `grids` with the ghosts filled in.

        Where it can, as on one chunk, the result shares its memory with `grids`.
        """
        if self.layout.count == 1:
            return map_chunks(label, flatten, *grids)
        outgoing, routes, places = _borders(self)
        # Copies, made before the result exists: its reader may overwrite the chunk.
        borders = map_chunks(label, _copy_borders, outgoing, *grids)
        inbox = exchange("ghosts", _border, routes, borders)
        return map_chunks(label, _surround, self, inbox, places, borders, *grids)

    def fold(self, padded: Blocks) -> da.Array:
        """The grid that results from adding each chunk's ghost cells to their owners."""
        if self.layout.count == 1:
            return padded.array(self.n)
        plan = _plan(self, outward=False)
        return redistribute(padded.label, "ghosts", plan, [padded], add=True).array(self.n, 0)


def ghosts_for(grid: da.Array, depth: int) -> Ghosts:
    return Ghosts(grid.shape[0], blocks_of(grid).layout, depth)


@lru_cache(maxsize=32)
def _borders(ghosts: Ghosts) -> tuple[PerChunk, Routes, PerChunk]:
    """The regions that each chunk sends, the routes, and where the regions go.

    A chunk's own cells in the middle of its padded array are left out.
    """
    plan, (gx, gy), count = _plan(ghosts, outward=True), ghosts.widths, ghosts.layout.count
    outgoing: list[dict[int, list[Region]]] = [{} for _ in range(count)]
    places: list[list[list[Region]]] = [[] for _ in range(count)]
    messages, routes = [iter(each) for each in plan.places], []
    for source, target, regions in plan.routes:
        pairs = [
            (region, to)
            for region, to in zip(regions, next(messages[target]), strict=True)
            if source != target
            or (to[0].start - region[0].start, to[1].start - region[1].start) != (gx, gy)
        ]
        if pairs:
            outgoing[source][target] = [region for region, _ in pairs]
            places[target].append([to for _, to in pairs])
            routes.append((source, target, target))
    return PerChunk(outgoing), Routes(routes, count), PerChunk(places)


def _copy_borders(outgoing: dict[int, list[Region]], *values: Any) -> dict[int, Any]:
    return {
        target: [[array[region].copy() for region in regions] for array in flatten(*values)]
        for target, regions in outgoing.items()
    }


def _border(target: int, borders: dict[int, Any]) -> Any:
    return borders[target]


def _surround(
    ghosts: Ghosts, messages: list[Any], places: list[list[Region]], _borders: Any, *values: Any
) -> tuple[np.ndarray, ...]:
    (gx, gy), arrays = ghosts.widths, []
    for array in flatten(*values):
        if gy or (padded := margins.widened(array, gx, gx)) is None:
            nx, ny, nz = array.shape
            padded = np.empty((nx + 2 * gx, ny + 2 * gy, nz), array.dtype)
            copy_into(ghosts.interior(padded), array)
        arrays.append(padded)
    place(arrays, messages, places)
    return tuple(arrays)


@lru_cache(maxsize=32)
def _plan(ghosts: Ghosts, outward: bool) -> Plan:
    n, turns = ghosts.n, ghosts.depth // ghosts.n + 1

    def periodic(source: Span, target: Span) -> list[tuple[slice, slice]]:
        return [
            part
            for shift in range(-turns * n, turns * n + 1, n)
            for part in shifted(source, target, shift)
        ]

    plain, padded = ghosts.layout.real(n), ghosts.boxes()
    sources, targets = (plain, padded) if outward else (padded, plain)
    return make_plan(sources, targets, [periodic] * 3)
