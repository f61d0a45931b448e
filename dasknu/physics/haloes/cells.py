"""A chunk's particles sorted into cells, and the search for those in a sphere."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dasknu.parallel.chunks.partitions import cell_of
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.haloes.friends import offset

_CELL = 1.5
"""In particle spacings."""


class Cells(NamedTuple):
    """A chunk's particles, sorted into a block of the cells of an n³ grid that is whole in z."""

    points: np.ndarray
    weights: np.ndarray
    """Empty if all are 1."""
    starts: np.ndarray
    n: int
    corner: tuple[int, int]
    shape: tuple[int, int]


def cells_of(frame: pd.DataFrame, count: int) -> Cells:
    """Of one partition of `count` particles, which may have a `weight` whose mean is 1."""
    n, positions = max(1, int(count ** (1 / 3) / _CELL)), [frame[a].to_numpy() for a in POSITION]
    low, high = (
        [int(extreme(each)) * n >> 32 if len(frame) else 0 for each in positions[:2]]
        for extreme in (np.min, np.max)
    )
    shape = high[0] - low[0] + 1, high[1] - low[1] + 1
    weights = frame["weight"].to_numpy() if "weight" in frame else np.empty(0, np.float32)
    points = np.empty((len(frame), 3), np.uint32)
    starts = np.zeros(shape[0] * shape[1] * n + 2, np.uint32)
    cells = Cells(points, np.empty_like(weights), starts, n, (low[0], low[1]), shape)
    _sort(cells, *positions, weights)
    return cells


def small_parts(spheres: int) -> list[tuple[int, int]]:
    """Spheres differ widely in cost, so threads take small parts in turn."""
    return threads.split(spheres, 1 if threads.count() == 1 else 16 * threads.count())


@inline
def _cell(cells: Cells, x: int, y: int, z: int) -> int:
    i, j = cell_of(x, cells.n) - cells.corner[0], cell_of(y, cells.n) - cells.corner[1]
    return (i * cells.shape[1] + j) * cells.n + cell_of(z, cells.n)


@kernel
def _sort(cells: Cells, x: np.ndarray, y: np.ndarray, z: np.ndarray, weights: np.ndarray) -> None:
    points, starts = cells.points, cells.starts
    for p in range(len(x)):
        starts[_cell(cells, x[p], y[p], z[p]) + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for p in range(len(x)):
        cell = _cell(cells, x[p], y[p], z[p]) + 1
        place = starts[cell]
        points[place, 0], points[place, 1], points[place, 2] = x[p], y[p], z[p]
        if len(weights):
            cells.weights[place] = weights[p]
        starts[cell] += 1


@inline
def _span(centre: int, radius: float, n: int) -> tuple[int, int]:
    """The first cell that a sphere reaches along an axis, and how many it does."""
    first = int(np.floor((centre / 2**32 - radius) * n - 1e-6))
    return first % n, min(int(np.floor((centre / 2**32 + radius) * n + 1e-6)) - first + 1, n)


@kernel
def search(
    found: np.ndarray, cells: Cells, x: int, y: int, z: int, radius: float, step: float
) -> int:
    """The number of particles within `radius` (boxes) of a point.

    With a `step`, their weights are added to the one column of `found`, in shells of this width in
    ln r that end at `radius`. With none, `found` lists each one's r² and weight, and the list is
    whole if it has a row to spare.
    """
    points, weights, n, count, last = cells.points, cells.weights, cells.n, 0, len(found) - 1
    (i0, ni), (j0, nj), (k0, nk) = _span(x, radius, n), _span(y, radius, n), _span(z, radius, n)
    for column in range(ni * nj):
        i = (i0 + column // nj) % n - cells.corner[0]
        j = (j0 + column % nj) % n - cells.corner[1]
        if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1]):
            continue
        row = cells.starts[(i * cells.shape[1] + j) * n :]
        for low, high in (k0, min(k0 + nk, n)), (0, max(k0 + nk - n, 0)):
            for p in range(row[low], row[high]):
                dx, dy = offset(points[p, 0], x), offset(points[p, 1], y)
                dz = offset(points[p, 2], z)
                square = (float(dx * dx) + float(dy * dy) + float(dz * dz)) * 2.0**-64
                weight = weights[p] if len(weights) else np.float32(1)
                if not step:
                    found[min(count, last), 0], found[min(count, last), 1] = square, weight
                elif square < radius * radius:
                    inwards = np.log(radius * radius / max(square, 1e-30)) * (0.5 / step)
                    found[max(last - int(inwards), 0), 0] += weight
                count += square < radius * radius
    return count
