"""Friends-of-friends among the particles that one task holds.

Space is cut into cells at least one linking length wide, so friends lie in cells that touch. Only
occupied cells are listed, one plane of them at a time. All particles in an eighth of a cell are
friends, and form a clump. One link joins two clumps, so a dense core costs no more than a void.
Distances are compared as integers, and so do not depend on where a chunk begins.
"""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np

from dasknu.parallel.chunks.partitions import cell_of
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.sorting import counting_sort, permuted

_ROW = 1 << 16
"""A cell's number in its plane is y × this + z."""

_INDEX_BITS = 29
"""A particle's sorting key holds its cell, its eighth of that, and its index in the plane."""

_FEW_PAIRS = 64
"""Two clumps with no more pairs than this are compared point by point, with no bounding box."""


class _Plane(NamedTuple):
    first: int
    """The place of its first particle among all."""
    points: np.ndarray
    """(particles, 3), by cell."""
    ends: np.ndarray
    """For the first particle of a clump, where the clump ends."""
    cells: np.ndarray
    """Their numbers, rising. A row's cell at z = 0 comes again at z = n."""
    spans: np.ndarray
    """(cells, 2): the start and stop of each one's particles."""


def link(positions: Sequence[np.ndarray], length: float) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's group, and each group's size. Friends are at most `length` boxes apart."""
    count, square = len(positions[0]), int((length * 2**32) ** 2)
    n = min(max(2**32 // (isqrt(square) + 1), 1), _ROW - 3)
    has_clumps, limit = n > 3 and 3 * (2**31 / n + 1) ** 2 <= square, np.uint64(square)

    keys = np.empty(count, np.uint32)
    threads.over(count, _find_planes, keys, positions[0], n)
    places, starts = counting_sort(keys, n)
    del keys
    parents = np.arange(count, dtype=np.uint32)
    order = permuted(parents, places)
    del places

    def join(a: _Plane, b: _Plane, rows: Sequence[int]) -> None:
        _join_planes(parents, a, b, np.array(rows), limit, np.empty_like(a.spans))

    def plane(index: int) -> _Plane:
        rows = order[starts[index] : starts[index + 1]]
        keys, unsorted = np.empty(len(rows), np.uint64), np.empty((len(rows), 4), np.uint32)
        _gather(keys, unsorted, rows, *positions, n)
        keys.sort()
        points, ends = np.empty((len(rows), 3), np.uint32), np.empty(len(rows), np.uint32)
        cells, spans = np.empty(2 * len(rows), np.int64), np.empty((2 * len(rows), 2), np.uint32)
        made = _Plane(starts[index], points, ends, cells, spans)
        used = _list_cells(parents, made, rows, keys, unsorted, n, has_clumps, limit)
        made = made._replace(cells=cells[:used], spans=spans[:used])
        join(made, made, (0, 1, 1 - n))
        return made

    def across(left: tuple[int, _Plane], right: tuple[int, _Plane]) -> None:
        if (left[0] + 1) % n == right[0]:
            join(left[1], right[1], (0, 1, -1, 1 - n, n - 1))

    def sweep(part: int) -> tuple[tuple[int, _Plane], ...]:
        """Link a run of planes, which touches no other run's parents, and return its two ends."""
        first = last = (runs[part][0], plane(runs[part][0]))
        for index in runs[part][1:]:
            before, last = last, (index, plane(index))
            across(before, last)
        return first, last

    shares = np.array_split(np.flatnonzero(np.diff(starts)), threads.count())
    runs = [share.tolist() for share in shares if len(share)]
    ends = threads.each(sweep, len(runs))
    for part, (first, _) in enumerate(ends):
        across(ends[part - 1][1], first)

    groups = _number(parents)
    labels = permuted(parents, order)
    sizes = parents[:groups]
    _count(sizes, labels)
    return labels, sizes


@kernel
def _find_planes(start: int, stop: int, keys: np.ndarray, x: np.ndarray, n: int) -> None:
    for p in range(start, stop):
        keys[p] = cell_of(x[p], n)


@kernel
def _gather(
    keys: np.ndarray,
    points: np.ndarray,
    rows: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    n: int,
) -> None:
    for p, row in enumerate(rows):
        points[p, 0], points[p, 1], points[p, 2], points[p, 3] = x[row], y[row], z[row], row
        i, j, k = cell_of(x[row], 2 * n), cell_of(y[row], 2 * n), cell_of(z[row], 2 * n)
        eighth = ((j >> 1) * _ROW + (k >> 1)) << 3 | (i & 1) << 2 | (j & 1) << 1 | k & 1
        keys[p] = eighth << _INDEX_BITS | p


@inline
def _root(parents: np.ndarray, p: int) -> int:
    while parents[p] != p:
        parents[p] = parents[parents[p]]
        p = parents[p]
    return p


@inline
def offset(to: int, origin: int) -> int:
    """From one uint32 coordinate to the nearest image of another."""
    return np.int64(np.int32(to - origin))  # type: ignore[return-value]


