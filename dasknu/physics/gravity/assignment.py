"""Kernels between particles and a mesh, by B-spline weights.

A spline's order is the number of points that it spans on each axis: 2 is cloud-in-cell. Mesh
point i lies at i cells from the origin. Particles are taken in batches: a vector loop finds their
points and weights, and a scalar loop touches the mesh.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dasknu.parallel.chunks.layout import Box, shape_of
from dasknu.parallel.kernels import margins, threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import full, prefetch, read_at, store

BATCH = 496
"""An odd number of cache lines, so that a batch's rows do not compete for the same cache sets."""

_MOST_STRIPES = 64
"""The bits in a batch's mask of the stripes that it reaches."""

_ONE, _HALF, _SIXTH = np.float32(1), np.float32(1 / 2), np.float32(1 / 6)

Positions = tuple[np.ndarray, np.ndarray, np.ndarray]


class Patch(NamedTuple):
    """The part of an n³ mesh that one array holds, as the kernels need it."""

    n: int
    shifts: tuple[int, int, int]
    """Added to position × n, to give the first point's index in the array, times 2³²."""
    shape: tuple[int, ...]
    points: tuple[int, ...]
    """0 … order − 1. A tuple's length is known when compiling, so loops over it unroll."""


class Vectors(list[np.ndarray]):
    """A mesh of three-vectors, as flat blocks of whole planes, each with one number to spare.

    No block is larger than a grid's modes, so it fits the memory that those have left.
    """

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Vectors":
        spans = threads.split(shape[0], min(shape[0], 3))
        blocks = [np.empty(3 * (b - a) * shape[1] * shape[2] + 1, np.float32) for a, b in spans]
        for block in blocks:
            block[-1] = 0
        return cls(blocks)

    def addresses(self, shape: tuple[int, ...]) -> np.ndarray:
        """Of the planes. The caller must keep the blocks alive."""
        size = 12 * shape[1] * shape[2]
        return np.concatenate(
            [each.ctypes.data + np.arange(0, each.nbytes - 4, size) for each in self]
        )


def patch_of(n: int, box: Box, order: int, offset: Sequence[float]) -> Patch:
    """The patch for the chunk `box`, ghosts included, with particles moved by `offset` cells."""
    pairs = zip(offset, box, strict=True)
    x, y, z = (round((cells - start - (order - 2) / 2) * 2**32) for cells, (start, _) in pairs)
    return Patch(n, (x, y, z), shape_of(box), tuple(range(order)))


def inverse_window(cell: float, order: int, k: np.ndarray) -> np.ndarray:
    """What undoes the spline's smoothing along one axis. `cell` in Mpc/h, `k` in h/Mpc."""
    # On a finer grid the field is zero beyond its own Nyquist frequency, where this has poles.
    return np.sinc(np.clip(k * cell / (2 * np.pi), -0.5, 0.5)) ** -order


