"""The sum of a `Law` over all pairs within its reach.

Each group of targets is one vector, and takes the particles of the groups near it one by one. A
pair's two forces are opposite, and no sum depends on the number of threads.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dasknu.parallel.chunks.lending import Region, is_within
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import aligned_zeros, copy, distances, full, maximum, store
from dasknu.parallel.kernels.stencils import wrap
from dasknu.physics.gravity.pairs.groups import SIZE, Groups, grouped
from dasknu.physics.gravity.pairs.law import Law
from dasknu.physics.gravity.pairs.pulls import LISTED, SCRATCH, Terms, add_close, add_far

_LEAST, _DEALS = 8, 32
"""Batches of at least so many groups are dealt out to the parts, up to so many times each. That
splits a halo among them, and the groups of a batch find their neighbours in the cache."""


class Sums(NamedTuple):
    forces: np.ndarray
    """Over (target, 4). Without `caps`, the last is the sum of the others' pulls, with no limit."""
    pairs: np.ndarray
    """Those evaluated for each group."""
    targets: np.ndarray
    """In each group."""
    centres: np.ndarray
    """The groups' x and y."""


def summed(
    positions: Sequence[np.ndarray], region: Region, law: Law, caps: np.ndarray | None = None
) -> Sums:
    """On those of `positions` that lie in `region`. The others' rows hold anything.

    With float32 `caps`, the greater of its particles' two is a pair's `Terms.most`.
    """
    groups, others = grouped(positions if caps is None else [*positions, caps], region, law.reach)
    count, forces = groups.cells.shape[1], np.empty((len(positions[0]), 4), np.float32)
    pairs, targets = np.empty(count, np.int64), np.empty(count, np.uint8)
    parts = min(threads.equal_parts(), count // (2 * _LEAST) + 1)
    shares = parts, max(count // (parts * _DEALS), _LEAST)
    settings = others[0].view(np.float32) if others else None, Terms.of(law)
    (x0, x1), (y0, y1) = region
    options = law.is_refined or None, tuple(map(int, (x0, y0, x1 - x0, y1 - y0)))

    def part(index: int) -> None:
        scratch = (
            np.empty((9, 4), np.int64),
            np.empty(groups.longest + SIZE, np.float32),
            np.empty((2, 9 * groups.longest + 1), np.uint32),
            np.empty(3 * SIZE, np.uint32),
            np.empty((4, LISTED + SIZE), np.uint32),
            aligned_zeros(5 * SIZE),
            aligned_zeros(SCRATCH),
        )
        _sum(index, *shares, forces, pairs, targets, groups, *settings, *options, *scratch)

    threads.each(part, parts)
    return Sums(forces, pairs, targets, groups.bounds[:2, :count])


@inline
def _first_from(values: np.ndarray, low: int, high: int, wanted: int) -> int:
    """The first index in a range of rising `values` with at least `wanted`, or its end."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < wanted else (low, middle)
    return low


@inline
def _enter(near: np.ndarray, groups: Groups, column: int, lowest: int) -> int:
    """List the columns around one, each with its first group, the range in reach, and its end."""
    (nx, ny, _), count = groups.shape, 0
    i, j = column // ny, column % ny
    for di in range(-1, min(nx, 3) - 1):
        for dj in range(-1, min(ny, 3) - 1):
            other = wrap(i + di, nx) * ny + wrap(j + dj, ny)
            first, end = groups.columns[other], groups.columns[other + 1]
            low = _first_from(groups.cells[1], first, end, lowest - 1) if lowest > 1 else first
            near[count, 0], near[count, 1], near[count, 2], near[count, 3] = first, low, low, end
            count += first < end
    return count


@inline
def _advance(column: np.ndarray, groups: Groups, target: int) -> tuple[int, int, int, int]:
    """Move a listed column's range up to the cells around those of the group `target`."""
    (lows, highs), low, end = (groups.cells[0], groups.cells[1]), column[1], column[3]
    while low < end and highs[low] < lows[target] - 1:
        low += 1
    high = max(column[2], low)
    while high < end and lows[high] <= highs[target] + 1:
        high += 1
    column[1], column[2] = low, high
    return column[0], low, high, end


@inline
def _sift(
    lists: np.ndarray,
    counts: tuple[int, int],
    gaps: np.ndarray,
    bounds: np.ndarray,
    target: int,
    span: tuple[int, int],
    limits: tuple[float, float],
) -> tuple[int, int]:
    """Add the groups in reach to two lists: those beyond the softening, and those within it."""
    (far, close), low, count = counts, np.uint64(span[0]), np.uint64(span[1] - span[0])
    for first in range(np.uint64(0), count, SIZE):
        square = full(0, SIZE)
        for axis in range(3):
            apart = distances(bounds[axis], low + first, bounds[axis, target], SIZE)
            sizes = distances(bounds[3 + axis], low + first, 0, SIZE) - np.float32(
                bounds[3 + axis, target]
            )
            gap = maximum(maximum(apart, 0 - apart) + sizes, 0)
            square += gap * gap
        store(gaps, first, square)
    for index in range(count):
        lists[0, np.uint64(far)] = lists[1, np.uint64(close)] = low + index
        is_close = gaps[index] < limits[1]
        far, close = far + ((gaps[index] < limits[0]) & ~is_close), close + is_close
    return far, close


@inline
def _list(
    sources: np.ndarray, others: np.ndarray, done: int, groups: Groups, caps: np.ndarray | None
) -> tuple[int, int]:
    """Copy the particles of more groups. Returns how many groups are done, and the particles."""
    count, row = 0, sources.shape[1]
    while done < len(others) and count < LISTED:
        other = others[np.uint64(done)]
        first = groups.firsts[other]
        for axis in range(3):
            copy(sources, axis * row + count, groups.positions[axis], first)
        if caps is not None:
            copy(sources, 3 * row + count, caps, first)
        count, done = count + groups.firsts[other + np.uint32(1)] - first, done + 1
    return done, count


@kernel
def _sum(
    part: int,
    parts: int,
    size: int,
    forces: np.ndarray,
    pairs: np.ndarray,
    targets: np.ndarray,
    groups: Groups,
    caps: np.ndarray | None,
    terms: Terms,
    refined: bool | None,
    region: tuple[int, ...],
    near: np.ndarray,
    gaps: np.ndarray,
    lists: np.ndarray,
    places: np.ndarray,
    sources: np.ndarray,
    lanes: np.ndarray,
    staged: np.ndarray,
) -> None:
    lows, highs, top = groups.cells[0], groups.cells[1], groups.shape[2] - 1
    column, columns, last = 0, 0, -2
    limits = terms.reach_squared, terms.softened_squared
    for batch in range(part * size, len(pairs), parts * size):
        for target in range(batch, min(batch + size, len(pairs))):
            first, own = groups.firsts[target], 0
            rows = groups.rows[first : groups.firsts[target + 1]]
            x, y = groups.positions[0][first:], groups.positions[1][first:]
            for lane in range(len(rows)):
                own += is_within(x[lane], y[lane], region)
            pairs[target], targets[target] = 0, own
            if not own:
                continue
            if target != last + 1 or groups.columns[column + 1] <= target:
                column = _first_from(groups.columns, column, len(groups.columns), target + 1) - 1
                columns = _enter(near, groups, column, lows[target])
            last = target
            for axis in range(4):
                store(lanes, axis * SIZE, full(0, SIZE))
            for axis in range(3):
                copy(places, axis * SIZE, groups.positions[axis], first)
            if caps is not None:
                for lane in range(len(rows)):
                    lanes[4 * SIZE + lane] = caps[first + lane]

            counts = 0, 0
            for index in range(columns):
                begin, low, high, end = _advance(near[index], groups, target)
                counts = _sift(lists, counts, gaps, groups.bounds, target, (low, high), limits)
                # The column's other end is near too, across the box's wall.
                if lows[target] == 0:
                    span = _first_from(highs, high, end, top), end
                    counts = _sift(lists, counts, gaps, groups.bounds, target, span, limits)
                if highs[target] == top:
                    span = begin, _first_from(lows, begin, low, 1)
                    counts = _sift(lists, counts, gaps, groups.bounds, target, span, limits)
            for kind in range(2):
                done = 0
                while done < counts[kind]:
                    done, count = _list(sources, lists[kind, : counts[kind]], done, groups, caps)
                    if kind:
                        add_close(lanes, places, sources, count, caps, terms, refined, staged)
                    else:
                        add_far(lanes, places, sources, count, caps, terms, refined)
                    pairs[target] += count * own
            for lane, row in enumerate(rows):
                for axis in range(3):
                    forces[row, axis] = lanes[axis * SIZE + lane] * 2.0**64
                # A particle's pull on itself is the central one.
                forces[row, 3] = (lanes[3 * SIZE + lane] - terms.central) * 2.0**96
