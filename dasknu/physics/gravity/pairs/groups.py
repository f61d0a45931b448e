"""Particles sorted into small compact groups, each of which fills one vector.

They are binned into cells as wide as the force's reach, and each cell is ordered along Morton's
curve. A column of cells along z is then cut into groups, whatever cells those span. In a halo a
group is far smaller than a cell, so its bounding box tells closely which others are in reach.
"""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np

from dasknu.parallel.chunks.lending import Region
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import NATIVE
from dasknu.parallel.kernels.sorting import bits, order_of
from dasknu.parallel.kernels.stencils import wrap
from dasknu.physics.gravity.assignment import Positions

SIZE = NATIVE
"""Particles in a group, but for the last of a column."""

_MORTON = 9
"""Bits of a particle's place within its cell."""

_SLAB_CELLS = 2 ** (32 - _MORTON)
"""The most, so that a place within a slab and a row make one 64-bit number."""

_FEW, _SORTED = 2**10, 2**14
"""Particles in a slab: too few to be worth a call, and as many as sort within the cache."""


class Groups(NamedTuple):
    positions: Positions
    """Sorted, and followed by `SIZE` spare ones."""
    rows: np.ndarray
    """Where each of them came from."""
    firsts: np.ndarray
    """Each group's first particle, and the end of the last."""
    bounds: np.ndarray
    """Over (axis and kind, group): the centres of the bounding boxes, and their half widths.

    `SIZE` spare ones follow.
    """
    cells: np.ndarray
    """Over (2, group): the lowest and the highest cell along z."""
    columns: np.ndarray
    """Each column's first group, and the end of the last."""
    shape: tuple[int, int, int]
    """Of the cells. A periodic axis has as many as z."""
    longest: int
    """The most groups in a column."""