def batch_scratch(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """Space for a batch's mesh indices and their weights, by axis and point."""
    shape = 3 * len(patch.points) * BATCH
    return np.empty(shape, np.int32), np.empty(shape, np.float32)


def deposit(
    patch: Patch,
    positions: Sequence[np.ndarray],
    mass: float,
    weights: np.ndarray | None = None,
    onto: np.ndarray | None = None,
) -> np.ndarray:
    """The mesh of particles of `mass`, each times its float32 weight: a new one, or `onto` itself.

    Each thread owns a stripe of planes and visits the batches that reach it. Every point thus
    adds up its particles in their own order, whatever the number of threads.
    """
    positions = tuple(positions)
    mesh = margins.grid(patch.shape) if onto is None else onto
    planes, batches = patch.shape[0], -(-len(positions[0]) // BATCH)
    stripes, reached = _stripes(planes, min(threads.count(), _MOST_STRIPES), len(patch.points))
    masks = np.empty(batches, np.uint64)
    threads.over(batches, _find_stripes, masks, positions[0], patch, reached)

    def fill(bit: int) -> None:
        start, stop = stripes[bit]
        if onto is None:
            mesh[start:stop] = 0
        mine = np.flatnonzero(masks & np.uint64(1 << bit))
        arrays = (mesh.reshape(-1), positions, weights, np.float32(mass), *batch_scratch(patch))
        _deposit(mine, start, stop, patch, *arrays)

    threads.each(fill, len(stripes))
    return mesh


@lru_cache(maxsize=64)
def _stripes(planes: int, most: int, order: int) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Their planes, and for each plane a bit for each stripe that a spline from there reaches."""
    stripes, reached = threads.split(planes, min(most, planes)), np.zeros(planes, np.uint64)
    for bit, (start, stop) in enumerate(stripes):
        reached[np.arange(start - order + 1, stop) % planes] |= np.uint64(1 << bit)
    return stripes, reached


def read(patch: Patch, positions: Sequence[np.ndarray], vectors: Vectors) -> np.ndarray:
    """At the particles, as the first columns of an (N, 4) array."""
    out, planes = np.empty((len(positions[0]), 4), np.float32), vectors.addresses(patch.shape)

    def batches(start: int, stop: int) -> None:
        _read(start, stop, out, tuple(positions), planes, patch, *batch_scratch(patch))

    threads.over(-(-len(out) // BATCH), batches)
    return out


@inline
def _spline(order: int, m: int, f: Any) -> Any:
    """The weight of point m, for a particle a fraction f past the start of its interval."""
    g = _ONE - f
    if order == 2:
        return f if m else g
    if order == 3:
        return _HALF * g * g if m == 0 else (_HALF + f * g if m == 1 else _HALF * f * f)
    near = f if m & 1 else g
    if m % 3 == 0:
        return _SIXTH * near * near * near
    return np.float32(2 / 3) - near * near * (_ONE - _HALF * near)


@inline
def _share_of_range(value: Any) -> Any:
    """A uint32 over 2³²."""
    return np.float32(np.int32(value >> 1)) * np.float32(2.0**-31)


@kernel
def locate(
    indices: np.ndarray, shares: np.ndarray, positions: Positions, first: int, patch: Patch
) -> int:
    """Fill in the points and weights of the batch that starts at `first`; return its length."""
    order, n = len(patch.points), np.int32(patch.n)
    for axis in range(3):
        batch, shift = positions[axis][first : first + BATCH], patch.shifts[axis]
        size, row = np.float32(patch.shape[axis]), axis * order * BATCH
        index, share, origin = indices[row:], shares[row:], np.float32(shift * 2.0**-32)
        for ahead in range(first + BATCH, first + 2 * BATCH, 16):
            prefetch(positions[axis], ahead)
        for p in range(len(batch)):
            # The fraction is exact in 32 bits. The point then needs only a rough position, so the
            # loop holds no 64-bit number, which would halve its vectors.
            fraction = _share_of_range(np.uint32(batch[p] * n + shift))
            point = np.rint(_share_of_range(batch[p]) * np.float32(n) + origin - fraction)
            point = point + size if point < 0 else point
            for m in range(order):
                point = point - size if point >= size else point
                index[m * BATCH + p] = np.int32(point)
                share[m * BATCH + p] = _spline(order, m, fraction)
                point += _ONE
    return len(batch)


@kernel
def _find_stripes(
    start: int, stop: int, masks: np.ndarray, x: np.ndarray, patch: Patch, reached: np.ndarray
) -> None:
    for index in range(start, stop):
        batch, mask = x[index * BATCH : (index + 1) * BATCH], np.uint64(0)
        # As signed distances from the first particle, so that a batch may straddle the box's wall.
        low = high = np.int32(0)
        for p in range(len(batch)):
            distance = np.int32(batch[p] - batch[0])
            low, high = min(low, distance), max(high, distance)
        ends = np.int64(batch[0]) + low, np.int64(batch[0]) + high
        first, last = (
            (ends[0] * patch.n + patch.shifts[0]) >> 32,
            (ends[1] * patch.n + patch.shifts[0]) >> 32,
        )
        for plane in range(first, last + 1):
            # A chunk's planes are not periodic, and its particles may be a box away from them.
            for image in plane - patch.n, plane, plane + patch.n:
                if 0 <= image < len(reached):
                    mask |= reached[image]
        masks[index] = mask


@kernel
def _deposit(
    batches: np.ndarray,
    start: int,
    stop: int,
    patch: Patch,
    mesh: np.ndarray,
    positions: Positions,
    weights: np.ndarray | None,
    mass: float,
    at: np.ndarray,
    w: np.ndarray,
) -> None:
    order, (_, ny, nz) = len(patch.points), patch.shape
    for batch in batches:
        for p in range(locate(at, w, positions, batch * BATCH, patch)):
            own = mass if weights is None else mass * weights[batch * BATCH + p]
            # Read first: for all that the compiler knows, a write to the mesh could change them.
            z, wz = _along_z(at, p, order), _along_z(w, p, order)
            for a in range(order):
                x = np.int64(at[a * BATCH + p])
                if start <= x < stop:
                    wx = own * w[a * BATCH + p]
                    for b in range(order, 2 * order):
                        row, wxy = (x * ny + at[b * BATCH + p]) * nz, wx * w[b * BATCH + p]
                        for c in range(order):
                            mesh[np.uint64(row + z[c])] += wxy * wz[c]


@inline
def _along_z(values: np.ndarray, p: int, order: int) -> tuple[Any, ...]:
    first, last = 2 * order * BATCH + p, (3 * order - 1) * BATCH + p
    return values[first], values[first + BATCH], values[min(first + 2 * BATCH, last)], values[last]


@kernel
def interpolate(
    out: np.ndarray,
    planes: np.ndarray,
    count: int,
    patch: Patch,
    at: np.ndarray,
    w: np.ndarray,
) -> None:
    """Read `Vectors` by their `planes`' addresses at a located batch, into `out`, four apart."""
    order, nz = len(patch.points), patch.shape[2]
    for p in range(count):
        total = full(0, 4)
        for a in range(order):
            plane, first = full(0, 4), planes[np.uint32(at[a * BATCH + p])]
            for b in range(order, 2 * order):
                row, line = first + 12 * nz * at[b * BATCH + p], full(0, 4)
                for c in range(2 * order, 3 * order):
                    line += w[c * BATCH + p] * read_at(row + 12 * at[c * BATCH + p], 4)
                plane += w[b * BATCH + p] * line
            total += w[a * BATCH + p] * plane
        store(out, 4 * p, total)


@kernel
def _read(
    start: int,
    stop: int,
    out: np.ndarray,
    positions: Positions,
    planes: np.ndarray,
    patch: Patch,
    at: np.ndarray,
    w: np.ndarray,
) -> None:
    for first in range(start * BATCH, stop * BATCH, BATCH):
        interpolate(out[first:], planes, locate(at, w, positions, first, patch), patch, at, w)
