"""Count the particles that cross the light cone in one step, in every copy of the box.

A particle crosses if it is inside the cone at the step's start, and not at its end. Positions are
cut to whole numbers whose squares add up exactly in float64, so that one step's end and the next
one's start always agree: nothing is counted twice or lost. At each step's start a particle is put
into every copy's cube, so in a shuffled copy one that has left by a wall comes back at the other.

Blocks of particles are sorted into tiles of the box, and a tile is followed only into the copies
in which the cone passes through it. So the work goes as the crossings.
"""

from collections.abc import Sequence
from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.atomic import increase
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import prefetch
from dasknu.physics.lightcone.copies import Copies, Tiling
from dasknu.physics.lightcone.lenses import NO_LENSES, Lenses
from dasknu.physics.lightcone.pixels import pixel_of

_BLOCK = 2**15 + 16
"""Particles that are sorted together, within the cache."""

_BATCH = 264
_QUEUE = 2 * _BATCH

_EXACT_BITS = 25
"""Three squares of numbers this long add up exactly."""

_MOST_TILE_BITS, _LEAST_PER_TILE = 4, 64


class Sweep(NamedTuple):
    """One step of the light cone. Lengths are fractions of the box."""

    far: float
    """The cone's radius at the step's start."""
    near: float
    """And at its end."""
    bend: float
    """After a share t of the step's time, a particle has gone t + bend t (1 − t) of its way."""
    depth: float
    """Crossings beyond it are dropped."""
    width: float
    """Of a shell."""
    first: int
    stop: int
    """The shells from `first` up to this one hold all of the step's crossings."""
    nside: int


