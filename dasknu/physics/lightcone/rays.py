"""A grid's share of the shells and of κ, read along each pixel's line of sight."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from math import ceil, pi, sqrt
from typing import NamedTuple

import numpy as np

from dasknu.parallel.chunks.layout import Box
from dasknu.parallel.fourier.modes import Modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.physics.gravity.assignment import inverse_window
from dasknu.physics.lightcone.copies import Tiling
from dasknu.physics.lightcone.lenses import Lenses
from dasknu.physics.lightcone.pixels import directions, rings

_FINEST = 1.5
"""Cells. Samples that are closer would find next to nothing more in the grid."""

_PER_SHELL = 4
"""The fewest samples through a shell, unless the grid is too coarse for them."""

_RINGS, _BATCH = 16, 144
"""A thread takes the pixels of so many full rings, in batches that are close on the sky."""

_FEW_COPIES = 8
"""A batch in more copies of the box is not worth testing for whether it misses the chunk."""


class _Samples(NamedTuple):
    """On each line of sight through one shell."""

    radii: np.ndarray
    weights: np.ndarray
    """Over (sample, 3): in the shell's mean, and in the two sums of the lenses."""
    slabs: np.ndarray


class Rays(NamedTuple):
    """Lengths are in cells of the grid."""

    nside: int
    n: int
    """Cells per side."""
    tiling: Tiling
    edges: Sequence[float]
    """Of the shells to fill."""
    times: tuple[float, float, float]
    """The cone's radius a step after the grid's time, at that time, and a step before."""
    lenses: Lenses
    """In fractions of the box."""

    def _pixel_at(self, radius: float) -> float:
        return radius * sqrt(pi / 3) / self.nside

    @property
    def side(self) -> int:
        """Lines of sight along the side of a pixel."""
        widest = max((self.edges[1] - self.edges[0]) / _PER_SHELL, _FINEST)
        return ceil(self._pixel_at(min(self.times[2], self.edges[-1])) / widest)

    @property
    def spacing(self) -> float:
        """Between lines of sight, where the cone is at the grid's time."""
        return self._pixel_at(self.times[1]) / self.side


def prepared(field: Modes, rays: Rays) -> Modes:
    """The field whose samples are the means over the spaces between them."""
    cell = field.box_size / field.n
    # Reading between the points smooths as cloud-in-cell does.
    field = field.along(partial(inverse_window, cell, 2))
    return field.along(partial(_gaussian, (rays.spacing * cell) ** 2 / 12))


def _gaussian(variance: float, k: np.ndarray) -> np.ndarray:
    return np.exp(-variance * k**2 / 2)


