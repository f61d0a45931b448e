"""Ghost cells around the chunks of a periodic grid.

Only a cut axis gets ghosts. Kernels treat whatever array they are given as periodic: on a whole
axis that is the truth, and on a cut one it spoils only ghost cells, which `Ghosts.trim` drops.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, blocks_of, exchange, map_chunks
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Box, Layout, Span
from dasknu.parallel.chunks.redistribute import Plan, Region, flatten, make_plan, place, shifted
from dasknu.parallel.kernels import margins
from dasknu.parallel.kernels.buffers import writable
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

    def interior(self, array: np.ndarray, inset: int = 0) -> np.ndarray:
        """A view without the ghosts of the first two axes, of an array with that `inset`."""
        gx, gy = max(self.widths[0] - inset, 0), self.widths[1]
        return array[gx : array.shape[0] - gx, gy : array.shape[1] - gy]

    def inset(self, array: np.ndarray, cells: int) -> np.ndarray:
        """A contiguous view without so many of the outermost planes of ghosts, if x has any."""
        return array[cells : len(array) - cells] if self.layout.px > 1 else array

    def trim(self, array: np.ndarray) -> np.ndarray:
        """A contiguous array without the ghosts. A slab keeps their memory for the next `fill`."""
        gx, gy = self.widths
        if gx and not gy and array.flags.c_contiguous:
            return margins.narrowed(array, gx, gx)
        return contiguous(self.interior(array))

    def fill(self, label: str, grids: Sequence[da.Array], depths: Sequence[int] = ()) -> Blocks:
        """For each chunk, a tuple of its part of `grids` with the ghosts filled in.

        Where it can, as on one chunk, the result shares its memory with `grids`. If each grid is
        needed only to one of `depths`, its ghosts beyond that are not sent. A pencil's are zero,
        and a slab's may hold anything.
        """
        if self.layout.count == 1:
            return map_chunks(label, flatten, *grids)
        depths = tuple(depths) or (self.depth,) * len(grids)
        outgoing, routes, places = _borders(self, depths, outward=True)
        # Copies, made before the result exists: its reader may overwrite the chunk.
        borders = map_chunks(label, _copy_borders, outgoing, *grids)
        inbox = exchange("ghosts", _border, routes, borders)
        return map_chunks(label, _surround, self, depths, inbox, places, borders, *grids)

    def fold(self, padded: Blocks) -> da.Array:
        """The grid that results from adding each chunk's ghost cells to their owners.

        It may take the memory of `padded`, which nothing else may read.
        """
        if self.layout.count == 1:
            return padded.array(self.n)
        outgoing, routes, places = _borders(self, (self.depth,), outward=False)
        borders = map_chunks(padded.label, _copy_borders, outgoing, padded)
        inbox = exchange("ghosts", _border, routes, borders)
        return map_chunks(padded.label, _fold, self, inbox, places, borders, padded).array(self.n)


def ghosts_for(grid: da.Array, depth: int) -> Ghosts:
    return Ghosts(grid.shape[0], blocks_of(grid).layout, depth)


_Regions = list[list[Region]]
"""Of one message, for each grid."""


@lru_cache(maxsize=32)
def _borders(
    ghosts: Ghosts, depths: tuple[int, ...], outward: bool
) -> tuple[PerChunk, Routes, PerChunk]:
    """The regions that each chunk sends, the routes, and where the regions go.

    On the padded side, they count from the corner of the array with that grid's depth alone.
    """
    crossing = {depth: _crossing(replace(ghosts, depth=depth), outward) for depth in set(depths)}
    count, routes = ghosts.layout.count, list(crossing[max(depths)])
    outgoing: list[dict[int, _Regions]] = [{} for _ in range(count)]
    places: list[list[_Regions]] = [[] for _ in range(count)]
    for source, target in routes:
        pairs = [crossing[depth].get((source, target), []) for depth in depths]
        outgoing[source][target] = [[region for region, _ in each] for each in pairs]
        places[target].append([[to for _, to in each] for each in pairs])
    return PerChunk(outgoing), Routes(((s, t, t) for s, t in routes), count), PerChunk(places)


def _crossing(ghosts: Ghosts, outward: bool) -> dict[tuple[int, int], list[tuple[Region, Region]]]:
    """By source and target: regions, and where they go. A chunk's own cells are left out."""
    plan, found = _plan(ghosts, outward), {}
    own = tuple(width if outward else -width for width in ghosts.widths)
    messages = [iter(each) for each in plan.places]
    for source, target, regions in plan.routes:
        pairs = [
            (region, to)
            for region, to in zip(regions, next(messages[target]), strict=True)
            if source != target
            or (to[0].start - region[0].start, to[1].start - region[1].start) != own
        ]
        if pairs:
            found[source, target] = pairs
    return found


def _copy_borders(outgoing: dict[int, _Regions], *arrays: np.ndarray) -> dict[int, Any]:
    return {
        target: [
            [array[region].copy() for region in each]
            for array, each in zip(arrays, regions, strict=True)
        ]
        for target, regions in outgoing.items()
    }


def _border(target: int, borders: dict[int, Any]) -> Any:
    return borders[target]


def _surround(
    ghosts: Ghosts,
    depths: tuple[int, ...],
    messages: list[Any],
    places: list[_Regions],
    _borders: Any,
    *arrays: np.ndarray,
) -> tuple[np.ndarray, ...]:
    (gx, gy), results = ghosts.widths, []
    for index, (array, depth) in enumerate(zip(arrays, depths, strict=True)):
        unneeded = replace(ghosts, depth=ghosts.depth - depth)
        if gy or (padded := margins.widened(array, gx, gx)) is None:
            nx, ny, nz = array.shape
            padded = np.empty((nx + 2 * gx, ny + 2 * gy, nz), array.dtype)
            copy_into(ghosts.interior(padded), array)
            # Not in margins, where the result of another `fill` may need them.
            for view, width in zip((padded, padded.swapaxes(0, 1)), unneeded.widths, strict=True):
                view[:width] = view[len(view) - width :] = 0
        _place(unneeded.interior(padded), index, messages, places)
        results.append(padded)
    return tuple(results)


def _fold(
    ghosts: Ghosts, messages: list[Any], places: list[_Regions], _borders: Any, padded: np.ndarray
) -> np.ndarray:
    grid = ghosts.trim(writable(padded))
    _place(grid, 0, messages, places, add=True)
    return grid


def _place(
    array: np.ndarray, index: int, messages: list[Any], places: list[_Regions], add: bool = False
) -> None:
    """Copy or add what the messages hold of the grid with this index."""
    place([array], [[each[index]] for each in messages], [each[index] for each in places], add)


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
