"""A grid's share of the shells, read along each pixel's line of sight."""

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
from dasknu.physics.lightcone.pixels import directions, rings

_FINEST = 1.5
"""Cells. Samples that are closer would find next to nothing more in the grid."""

_PER_SHELL = 4
"""The fewest samples through a shell, unless the grid is too coarse for them."""

_RINGS, _BATCH = 16, 144
"""A thread takes the pixels of so many full rings, in batches that are close on the sky."""


class Rays(NamedTuple):
    """Lengths are in cells of the grid."""

    nside: int
    observer: Sequence[float]
    edges: Sequence[float]
    """Of the shells to fill."""
    times: tuple[float, float, float]
    """The cone's radius a step after the grid's time, at that time, and a step before."""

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


def sample_shells(padded: tuple[np.ndarray], box: Box, rays: Rays) -> np.ndarray:
    """One chunk's part of the means over (shell, pixel). It has one ghost cell on each cut side.

    The grid counts fully where the cone is at its own time, and falls linearly to nothing a step
    either way. The grids of all steps then add up to the field interpolated in time.
    """
    (grid,), pixels = padded, 12 * rays.nside**2
    maps = np.zeros((len(rays.edges) - 1, pixels), np.float32)
    field = grid.reshape(-1), grid.shape
    samples = [_samples(rays, *rays.edges[row : row + 2]) for row in range(len(maps))]
    place = np.array([rays.observer, *zip(*box, strict=True)], np.float32)

    size = 4 * rays.nside * _RINGS

    def block(index: int) -> None:
        chosen = _by_longitude(rays.nside, index * size, min((index + 1) * size, pixels))
        means, firsts = np.zeros((len(maps), len(chosen)), "f4"), np.arange(0, len(chosen), _BATCH)
        scratch = np.empty(6 * _BATCH, np.int64), np.empty(4 * _BATCH, np.float32)
        for offset in product((np.arange(rays.side) + 0.5) / rays.side, repeat=2):
            unit = directions(rays.nside, chosen, *offset)
            ends = np.stack([f.reduceat(unit[:2], firsts, 1) for f in (np.minimum, np.maximum)])
            for row, (radii, weights) in zip(means, samples, strict=True):
                _march(row, *field, place, unit, ends, radii, weights, *scratch)
        maps[:, chosen] = means

    threads.each(block, -(-pixels // size))
    return maps


def _by_longitude(nside: int, start: int, stop: int) -> np.ndarray:
    """These pixels, in an order that keeps their lines of sight together in the cache."""
    sizes, firsts = rings(nside)
    pixels = np.arange(start, stop)
    ring = np.searchsorted(firsts, pixels, side="right") - 1
    sector = (pixels - firsts[ring]) * nside // sizes[ring]
    return pixels[np.argsort(sector.astype(np.uint16), kind="stable")]


def _samples(rays: Rays, near: float, far: float) -> tuple[np.ndarray, np.ndarray]:
    """The radii and weights on each line of sight through a shell."""
    count = ceil((far - near) / max(rays.spacing, _FINEST))
    walls = np.linspace(near, far, count + 1)
    radii, volumes = (walls[1:] + walls[:-1]) / 2, np.diff(walls**3)
    weights = np.interp(radii, rays.times, (0, 1, 0)) * volumes / volumes.sum() / rays.side**2
    return radii[weights > 0].astype("f4"), weights[weights > 0].astype("f4")


@inline
def _misses(place: np.ndarray, axis: int, low: float, high: float, n: float) -> bool:
    """Whether all of these offsets from the observer lie outside the chunk and its copies."""
    start, length = place[1, axis] - 1, place[2, axis] - place[1, axis] + 2
    past = place[0, axis] + low - start
    past -= n * np.floor(past / n)
    return past > length and past + high - low < n


@kernel
def _march(
    means: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, ...],
    place: np.ndarray,
    unit: np.ndarray,
    ends: np.ndarray,
    radii: np.ndarray,
    weights: np.ndarray,
    indices: np.ndarray,
    shares: np.ndarray,
) -> None:
    """`place` has the observer, and the chunk's starts and stops. `ends` bounds each batch."""
    n = np.float32(shape[2])
    for batch in range(ends.shape[2]):
        for sample in range(len(radii)):
            r = radii[sample]
            if _misses(place, 0, r * ends[0, 0, batch], r * ends[1, 0, batch], n) or _misses(
                place, 1, r * ends[0, 1, batch], r * ends[1, 1, batch], n
            ):
                continue
            out = means[batch * _BATCH : (batch + 1) * _BATCH]
            _locate(indices, shares, unit, batch * _BATCH, len(out), r, place, shape)
            _add(out, weights[sample], values, indices, shares)


@kernel
def _locate(
    indices: np.ndarray,
    shares: np.ndarray,
    unit: np.ndarray,
    first: int,
    count: int,
    r: float,
    place: np.ndarray,
    shape: tuple[int, ...],
) -> None:
    """Along each axis, the offsets of the points on both sides, and the second one's share.

    A last row of `shares` is 1 for the samples in this chunk.
    """
    n, is_mine, one = np.float32(shape[2]), shares[3 * _BATCH :], np.float32(1)
    for p in range(count):
        is_mine[p] = one
    for axis in range(3):
        origin, start, length = place[0, axis], place[1, axis], place[2, axis] - place[1, axis]
        ghost, end = np.float32(shape[axis] > length), np.float32(shape[axis])
        stride = np.int32((shape[1] * shape[2], shape[2], 1)[axis])
        heading, share, index = (
            unit[axis][first:],
            shares[axis * _BATCH :],
            indices[2 * axis * _BATCH :],
        )
        for p in range(count):
            x = origin + r * heading[p]
            point = np.floor(x)
            share[p] = x - point
            point -= start + n * np.floor((point + np.float32(0.5)) / n)
            is_inside = (point >= 0) & (point < length)
            is_mine[p] *= np.float32(is_inside)
            point = point + ghost if is_inside else ghost
            index[p] = np.int32(point) * stride
            index[_BATCH + p] = np.int32(point + one if point + one < end else ghost) * stride


@kernel
def _add(
    means: np.ndarray, weight: float, values: np.ndarray, indices: np.ndarray, shares: np.ndarray
) -> None:
    """Trilinear."""
    for p in range(len(means)):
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
        means[p] += weight * shares[3 * _BATCH + p] * _mixed(low, high, x)


@inline
def _row(values: np.ndarray, row: int, below: int, above: int, share: float) -> float:
    return _mixed(values[np.uint64(row + below)], values[np.uint64(row + above)], share)


@inline
def _mixed(first: float, second: float, share: float) -> float:
    return first + share * (second - first)