def sample_shells(padded: tuple[np.ndarray], box: Box, rays: Rays) -> tuple[np.ndarray, np.ndarray]:
    """One chunk's part of the means over (shell, pixel), and of the sums of the lenses over (slab,
    pixel, 2). It has one ghost cell on each cut side.

    The grid counts fully where the cone is at its own time, and falls linearly to nothing a step
    either way. The grids of all steps then add up to the field interpolated in time.
    """
    (grid,), pixels = padded, 12 * rays.nside**2
    maps = np.zeros((len(rays.edges) - 1, pixels), np.float32)
    sums = np.empty((len(rays.lenses.planes), pixels, 2), np.float32)
    field = grid.reshape(-1), grid.shape, np.array(box, np.float32), _frames(rays)
    samples = [_samples(rays, *rays.edges[row : row + 2]) for row in range(len(maps))]

    size = 4 * rays.nside * _RINGS

    def block(index: int) -> None:
        chosen = _by_longitude(rays.nside, index * size, min((index + 1) * size, pixels))
        means, firsts = np.zeros((len(maps), len(chosen)), "f4"), np.arange(0, len(chosen), _BATCH)
        lensed = np.zeros((len(sums), 2, len(chosen)), "f4")
        scratch = np.empty(6 * _BATCH, np.int64), np.empty(4 * _BATCH, "f4"), np.empty(_BATCH, "f4")
        for offset in product((np.arange(rays.side) + 0.5) / rays.side, repeat=2):
            unit = directions(rays.nside, chosen, *offset)
            ends = np.stack([f.reduceat(unit, firsts, 1) for f in (np.minimum, np.maximum)])
            for row, own in zip(means, samples, strict=True):
                _march(row, lensed, *field, unit, ends, own, *scratch)
        maps[:, chosen], sums[:, chosen] = means, lensed.swapaxes(1, 2)

    threads.each(block, -(-pixels // size))
    return maps, sums


def _frames(rays: Rays) -> np.ndarray:
    """Over a cube of copies and the box's axes: the sky's axis, the sign, and the observer's cell.

    Plain periodic images need only one.
    """
    tiling = rays.tiling
    copies = tiling.within(0 if tiling.seed is None else rays.edges[-1] / rays.n)
    origins = (tiling.observer + copies.walls + 0.5) % 1 * rays.n
    side = round(len(origins) ** (1 / 3))
    return np.stack([copies.axes, copies.signs, origins], 2, dtype="f4").reshape(*[side] * 3, 3, 3)


def _by_longitude(nside: int, start: int, stop: int) -> np.ndarray:
    """These pixels, in an order that keeps their lines of sight together in the cache."""
    sizes, firsts = rings(nside)
    pixels = np.arange(start, stop)
    ring = np.searchsorted(firsts, pixels, side="right") - 1
    sector = (pixels - firsts[ring]) * nside // sizes[ring]
    return pixels[np.argsort(sector.astype(np.uint16), kind="stable")]


def _samples(rays: Rays, near: float, far: float) -> _Samples:
    count, lenses = ceil((far - near) / max(rays.spacing, _FINEST)), rays.lenses
    walls = np.linspace(near, far, count + 1)
    radii, volumes = (walls[1:] + walls[:-1]) / 2, np.diff(walls**3)
    shares, r = np.interp(radii, rays.times, (0, 1, 0)) / rays.side**2, radii / rays.n
    lensing = lenses.weight(r) * r * (far - near) / count / rays.n
    weights = shares[:, None] * np.stack(
        [volumes / volumes.sum(), lensing * lenses.depth, lensing * r], 1
    )
    slabs, kept = np.searchsorted(lenses.planes, r, side="right"), shares > 0
    return _Samples(radii[kept].astype("f4"), weights[kept].astype("f4"), slabs[kept])


@inline
def _copy_at(x: float, n: float, count: int) -> int:
    """Along one axis of the sky, in a row of `count` copies."""
    return min(max(int(np.floor(x / n + np.float32(0.5))) + count // 2, 0), count - 1)


@inline
def _misses(box: np.ndarray, frame: np.ndarray, ends: np.ndarray, r: float, n: float) -> bool:
    """Whether a batch between these `ends` lies outside the chunk, in one copy's `frame`."""
    for axis in range(2):
        along, sign, origin = int(frame[axis, 0]), frame[axis, 1], frame[axis, 2]
        start, length = box[axis, 0] - 1, box[axis, 1] - box[axis, 0] + 2
        past = origin + r * min(sign * ends[0, along], sign * ends[1, along]) - start
        past -= n * np.floor(past / n)
        if past > length and past + r * (ends[1, along] - ends[0, along]) < n:
            return True
    return False


@kernel
def _march(
    means: np.ndarray,
    lensed: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, ...],
    box: np.ndarray,
    frames: np.ndarray,
    unit: np.ndarray,
    ends: np.ndarray,
    samples: _Samples,
    indices: np.ndarray,
    shares: np.ndarray,
    read: np.ndarray,
) -> None:
    """`box` has the chunk's starts and stops, and `ends` bounds each batch's directions."""
    n, side = np.float32(shape[2]), len(frames)
    for batch in range(ends.shape[2]):
        first, bounds = batch * _BATCH, ends[:, :, batch]
        count = min(_BATCH, len(means) - first)
        for sample in range(len(samples.radii)):
            r, weights, slab = samples.radii[sample], samples.weights[sample], samples.slabs[sample]
            i0, i1 = _copy_at(r * bounds[0, 0], n, side), _copy_at(r * bounds[1, 0], n, side) + 1
            j0, j1 = _copy_at(r * bounds[0, 1], n, side), _copy_at(r * bounds[1, 1], n, side) + 1
            k0, k1 = _copy_at(r * bounds[0, 2], n, side), _copy_at(r * bounds[1, 2], n, side) + 1
            copies = (i1 - i0) * (j1 - j0) * (k1 - k0)
            is_missed = copies <= _FEW_COPIES
            for i in range(i0, i1 if is_missed else i0):
                for j in range(j0, j1):
                    for k in range(k0, k1):
                        is_missed = is_missed and _misses(box, frames[i, j, k], bounds, r, n)
            if is_missed:
                continue
            if copies == 1:
                _place_in_one(shares, unit, first, count, r, frames[i0, j0, k0])
            else:
                _place_in_any(shares, unit, first, count, r, frames, n)
            _locate(indices, shares, count, box, shape)
            _read(read[:count], values, indices, shares)
            _add(means[first:], weights[0], read[:count])
            if slab < len(lensed):
                _add(lensed[slab, 0][first:], weights[1], read[:count])
                _add(lensed[slab, 1][first:], weights[2], read[:count])


@kernel
def _place_in_one(
    places: np.ndarray, unit: np.ndarray, first: int, count: int, r: float, frame: np.ndarray
) -> None:
    """A row of `places` for each axis of the box. They are not yet wrapped into it."""
    for axis in range(3):
        heading, row = unit[int(frame[axis, 0])][first:], places[axis * _BATCH :]
        reach, origin = r * frame[axis, 1], frame[axis, 2]
        for p in range(count):
            row[p] = origin + reach * heading[p]


@kernel
def _place_in_any(
    places: np.ndarray,
    unit: np.ndarray,
    first: int,
    count: int,
    r: float,
    frames: np.ndarray,
    n: float,
) -> None:
    side = len(frames)
    for p in range(first, first + count):
        i, j = _copy_at(r * unit[0, p], n, side), _copy_at(r * unit[1, p], n, side)
        frame = frames[i, j, _copy_at(r * unit[2, p], n, side)]
        for axis in range(3):
            along = r * frame[axis, 1] * unit[np.uint32(frame[axis, 0]), p]
            places[axis * _BATCH + p - first] = frame[axis, 2] + along


@kernel
def _locate(
    indices: np.ndarray, shares: np.ndarray, count: int, box: np.ndarray, shape: tuple[int, ...]
) -> None:
    """Along each axis, the offsets of the points on both sides, and the second one's share.

    `shares` begins as the samples' places. A last row of it is 1 for the samples in this chunk.
    """
    n, is_mine, one = np.float32(shape[2]), shares[3 * _BATCH :], np.float32(1)
    for p in range(count):
        is_mine[p] = one
    for axis in range(3):
        start, length = box[axis, 0], box[axis, 1] - box[axis, 0]
        ghost, end = np.float32(shape[axis] > length), np.float32(shape[axis])
        stride = np.int32((shape[1] * shape[2], shape[2], 1)[axis])
        share, index = shares[axis * _BATCH :], indices[2 * axis * _BATCH :]
        for p in range(count):
            x = share[p]
            point = np.floor(x)
            share[p] = x - point
            point -= start + n * np.floor((point + np.float32(0.5)) / n)
            is_inside = (point >= 0) & (point < length)
            is_mine[p] *= np.float32(is_inside)
            point = point + ghost if is_inside else ghost
            index[p] = np.int32(point) * stride
            index[_BATCH + p] = np.int32(point + one if point + one < end else ghost) * stride


@kernel
def _read(read: np.ndarray, values: np.ndarray, indices: np.ndarray, shares: np.ndarray) -> None:
    """Trilinear."""
    for p in range(len(read)):
        x0, x1, y0, y1 = (
            indices[p],
            indices[_BATCH + p],
            indices[2 * _BATCH + p],
            indices[3 * _BATCH + p],
        )
        z0, z1, z = indices[4 * _BATCH + p], indices[5 * _BATCH + p], shares[2 * _BATCH + p]
        x, y = shares[p], shares[_BATCH + p]
        low = _mixed(_row(values, x0 + y0, z0, z1, z), _row(values, x0 + y1, z0, z1, z), y)
        high = _mixed(_row(values, x1 + y0, z0, z1, z), _row(values, x1 + y1, z0, z1, z), y)
        read[p] = shares[3 * _BATCH + p] * _mixed(low, high, x)


@inline
def _add(totals: np.ndarray, weight: float, read: np.ndarray) -> None:
    for p in range(len(read)):
        totals[p] += weight * read[p]


@inline
def _row(values: np.ndarray, row: int, below: int, above: int, share: float) -> float:
    return _mixed(values[np.uint64(row + below)], values[np.uint64(row + above)], share)


@inline
def _mixed(first: float, second: float, share: float) -> float:
    return first + share * (second - first)