def grouped(
    points: Sequence[np.ndarray], region: Region, reach: float
) -> tuple[Groups, list[np.ndarray]]:
    """Of at least those particles that are within `reach` (of the box's side) of `region`.

    `points` are their x, y and z, and any other columns of 32 bits. Those are returned too,
    sorted as the positions are.
    """
    given, count = tuple(map(bits, points)), len(points[0])
    positions = given[:3]
    per_side, origins, (nx, ny) = _cells(region, reach, count)
    # Slabs of several planes are sorted one by one. Their thickness does not change the order.
    wanted = min(max(count // _SORTED, 2 * threads.count()), count // _FEW + 1)
    thick = min(-(-nx // wanted), _SLAB_CELLS // (ny * per_side))
    slabs, numbers = -(-nx // thick), np.empty(count, np.uint32)
    grid = per_side, *origins, nx, ny
    threads.over_rows(count, _find_slabs, numbers, *positions[:2], grid, thick, slabs)
    rows, starts = order_of(numbers, slabs + 1)
    count = int(starts[slabs])
    del numbers
    x, y, z, *others = ordered = tuple(np.empty(count + SIZE, np.uint32) for _ in given)
    for each in ordered:
        each[count:] = 0
    counts = np.zeros(nx * ny, np.int64)

    def own(slab: int) -> np.ndarray:
        return counts[slab * thick * ny : (slab + 1) * thick * ny]

    def sort(slab: int) -> tuple[int, int]:
        at = slice(starts[slab], starts[slab + 1])
        keys = np.empty(at.stop - at.start, np.uint64)
        _find_keys(keys, rows[at], positions, grid, slab * thick, own(slab))
        keys.sort()
        return _arrange(keys, at.start, rows, ordered, given, own(slab))

    sizes, longest = zip(*threads.each(sort, slabs), strict=True)
    before = np.cumsum([0, *sizes])
    total, columns = int(before[-1]), np.empty(nx * ny + 1, np.int64)
    firsts, cells = np.empty(total + 1, np.int64), np.empty((2, total), np.int32)
    firsts[-1], columns[-1], bounds = count, total, np.empty((6, total + SIZE), np.uint32)
    shape = nx, ny, per_side
    groups = Groups((x, y, z), rows, firsts, bounds, cells, columns, shape, max(longest))
    threads.each(lambda s: _bound(groups, s * thick * ny, own(s), starts[s], before[s]), slabs)
    return groups, others


def _cells(region: Region, reach: float, count: int) -> tuple[int, list[int], list[int]]:
    """The cells along the box's side, and the first and the number that are used along x and y."""
    width, height = ((stop - start) / 2**32 + 4 * reach for start, stop in region)
    # Columns that are mostly empty would leave their groups so.
    sparse = isqrt(int(count / (SIZE * min(width, 1) * min(height, 1))))
    per_side = max(min(int(1 / reach), max(sparse, 3)), 1)
    while True:
        # The cells that the region touches and one more on each side, or else a periodic axis.
        spans = [((a * per_side >> 32) - 1, -(-b * per_side >> 32) + 1) for a, b in region]
        spans = [(a, b) if b - a < per_side else (0, per_side) for a, b in spans]
        if (spans[1][1] - spans[1][0]) * per_side <= _SLAB_CELLS:
            return per_side, [a for a, _ in spans], [b - a for a, b in spans]
        per_side = per_side * 7 // 8


@inline
def _cell(position: int, per_side: int, origin: int) -> int:
    return wrap(((np.int64(position) * per_side) >> 32) - origin, per_side)


@kernel
def _find_slabs(
    start: int,
    stop: int,
    slabs: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    grid: tuple[int, ...],
    thick: int,
    beyond: int,
) -> None:
    """Particles outside the cells get the number `beyond`."""
    per_side, x0, y0, nx, ny = grid
    for p in range(start, stop):
        i, j = _cell(x[p], per_side, x0), _cell(y[p], per_side, y0)
        slabs[p] = np.uint32(i) // np.uint32(thick) if (i < nx) & (j < ny) else np.uint32(beyond)


@inline
def _spread(position: int, per_side: int) -> int:
    """The three leading bits of the place within a cell, three bits apart."""
    eighth = (np.int64(position) * per_side) >> 29
    return (eighth & 1) | (eighth & 2) << 2 | (eighth & 4) << 4  # type: ignore[return-value]


@kernel
def _find_keys(
    keys: np.ndarray,
    rows: np.ndarray,
    positions: Positions,
    grid: tuple[int, ...],
    plane: int,
    counts: np.ndarray,
) -> None:
    """Of a slab from `plane` on, whose columns get their `counts`."""
    per_side, x0, y0, _, ny = grid
    for p in range(len(rows)):
        x, y, z = positions[0][rows[p]], positions[1][rows[p]], positions[2][rows[p]]
        column = (_cell(x, per_side, x0) - plane) * ny + _cell(y, per_side, y0)
        cell = column * per_side + ((np.int64(z) * per_side) >> 32)
        place = _spread(x, per_side) | _spread(y, per_side) << 1 | _spread(z, per_side) << 2
        keys[p] = np.uint64(cell << _MORTON | place) << np.uint64(32) | np.uint64(rows[p])
        counts[column] += 1


@kernel
def _arrange(
    keys: np.ndarray,
    first: int,
    rows: np.ndarray,
    ordered: tuple[np.ndarray, ...],
    given: tuple[np.ndarray, ...],
    counts: np.ndarray,
) -> tuple[int, int]:
    """Returns the slab's number of groups, and the most in a column."""
    for p in range(len(keys)):
        rows[first + p] = row = np.uint32(keys[p])
        for column in range(len(given)):
            ordered[column][first + p] = given[column][row]
    groups = most = 0
    for count in counts:
        groups, most = groups + (count + SIZE - 1) // SIZE, max(most, count)
    return groups, most // SIZE + 1


@kernel
def _bound(groups: Groups, first_column: int, counts: np.ndarray, first: int, group: int) -> None:
    nz = groups.shape[2]
    for column in range(len(counts)):
        groups.columns[first_column + column], end = group, first + counts[column]
        while first < end:
            last = min(first + SIZE, end)
            groups.firsts[group] = first
            for axis in range(3):
                values = groups.positions[axis]
                low = high = np.int64(values[first])
                for p in range(first + 1, last):
                    low, high = min(low, np.int64(values[p])), max(high, np.int64(values[p]))
                groups.bounds[axis, group] = (low + high) >> 1
                groups.bounds[3 + axis, group] = min((high - low + 1) >> 1, 2**31 - 1)
            groups.cells[0, group], groups.cells[1, group] = low * nz >> 32, high * nz >> 32
            first, group = last, group + 1
