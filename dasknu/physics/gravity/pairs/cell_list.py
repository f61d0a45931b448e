"""The short-range force of P³M, summed over cell lists.

The mesh gives the force of each particle smeared into a cloud of radius R and density ∝ (1 − x²)²,
where x = r/R. Inside, that force is r (35 − 42x² + 15x⁴)/(8R³); outside it is exactly 1/r². The
sum adds the difference from a softened point, which is negative beyond R and clipped there.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dasknu.parallel.chunks.layout import Box
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import (
    NATIVE,
    any_below,
    full,
    inverse_root,
    load,
    maximum,
    minimum,
    store,
)
from dasknu.parallel.kernels.sorting import counting_sort, permuted
from dasknu.parallel.kernels.stencils import wrap
from dasknu.physics.gravity.assignment import Positions
from dasknu.physics.gravity.pairs.softening import Softening, spline_mass

_LANES = NATIVE
_PARTS_PER_THREAD = 16


def cloud(radius: float, k: np.ndarray) -> np.ndarray:
    """The cloud's Fourier transform."""
    x = k * radius
    exact = 105 * ((15 - 6 * x**2) * np.sin(x) - (15 - x**2) * x * np.cos(x)) / x**7
    return np.where(x < 0.3, 1 - x**2 / 18 + x**4 / 792, exact)


def short_range(
    positions: Sequence[np.ndarray], own: int, box: Box, radius: float, softening: Softening
) -> tuple[np.ndarray, int]:
    """The (own, 3) forces on the first `own` of `positions`, and the pairs that were evaluated.

    The first lie in the chunk `box`, and the rest are the particles within `radius` of it.
    """
    n, per_side = box[2][1], int(1 / radius)
    # The cells that the chunk touches and one more on each side, or else a whole periodic axis.
    spans = [(start * per_side // n - 1, -(-stop * per_side // n) + 1) for start, stop in box]
    origins, shape = zip(
        *((a, b - a) if b - a < per_side else (0, per_side) for a, b in spans), strict=True
    )
    keys = np.empty(len(positions[0]), np.uint32)
    threads.over(len(keys), _find_cells, keys, tuple(positions), per_side, origins, shape)
    places, starts = counting_sort(keys, int(np.prod(shape)))
    ordered = tuple(permuted(column, places) for column in positions)
    rows = permuted(np.arange(len(keys), dtype=places.dtype), places)

    # Equal shares of the pairs, not of the particles: a dense cell is split between threads.
    counts = np.diff(starts).reshape(shape)
    around = counts
    for axis in range(3):
        around = around + np.roll(around, 1, axis) + np.roll(around, -1, axis)
    work = np.concatenate([[0], np.cumsum(counts * around)])
    targets = np.linspace(0, work[-1], _PARTS_PER_THREAD * threads.count() + 1)[1:-1]
    ranges = list(pairwise([0, *np.interp(targets, work, starts).astype(int).tolist(), len(keys)]))

    forces, room = np.empty((own, 3), np.float32), int(around.max()) + 2 * _LANES
    settings = (
        shape,
        np.float32(2.0**-32 / radius),
        *map(np.float32, softening.over(radius).terms),
        radius**-2,
    )

    def part(index: int) -> int:
        scratch = np.empty((3, room), np.float32), np.empty((3, _LANES), np.float32)
        cell = int(np.searchsorted(starts, ranges[index][0], side="right")) - 1
        return _sum(*ranges[index], cell, forces, ordered, rows, starts, *settings, *scratch)

    return forces, sum(threads.each(part, len(ranges)))


@kernel
def _find_cells(
    start: int,
    stop: int,
    keys: np.ndarray,
    positions: Positions,
    per_side: int,
    origins: tuple[int, ...],
    shape: tuple[int, ...],
) -> None:
    for p in range(start, stop):
        key = 0
        for axis in range(3):
            cell = wrap(((np.int64(positions[axis][p]) * per_side) >> 32) - origins[axis], per_side)
            key = key * shape[axis] + min(cell, shape[axis] - 1)
        keys[p] = key


@inline
def _append(
    sources: np.ndarray,
    count: int,
    positions: Positions,
    first: int,
    last: int,
    at: int,
    unit: float,
) -> int:
    """Add a run of particles, in units of R from particle `at`; differences wrap by overflow."""
    for axis in range(3):
        run, out, origin = positions[axis][first:last], sources[axis, count:], positions[axis][at]
        for p in range(len(run)):
            out[p] = np.float32(np.int32(run[p] - origin)) * unit
    return count + last - first


@kernel
def _sum(
    start: int,
    stop: int,
    cell: int,
    forces: np.ndarray,
    positions: Positions,
    rows: np.ndarray,
    starts: np.ndarray,
    shape: tuple[int, ...],
    unit: float,
    floor: float,
    reach: float,
    scale: float,
    sources: np.ndarray,
    lanes: np.ndarray,
) -> int:
    (nx, ny, nz), room, pairs, gathered, count = shape, sources.shape[1], 0, -1, 0
    reach2, per_reach = reach * reach, np.float32(1) / reach
    for target in range(start, stop):
        if rows[target] >= len(forces):
            continue
        while starts[cell + 1] <= target:
            cell += 1
        # Three cells span the box, and then a source's nearest image depends on the target.
        at = starts[cell] if nz > 3 else target
        if cell != gathered or nz <= 3:
            i, j, k, count, gathered = cell // (ny * nz), cell // nz % ny, cell % nz, 0, cell
            for near in range(9):
                row = (wrap(i + near // 3 - 1, nx) * ny + wrap(j + near % 3 - 1, ny)) * nz
                first, last = starts[row + max(k - 1, 0)], starts[row + min(k + 2, nz)]
                count = _append(sources, count, positions, first, last, at, unit)
                if k == 0 or k == nz - 1:
                    beyond = row + nz - 1 - k
                    first, last = starts[beyond], starts[beyond + 1]
                    count = _append(sources, count, positions, first, last, at, unit)
            for axis in range(3):
                store(sources, axis * room + count, full(100, _LANES))

        x = np.float32(np.int32(positions[0][target] - positions[0][at])) * unit
        y = np.float32(np.int32(positions[1][target] - positions[1][at])) * unit
        z = np.float32(np.int32(positions[2][target] - positions[2][at])) * unit
        fx = fy = fz = full(0, _LANES)
        for p in range(0, count, _LANES):
            dx, dy = load(sources, p, _LANES) - x, load(sources, room + p, _LANES) - y
            dz = load(sources, 2 * room + p, _LANES) - z
            square = dx * dx + dy * dy + dz * dz
            inverse = inverse_root(square + floor)
            point = inverse * inverse * inverse
            if any_below(square, reach2):
                u = minimum(square * inverse * per_reach, 1)
                point *= spline_mass(u, maximum(u - 0.5, 0))
            smeared = 35 / 8 + square * (square * (15 / 8) - 42 / 8)
            pull = maximum(point - smeared, 0)
            fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
        for axis, total in enumerate((fx, fy, fz)):
            store(lanes, axis * _LANES, total)
            force = 0.0
            for lane in range(_LANES):
                force += lanes[axis, lane]
            forces[rows[target], axis] = scale * force
        pairs += count
    return pairs