@inline
def _touch(
    a: np.ndarray, a0: int, a1: int, b: np.ndarray, b0: int, b1: int, limit: np.uint64
) -> bool:
    """Whether any of one clump's points is a friend of any of the other's."""
    is_large = (a1 - a0) * (b1 - b0) > _FEW_PAIRS
    x0 = x1 = y0 = y1 = z0 = z1 = 0
    for q in range(b0, b1 if is_large else b0):
        x, y, z = offset(b[q, 0], b[b0, 0]), offset(b[q, 1], b[b0, 1]), offset(b[q, 2], b[b0, 2])
        x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
        x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
    for p in range(a0, a1):
        if is_large:
            # Most points are too far from the box around the other clump.
            x, y = offset(a[p, 0], b[b0, 0]), offset(a[p, 1], b[b0, 1])
            z = offset(a[p, 2], b[b0, 2])
            x, y, z = max(x0 - x, x - x1, 0), max(y0 - y, y - y1, 0), max(z0 - z, z - z1, 0)
            if np.uint64(x * x + y * y + z * z) > limit:
                continue
        for q in range(b0, b1):
            x, y, z = offset(a[p, 0], b[q, 0]), offset(a[p, 1], b[q, 1]), offset(a[p, 2], b[q, 2])
            if np.uint64(x * x + y * y + z * z) <= limit:
                return True
    return False


@inline
def _join_clumps(
    parents: np.ndarray, a: _Plane, p: int, b: _Plane, q: int, limit: np.uint64
) -> bool:
    """Whether the clumps that start at `p` and `q` were in two groups, and are now in one."""
    ours, theirs = _root(parents, a.first + p), _root(parents, b.first + q)
    if ours == theirs or not _touch(a.points, p, a.ends[p], b.points, q, b.ends[q], limit):
        return False
    parents[max(ours, theirs)] = min(ours, theirs)
    return True


@kernel
def _list_cells(
    parents: np.ndarray,
    plane: _Plane,
    rows: np.ndarray,
    keys: np.ndarray,
    unsorted: np.ndarray,
    n: int,
    has_clumps: bool,
    limit: np.uint64,
) -> int:
    """Fill in a plane, link within each cell, and return the number of cells."""
    first, points, ends, cells, spans = plane
    clump = 0
    for p in range(len(keys)):
        old = unsorted[keys[p] & np.uint64((1 << _INDEX_BITS) - 1)]
        points[p, 0], points[p, 1], points[p, 2], rows[p] = old[0], old[1], old[2], old[3]
        keys[p] >>= np.uint64(_INDEX_BITS)
        clump = clump if has_clumps and keys[p] == keys[clump] else p
        ends[clump], parents[first + p] = p + 1, first + clump

    used = row_start = start = 0
    while start < len(keys):
        cell, stop, apart = np.int64(keys[start]) >> 3, ends[start], 0
        while stop < len(keys) and np.int64(keys[stop]) >> 3 == cell:
            earlier, apart = start, apart + 1
            while earlier < stop:
                apart -= _join_clumps(parents, plane, earlier, plane, stop, limit)
                earlier = ends[earlier]
            stop = ends[stop]
        if has_clumps and not apart:
            ends[start] = stop
        cells[used], spans[used, 0], spans[used, 1] = cell, start, stop
        used, start = used + 1, stop
        if stop == len(keys) or (np.int64(keys[stop]) >> 3) // _ROW != cell // _ROW:
            if cells[row_start] % _ROW == 0:
                cells[used] = cells[row_start] + n
                spans[used, 0], spans[used, 1] = spans[row_start, 0], spans[row_start, 1]
                used += 1
            row_start = used
    return used


@inline
def _match(found: np.ndarray, ours: np.ndarray, theirs: np.ndarray, shift: int, least: int) -> int:
    """List each of our cells with the first of theirs from `least` to 1 beyond it and `shift`.

    Whether it has one is a matter of chance, so nothing here branches.
    """
    i = np.uint64(np.searchsorted(ours, theirs[0] - shift - 1))
    j = np.uint64(np.searchsorted(theirs, ours[0] + shift - 1))
    count = np.uint64(0)
    while i < np.uint64(len(ours)) and j < np.uint64(len(theirs)):
        gap = theirs[j] - ours[i] - shift
        found[count, 0], found[count, 1] = i, j
        count += np.uint64((gap >= least) & (gap <= 1))
        i, j = i + np.uint64(gap >= least), j + np.uint64(gap < least)
    return int(count)


@kernel
def _join_planes(
    parents: np.ndarray,
    a: _Plane,
    b: _Plane,
    rows: np.ndarray,
    limit: np.uint64,
    matches: np.ndarray,
) -> None:
    """Link each cell of `a` to the three nearest of `b` in each of the `rows` beyond its own."""
    for row in rows:
        least = 1 if a.first == b.first and not row else -1
        for match in range(_match(matches, a.cells, b.cells, row * _ROW, least)):
            i, j = matches[match, 0], matches[match, 1]
            while j < len(b.cells) and b.cells[j] - a.cells[i] - row * _ROW <= 1:
                p = a.spans[i, 0]
                while p < a.spans[i, 1]:
                    q = b.spans[j, 0]
                    while q < b.spans[j, 1]:
                        _join_clumps(parents, a, p, b, q, limit)
                        q = b.ends[q]
                    p = a.ends[p]
                j += 1


@kernel
def _number(parents: np.ndarray) -> int:
    """Replace each parent, which is never after its child, by the number of its group."""
    groups = 0
    for p in range(len(parents)):
        is_root = parents[p] == p
        parents[p] = groups if is_root else parents[parents[p]]
        groups += is_root
    return groups


@kernel
def _count(sizes: np.ndarray, labels: np.ndarray) -> None:
    sizes[:] = 0
    for label in labels:
        sizes[label] += 1
