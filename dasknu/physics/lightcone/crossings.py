"""Count the particles that cross the light cone in one step, in every copy of the box.

A particle crosses if it is inside the cone at the step's start, and not at its end. Positions are
cut to whole numbers whose squares add up exactly in float64, so that one step's end and the next
one's start always agree: nothing is counted twice or lost.

Blocks of particles are sorted into tiles of the box, and a tile is followed only into the copies
in which the cone passes through it. So the work goes as the crossings.
"""

from collections.abc import Sequence
from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.atomic import increment
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import prefetch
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
    observer: Sequence[float],
    sweep: Sweep,
    dtype: Any = np.uint32,
) -> np.ndarray:
    """Counts over (shell, pixel), of particles that move between uint32 positions."""
    maps, count = np.zeros((sweep.stop - sweep.first, 12 * sweep.nside**2), dtype), len(starts[0])
    # The same for every step: it depends only on the whole cone.
    bits = _EXACT_BITS - ceil(log2(sweep.depth + 1))
    lengths = {name: getattr(sweep, name) * 2.0**bits for name in ("far", "near", "depth", "width")}
    # Tiles half as wide as the step is deep, unless too few particles would share one.
    wanted = ceil(log2(2 / max(sweep.far - sweep.near, 2.0**-_MOST_TILE_BITS)))
    tile_bits = int(np.clip(min(wanted, log2(1 + count / _LEAST_PER_TILE) / 3), 0, _MOST_TILE_BITS))
    origin = np.array([round(at * 2**32) % 2**32 for at in observer], np.uint32)
    scaled = sweep._replace(**lengths)

    def block(index: int) -> None:
        rows = slice(index * _BLOCK, (index + 1) * _BLOCK)
        paths, tiles = np.empty(6 * _BLOCK, np.int32), np.zeros(8**tile_bits + 2, np.int32)
        ranks, columns = np.empty(_BLOCK, np.int32), [each[rows] for each in (*starts, *ends)]
        _rank(ranks, tiles, *columns[:3], origin, tile_bits)
        for axis in range(3):
            _arrange(paths[axis * _BLOCK :], ranks, *columns[axis::3], origin[axis], 32 - bits)
        scratch = np.empty(4 * _BATCH), np.empty(4 * _QUEUE), np.empty(6)
        _follow(maps.reshape(-1), paths, tiles, 2.0**bits, scaled, *scratch)

    threads.each(block, -(-count // _BLOCK))
    return maps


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
def _squares(bounds: np.ndarray, axis: int, offset: float) -> tuple[float, float]:
    """Of the least and the greatest distance along one axis to a tile's copy."""
    low, high = bounds[axis] + offset, bounds[3 + axis] + offset
    return max(low, -high, 0.0) ** 2, max(-low, high) ** 2


@kernel
def _follow(
    maps: np.ndarray,
    paths: np.ndarray,
    tiles: np.ndarray,
    side: float,
    sweep: Sweep,
    points: np.ndarray,
    queue: np.ndarray,
    bounds: np.ndarray,
) -> None:
    outer, inner = min(sweep.far, sweep.depth) ** 2 + 1, sweep.near**2 - 1
    reach, waiting = int(np.sqrt(outer) / side) + 2, 0
    for tile in range(len(tiles) - 2):
        first, stop = tiles[tile], tiles[tile + 1]
        if first == stop:
            continue
        for axis in range(3):
            start, end = paths[axis * _BLOCK + first :], paths[(3 + axis) * _BLOCK + first :]
            low = high = start[0]
            for p in range(stop - first):
                low, high = min(low, start[p], end[p]), max(high, start[p], end[p])
            bounds[axis], bounds[3 + axis] = low, high
        for i in range(-reach, reach):
            least_x, most_x = _squares(bounds, 0, i * side)
            for j in range(-reach, reach if least_x < outer else -reach):
                least_y, most_y = _squares(bounds, 1, j * side)
                for k in range(-reach, reach if least_x + least_y < outer else -reach):
                    least_z, most_z = _squares(bounds, 2, k * side)
                    if least_x + least_y + least_z > outer or most_x + most_y + most_z < inner:
                        continue
                    for p in range(first, stop, _BATCH):
                        count = min(_BATCH, stop - p)
                        _meet(points, paths[p:], count, i * side, j * side, k * side, sweep)
                        waiting = _enqueue(queue, waiting, points, count)
                        if waiting >= _BATCH:
                            _tally(maps, queue, waiting, sweep)
                            waiting = 0
    _tally(maps, queue, waiting, sweep)


@kernel
def _meet(
    points: np.ndarray, paths: np.ndarray, count: int, dx: float, dy: float, dz: float, sweep: Sweep
) -> None:
    """Where each path of one copy meets the cone, and in a fourth row whether it does."""
    far, near, bend = sweep.far, sweep.near, sweep.bend
    for p in range(count):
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
def _enqueue(queue: np.ndarray, waiting: int, points: np.ndarray, count: int) -> int:
    for p in range(count):
        for axis in range(3):
            queue[np.uint64(axis * _QUEUE + waiting)] = points[axis * _BATCH + p]
        waiting += int(points[3 * _BATCH + p])
    return waiting


@kernel
def _tally(maps: np.ndarray, queue: np.ndarray, count: int, sweep: Sweep) -> None:
    nside, last = float(sweep.nside), float(sweep.stop - sweep.first - 1)
    for p in range(count):
        x, y, z = queue[p], queue[_QUEUE + p], queue[2 * _QUEUE + p]
        radius = max(np.sqrt(x * x + y * y + z * z), 1e-30)
        shell = min(max(np.floor(radius / sweep.width) - sweep.first, 0.0), last)
        queue[3 * _QUEUE + p] = shell * 12 * nside * nside + pixel_of(nside, x, y, z / radius)
    for p in range(count):
        prefetch(maps, int(queue[3 * _QUEUE + p]))
    for p in range(count):
        increment(maps, int(queue[3 * _QUEUE + p]))
