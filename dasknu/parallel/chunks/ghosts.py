"""Ghost cells around the chunks of a periodic grid.

Only a cut axis gets ghosts. Kernels treat whatever array they are given as periodic: on a whole
axis that is the truth, and on a cut one it spoils only ghost cells, which `Ghosts.trim` drops.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, blocks_of, map_chunks
from dasknu.parallel.chunks.layout import Box, Layout, Span
from dasknu.parallel.chunks.redistribute import (
    Plan,
    flatten,
    make_plan,
    redistribute,
    shifted,
)
from dasknu.parallel.kernels.threads import contiguous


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
        """A contiguous array without the ghosts."""
        return contiguous(self.interior(array))

    def fill(self, label: str, grids: Sequence[da.Array]) -> Blocks:
        """For each chunk, a tuple of its part of `grids` with the ghosts filled in."""
        if self.layout.count == 1:
            return map_chunks(label, flatten, *grids)
        return redistribute(label, "ghosts", _plan(self, outward=True), grids)

    def fold(self, padded: Blocks) -> da.Array:
        """The grid that results from adding each chunk's ghost cells to their owners."""
        if self.layout.count == 1:
            return padded.array(self.n)
        plan = _plan(self, outward=False)
        return redistribute(padded.label, "ghosts", plan, [padded], add=True).array(self.n, 0)


def ghosts_for(grid: da.Array, depth: int) -> Ghosts:
    return Ghosts(grid.shape[0], blocks_of(grid).layout, depth)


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