def count_crossings(
    starts: Sequence[np.ndarray],
    ends: Sequence[np.ndarray],
    tiling: Tiling,
    sweep: Sweep,
    dtype: Any = np.uint32,
    lenses: Lenses = NO_LENSES,
) -> tuple[np.ndarray, np.ndarray]:
    """Of particles that move between uint32 positions: their counts over (shell, pixel), and their
    sums as `lenses` over (slab, pixel, 2)."""
    maps, count = np.zeros((sweep.stop - sweep.first, 12 * sweep.nside**2), dtype), len(starts[0])
    # The same for every step: it depends only on the whole cone.
    bits = _EXACT_BITS - ceil(log2(sweep.depth + 1))
    lengths = {name: getattr(sweep, name) * 2.0**bits for name in ("far", "near", "depth", "width")}
    # Tiles half as wide as the step is deep, unless too few particles would share one.
    wanted = ceil(log2(2 / max(sweep.far - sweep.near, 2.0**-_MOST_TILE_BITS)))
    tile_bits = int(np.clip(min(wanted, log2(1 + count / _LEAST_PER_TILE) / 3), 0, _MOST_TILE_BITS))
    origin, scaled = tiling.origin, (sweep._replace(**lengths), lenses.stretched(2.0**bits))
    sums = threads.zeros((len(lenses.planes), maps.shape[1], 2), np.int64)
    # No path is as long as the box.
    copies = tiling.between(sweep.near - 1, min(sweep.far, sweep.depth + 1))

    def block(index: int) -> None:
        rows = slice(index * _BLOCK, (index + 1) * _BLOCK)
        paths, tiles = np.empty(6 * _BLOCK, np.int32), np.zeros(8**tile_bits + 2, np.int32)
        ranks, columns = np.empty(_BLOCK, np.int32), [each[rows] for each in (*starts, *ends)]
        _rank(ranks, tiles, *columns[:3], origin, tile_bits)
        for axis in range(3):
            _arrange(paths[axis * _BLOCK :], ranks, *columns[axis::3], origin[axis], 32 - bits)
        scratch = np.empty(4 * _BATCH), np.empty(6 * _QUEUE), np.empty((3, 5)), np.empty((3, 4))
        flat = maps.reshape(-1), sums.reshape(-1)
        _follow(*flat, paths, tiles, copies, 2.0**bits, *scaled, *scratch)

    threads.each(block, -(-count // _BLOCK))
    return maps, sums


@kernel
def _rank(
    ranks: np.ndarray,
    tiles: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    origin: np.ndarray,
    bits: int,
) -> None:
    """Each particle's place in the order of the tiles. Tile t is left as `tiles[t : t + 2]`."""
    ox, oy, oz = origin[0], origin[1], origin[2]
    for p in range(len(x)):
        i = np.int64(np.uint32(x[p] - ox)) >> (32 - bits)
        j = np.int64(np.uint32(y[p] - oy)) >> (32 - bits)
        k = np.int64(np.uint32(z[p] - oz)) >> (32 - bits)
        ranks[p] = (((i << bits) + j) << bits) + k
    for p in range(len(x)):
        tiles[np.uint32(ranks[p] + 2)] += 1
    for t in range(2, len(tiles)):
        tiles[t] += tiles[t - 1]
    for p in range(len(x)):
        tile = np.uint32(ranks[p] + 1)
        ranks[p] = tiles[tile]
        tiles[tile] += 1


@kernel
def _arrange(
    paths: np.ndarray, ranks: np.ndarray, start: np.ndarray, end: np.ndarray, origin: int, cut: int
) -> None:
    """One axis of the paths, from the observer. An end may lie past a wall of the box."""
    for p in range(len(start)):
        here, place = np.int64(np.uint32(start[p] - origin)), np.uint32(ranks[p])
        paths[place] = here >> cut
        paths[place + np.uint32(3 * _BLOCK)] = (here + np.int32(end[p] - start[p])) >> cut


@inline
def _squares(low: float, high: float) -> tuple[float, float]:
    """Of the least and the greatest distance from 0 to a range."""
    return max(low, -high, 0.0) ** 2, max(-low, high) ** 2


@inline
def _is_reached(
    bounds: np.ndarray, squares: np.ndarray, copies: Copies, c: int, side: float, sweep: Sweep
) -> bool:
    """Whether the cone passes through a tile in copy `c`, whose walls may cut the tile apart."""
    for axis in range(3):
        low, high, first, last = bounds[axis, 0], bounds[axis, 1], bounds[axis, 2], bounds[axis, 3]
        wall, move = copies.walls[c, axis] * side, bounds[axis, 4]
        offset = (copies.centres[c, axis] - 0.5) * side - wall
        above = _squares(max(low, wall - move) + offset, high + offset)
        below = _squares(low + offset + side, min(high, wall + move) + offset + side)
        squares[axis, 0], squares[axis, 1] = above if last >= wall else below
        squares[axis, 2], squares[axis, 3] = below if first < wall else above
    outer, inner, is_reached = min(sweep.far, sweep.depth) ** 2 + 1, sweep.near**2 - 1, False
    for piece in range(8):
        i, j, k = piece << 1 & 2, piece & 2, piece >> 1 & 2
        least = squares[0, i] + squares[1, j] + squares[2, k]
        most = squares[0, i + 1] + squares[1, j + 1] + squares[2, k + 1]
        is_reached |= (least <= outer) & (most >= inner)
    return is_reached


@kernel
def _bound(bounds: np.ndarray, paths: np.ndarray, count: int) -> None:
    """For each axis: the range of the paths, that of their starts, and the longest move."""
    for axis in range(3):
        start, end = paths[axis * _BLOCK :], paths[(3 + axis) * _BLOCK :]
        low = high = first = last = start[0]
        move = np.int32(0)
        for p in range(count):
            first, last = min(first, start[p]), max(last, start[p])
            low, high = min(low, end[p]), max(high, end[p])
            move = max(move, np.int32(abs(end[p] - start[p])))
        bounds[axis, 0], bounds[axis, 1] = min(low, first), max(high, last)
        bounds[axis, 2], bounds[axis, 3], bounds[axis, 4] = first, last, move


@kernel
def _follow(
    maps: np.ndarray,
    sums: np.ndarray,
    paths: np.ndarray,
    tiles: np.ndarray,
    copies: Copies,
    side: float,
    sweep: Sweep,
    lenses: Lenses,
    points: np.ndarray,
    queue: np.ndarray,
    bounds: np.ndarray,
    squares: np.ndarray,
) -> None:
    waiting = 0
    for tile in range(len(tiles) - 2):
        first, stop = tiles[tile], tiles[tile + 1]
        if first == stop:
            continue
        _bound(bounds, paths[first:], stop - first)
        for c in range(len(copies.numbers)):
            if not _is_reached(bounds, squares, copies, c, side, sweep):
                continue
            for p in range(first, stop, _BATCH):
                count = min(_BATCH, stop - p)
                _meet(points, paths[p:], count, copies.centres[c], copies.walls[c], side, sweep)
                waiting = _enqueue(queue, waiting, points, count, copies.axes[c], copies.signs[c])
                if waiting >= _BATCH:
                    _tally(maps, sums, queue, waiting, sweep, lenses)
                    waiting = 0
    _tally(maps, sums, queue, waiting, sweep, lenses)


@kernel
def _meet(
    points: np.ndarray,
    paths: np.ndarray,
    count: int,
    centre: np.ndarray,
    walls: np.ndarray,
    side: float,
    sweep: Sweep,
) -> None:
    """Where each path of one copy meets the cone, and in a fourth row whether it does."""
    far, near, bend = sweep.far, sweep.near, sweep.bend
    wx, wy, wz = walls[0] * side, walls[1] * side, walls[2] * side
    ox, oy = (centre[0] - 0.5) * side - wx, (centre[1] - 0.5) * side - wy
    oz = (centre[2] - 0.5) * side - wz
    for p in range(count):
        dx = ox + (side if paths[p] < wx else 0.0)
        dy = oy + (side if paths[_BLOCK + p] < wy else 0.0)
        dz = oz + (side if paths[2 * _BLOCK + p] < wz else 0.0)
        x0, y0, z0 = paths[p] + dx, paths[_BLOCK + p] + dy, paths[2 * _BLOCK + p] + dz
        x1, y1 = paths[3 * _BLOCK + p] + dx, paths[4 * _BLOCK + p] + dy
        z1 = paths[5 * _BLOCK + p] + dz
        before, after = x0 * x0 + y0 * y0 + z0 * z0, x1 * x1 + y1 * y1 + z1 * z1
        # Matter is so much slower than light that its distance is as good as linear in time.
        ahead = np.float32(far) - np.sqrt(np.float32(before))
        behind = np.sqrt(np.float32(after)) - np.float32(near)
        t = ahead / max(ahead + behind, np.float32(1))
        way = t + bend * t * (1 - t)
        x, y, z = x0 + way * (x1 - x0), y0 + way * (y1 - y0), z0 + way * (z1 - z0)
        points[p], points[_BATCH + p], points[2 * _BATCH + p] = x, y, z
        is_crossing = (before < far * far) & (after >= near * near)
        points[3 * _BATCH + p] = is_crossing & (x * x + y * y + z * z < sweep.depth**2)


@inline
def _enqueue(
    queue: np.ndarray,
    waiting: int,
    points: np.ndarray,
    count: int,
    axes: np.ndarray,
    signs: np.ndarray,
) -> int:
    """The points that cross, turned to the sky's axes."""
    rows = axes[0] * _QUEUE, axes[1] * _QUEUE, axes[2] * _QUEUE
    factors = float(signs[0]), float(signs[1]), float(signs[2])
    for p in range(count):
        for axis in range(3):
            queue[np.uint64(rows[axis] + waiting)] = factors[axis] * points[axis * _BATCH + p]
        waiting += int(points[3 * _BATCH + p])
    return waiting


@kernel
def _tally(
    maps: np.ndarray, sums: np.ndarray, queue: np.ndarray, count: int, sweep: Sweep, lenses: Lenses
) -> None:
    nside, last = float(sweep.nside), float(sweep.stop - sweep.first - 1)
    for p in range(count):
        x, y, z = queue[p], queue[_QUEUE + p], queue[2 * _QUEUE + p]
        radius = max(np.sqrt(x * x + y * y + z * z), 1e-30)
        shell = min(max(np.floor(radius / sweep.width) - sweep.first, 0.0), last)
        pixel = pixel_of(nside, x, y, z / radius)
        queue[3 * _QUEUE + p] = shell * 12 * nside * nside + pixel
        queue[4 * _QUEUE + p], queue[5 * _QUEUE + p] = pixel, radius
    for p in range(count):
        prefetch(maps, int(queue[3 * _QUEUE + p]))
    if len(sums):
        _weigh(sums, queue, count, 12 * nside * nside, lenses)
    for p in range(count):
        increase(maps, int(queue[3 * _QUEUE + p]), 1)


@kernel
def _weigh(sums: np.ndarray, queue: np.ndarray, count: int, pixels: float, lenses: Lenses) -> None:
    """The queue's last two rows have the pixels and the radii. Its first two are free."""
    planes, farthest = lenses.planes, lenses.planes[-1]
    for index in range(len(planes) - 1):
        for p in range(count):
            queue[4 * _QUEUE + p] += pixels if queue[5 * _QUEUE + p] >= planes[index] else 0.0
    for p in range(count):
        prefetch(sums, 2 * int(queue[4 * _QUEUE + p]))
    for p in range(count):
        radius = queue[5 * _QUEUE + p]
        t, weight = (radius - lenses.middle) / lenses.half, 0.0
        for coefficient in lenses.series:
            weight = weight * t + coefficient
        weight = weight if radius < farthest else 0.0
        queue[p] = np.rint(weight * lenses.depth / max(radius, lenses.nearest))
        queue[_QUEUE + p] = np.rint(weight)
    for p in range(count):
        place = 2 * int(queue[4 * _QUEUE + p])
        increase(sums, place, int(queue[p]))
        increase(sums, place + 1, int(queue[_QUEUE + p]))
