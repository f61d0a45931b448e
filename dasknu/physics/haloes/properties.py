"""What a group's own members give: its size, id, motion and most bound particle.

Potentials are summed as integers, so that the centre does not depend on the members' order.
"""

from collections.abc import Sequence

import numpy as np

from dasknu.parallel.chunks.partitions import Columns
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.physics.gravity.motion import MOMENTUM, POSITION
from dasknu.physics.haloes.domain import starts_of

SOFTENING = 0.2
"""Plummer's ε for the potential, in linking lengths."""

_DIRECT = 512
"""Up to so many members, every one's potential is summed."""

_DEEPEST = 2**24
"""The potential of a particle at its own place."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def members_of(
    labels: np.ndarray, sizes: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the `chosen` groups, one group after the other, and where each starts."""
    starts = starts_of(sizes[chosen])
    rows = np.empty(starts[-1], np.uint32)
    if len(chosen):
        places = np.full(len(sizes), len(rows), np.uint32)
        places[chosen] = starts[:-1]
        _collect(rows, places, labels)
    return rows, starts


def describe(members: Columns, starts: np.ndarray, length: float) -> Columns:
    """Of the groups that lie between `starts` in `members`: `n_particles`, the least `id`, and the
    centre's x, y, z. With momenta, also their mean px, py, pz and their `dispersion` on one axis.

    `length` is the linking length, in boxes.
    """
    sizes, ids, softening = np.diff(starts), members["id"], SOFTENING * length * 2**32
    positions, centres = [members[axis] for axis in POSITION], np.empty(len(sizes), np.int64)
    large = np.flatnonzero(sizes > _DIRECT)

    def small(start: int, stop: int) -> None:
        scratch = np.empty((3, _DIRECT), np.uint32)
        _small_centres(start, stop, centres, starts, *positions, ids, softening, scratch)

    def narrowed(index: int) -> int:
        own = slice(starts[large[index]], starts[large[index] + 1])
        return own.start + _most_bound([each[own] for each in positions], ids[own], softening)

    threads.over(len(sizes), small)
    centres[large] = threads.each(narrowed, len(large))
    found = {"n_particles": sizes, "id": np.minimum.reduceat(ids[: starts[-1]], starts[:-1])}
    found |= {axis: members[axis][centres] for axis in POSITION}
    if MOMENTUM[0] in members:
        variances = np.zeros(len(sizes))
        for name in MOMENTUM:
            found[name] = np.empty(len(sizes), np.float32)
            threads.over(len(sizes), _moments, found[name], variances, starts, members[name])
        found["dispersion"] = np.sqrt(variances / 3).astype(np.float32)
    return found


def _most_bound(positions: Sequence[np.ndarray], ids: np.ndarray, softening: float) -> int:
    """Of a large group, at a cost of n log n.

    Each round keeps the deepest quarter of the candidates, in the potential of a sample that is
    four times the last. The few that remain get the potential of all members.
    """
    count, sample, points = len(ids), _DIRECT // 2, np.stack(positions)
    lots = (ids.astype(np.uint64) + points[0]) * _GOLDEN / 2.0**64
    candidates = np.arange(count)

    def depths(sources: np.ndarray, softening: float) -> np.ndarray:
        found = np.empty(len(candidates), np.int64)
        _depths(found, points.take(candidates, 1), sources, softening)
        return found

    while 2 * sample < count:
        is_drawn = lots < sample / count
        sources, is_own = points.compress(is_drawn, 1), is_drawn[candidates]
        others = depths(sources, softening * (count / sample) ** (1 / 3)) - _DEEPEST * is_own
        means = others / np.maximum(sources.shape[1] - is_own, 1) + 1e-6 * lots[candidates]
        kept = len(candidates) // 4
        candidates, sample = candidates[np.argpartition(-means, kept)[:kept]], 4 * sample
    return candidates[np.lexsort((ids[candidates], -depths(points, softening)))[0]]


@kernel
def _collect(rows: np.ndarray, places: np.ndarray, labels: np.ndarray) -> None:
    for row, label in enumerate(labels):
        if places[label] < len(rows):
            rows[places[label]] = row
            places[label] += 1


@inline
def _depth(x: int, y: int, z: int, sources: np.ndarray, count: int, softening: float) -> int:
    total, scale = 0, np.float32(1 / softening)
    for q in range(count):
        dx = np.float32(np.int32(sources[0, q] - x)) * scale
        dy = np.float32(np.int32(sources[1, q] - y)) * scale
        dz = np.float32(np.int32(sources[2, q] - z)) * scale
        square = np.float32(1) + dx * dx + dy * dy + dz * dz
        total += np.int32(np.float32(_DEEPEST) / np.sqrt(square))  # type: ignore[assignment]
    return total


@kernel
def _depths(found: np.ndarray, at: np.ndarray, sources: np.ndarray, softening: float) -> None:
    for p in range(len(found)):
        found[p] = _depth(at[0, p], at[1, p], at[2, p], sources, sources.shape[1], softening)


@kernel
def _small_centres(
    start: int,
    stop: int,
    centres: np.ndarray,
    starts: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    ids: np.ndarray,
    softening: float,
    points: np.ndarray,
) -> None:
    for group in range(start, stop):
        first, count, deepest = starts[group], starts[group + 1] - starts[group], -1
        if count > _DIRECT:
            continue
        for p in range(count):
            points[0, p], points[1, p], points[2, p] = x[first + p], y[first + p], z[first + p]
        for p in range(count):
            depth = _depth(points[0, p], points[1, p], points[2, p], points, count, softening)
            if depth > deepest or (depth == deepest and ids[first + p] < ids[centres[group]]):
                centres[group], deepest = first + p, depth


@kernel
def _moments(
    start: int,
    stop: int,
    means: np.ndarray,
    variances: np.ndarray,
    starts: np.ndarray,
    column: np.ndarray,
) -> None:
    """Set each group's mean, and add to its variance."""
    for group in range(start, stop):
        own, total, squares = column[starts[group] : starts[group + 1]], 0.0, 0.0
        for p in range(len(own)):
            total += own[p]
        for p in range(len(own)):
            squares += (own[p] - total / len(own)) ** 2
        means[group] = total / len(own)
        variances[group] += squares / len(own)
