"""All cold particles around the haloes' centres: spherical masses, and counts in shells.

Let R(k) be the radius at which k particles make a given overdensity. Each chunk counts its
particles by the least k whose R(k) holds them. These counts add up over chunks, and show exactly
where the mean density crosses the threshold, with nothing sorted.
"""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks
from dasknu.parallel.chunks.partitions import Columns, cell_of
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.haloes.bins import SHELLS
from dasknu.physics.haloes.domain import Domain, starts_of, taken
from dasknu.physics.haloes.friends import offset

START = 10
"""The search for a crossing begins at the radius of so many particles."""

_CELL = 1.5
"""In particle spacings."""

_OPEN = -1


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


def radius_of(particles: np.ndarray, overdensity: float, count: int) -> np.ndarray:
    """In boxes, at which so many of all `count` particles make this overdensity."""
    return np.cbrt(particles / (4 / 3 * pi * overdensity * count))


def enclosed(
    domain: Domain, groups: Blocks, cells: Blocks, overdensities: Sequence[float], count: int
) -> Blocks:
    """Held, over (halo, overdensity): the particles in the sphere whose mean density is that.

    The sphere is the first such outwards from that of `START` particles, or else inwards.
    """
    found, reach = domain.hold(_unknown, groups, len(overdensities)), 1.5
    while any(domain.gather(_any_open, found)):
        spheres = domain.hold(_open_spheres, groups, found, reach, overdensities, count)
        factors = 4 / 3 * pi * count * np.array(overdensities, np.float64)
        counts = domain.around(spheres, _by_crossing, cells, factors)
        found, reach = domain.hold(_closed, found, spheres, counts), 6 * reach
    return found


def in_shells(spheres: Columns, cells: Cells) -> np.ndarray:
    """The particles between the `SHELLS` of each sphere, whose radius is the last."""
    return _tallied(spheres, cells, np.empty(0), np.log(SHELLS[2] / SHELLS[1]))


def _unknown(groups: Columns, overdensities: int) -> np.ndarray:
    return np.full((len(groups["id"]), overdensities), _OPEN)


def _any_open(found: np.ndarray) -> bool:
    return bool((found == _OPEN).any())


def _open_spheres(
    groups: Columns, found: np.ndarray, reach: float, overdensities: Sequence[float], count: int
) -> Columns:
    rows = np.flatnonzero((found == _OPEN).any(axis=1))
    most = np.minimum(reach * groups["n_particles"][rows], 2 * count).astype(np.int64) + START
    spheres = taken({axis: groups[axis] for axis in POSITION}, rows)
    radius = radius_of(most + 1, min(overdensities), count)
    return spheres | {"halo": rows, "radius": radius, "width": (most + 1) * len(overdensities)}


def _by_crossing(spheres: Columns, cells: Cells, factors: np.ndarray) -> np.ndarray:
    return _tallied(spheres, cells, factors, 0.0)


def _tallied(spheres: Columns, cells: Cells, factors: np.ndarray, step: float) -> np.ndarray:
    starts = starts_of(spheres["width"])
    counts = np.zeros(starts[-1], np.float32 if step == 0 else np.float64)
    columns = [spheres[name] for name in (*POSITION, "radius")]
    # Spheres differ widely in cost, so threads take small parts in turn.
    parts = threads.split(len(starts) - 1, 1 if threads.count() == 1 else 16 * threads.count())
    threads.each(
        lambda part: _tally(*parts[part], counts, starts, *columns, cells, factors, step),
        len(parts),
    )
    return counts


def _closed(found: np.ndarray, spheres: Columns, counts: np.ndarray) -> np.ndarray:
    found = found.copy()
    _cross(found, spheres["halo"], starts_of(spheres["width"]), counts)
    return found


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
def _tally(
    start: int,
    stop: int,
    counts: np.ndarray,
    starts: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    radii: np.ndarray,
    cells: Cells,
    factors: np.ndarray,
    step: float,
) -> None:
    """Count by k = factor × r³ for each of the `factors`, or in shells of this `step` in ln r."""
    points, weights, n = cells.points, cells.weights, cells.n
    for halo in range(start, stop):
        own, radius = counts[starts[halo] : starts[halo + 1]], radii[halo]
        width = len(own) // max(len(factors), 1)
        (i0, ni), (j0, nj) = _span(x[halo], radius, n), _span(y[halo], radius, n)
        k0, nk = _span(z[halo], radius, n)
        for column in range(ni * nj):
            i = (i0 + column // nj) % n - cells.corner[0]
            j = (j0 + column % nj) % n - cells.corner[1]
            if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1]):
                continue
            row = cells.starts[(i * cells.shape[1] + j) * n :]
            for low, high in (k0, min(k0 + nk, n)), (0, max(k0 + nk - n, 0)):
                for p in range(row[low], row[high]):
                    dx, dy = offset(points[p, 0], x[halo]), offset(points[p, 1], y[halo])
                    dz = offset(points[p, 2], z[halo])
                    square = (float(dx * dx) + float(dy * dy) + float(dz * dz)) * 2.0**-64
                    if square >= radius * radius:
                        continue
                    weight = weights[p] if len(weights) else np.float32(1)
                    if step:
                        inwards = np.log(radius * radius / max(square, 1e-30)) * (0.5 / step)
                        own[max(width - 1 - int(inwards), 0)] += weight
                    for index, factor in enumerate(factors):
                        k = int(np.ceil(factor * square * np.sqrt(square)))
                        if k < width:
                            own[index * width + k] += weight


@kernel
def _cross(found: np.ndarray, haloes: np.ndarray, starts: np.ndarray, counts: np.ndarray) -> None:
    for sphere, halo in enumerate(haloes):
        width = (starts[sphere + 1] - starts[sphere]) // found.shape[1]
        for index in range(found.shape[1]):
            own, inside, last = counts[starts[sphere] + index * width :], 0.0, 0
            for k in range(width):
                inside += own[k]
                last = k if inside >= k else last
                if k >= START and inside <= k:
                    found[halo, index] = k if inside > k - 1 else last
                    break
