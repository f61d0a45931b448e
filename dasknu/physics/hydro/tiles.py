"""Work on a periodic array in tiles that fit the cache.

A tile and its halo are copied into flat work space. There a neighbour is a fixed offset away, so
a stencil is one long vector loop with no edges. What it computes in the halo is discarded.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline
from dasknu.parallel.kernels.simd import NATIVE, aligned_zeros, load, prefetch, store
from dasknu.parallel.kernels.stencils import LANES, wrap

_LARGEST = (12, 12, 160)
"""A tile's cells along each axis. A larger one wastes less on its halo, but leaves the cache."""

WIDE = NATIVE
"""Cells in a vector of the flat work space, which has room for a loop to overrun by that."""


def over(
    shape: tuple[int, ...], halo: int, layers: int, function: Callable[..., None], *args: Any
) -> None:
    """Call the kernel `function(tiles, work, *args)` on shares of the tiles, in threads.

    A row of `tiles` holds a tile's corner and size; `work` holds `layers` flat padded tiles.
    """
    tiles, largest = _tiles(shape)
    # The odd number of cache lines keeps the layers from competing for the same cache sets.
    length = (prod(each + 2 * halo for each in largest) // 32 + 2) * 32 + 16

    def share(start: int, stop: int) -> None:
        function(tiles[start:stop], aligned_zeros(layers * length).reshape(layers, length), *args)

    threads.over(len(tiles), share)


@lru_cache(maxsize=32)
def _tiles(shape: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
    """And their greatest size along each axis."""
    spans = [threads.split(n, -(-n // most)) for n, most in zip(shape, _LARGEST, strict=True)]
    boxes = np.array(list(product(*spans)))
    sizes = boxes[..., 1] - boxes[..., 0]
    return np.hstack([boxes[..., 0], sizes]), sizes.max(axis=0).tolist()


@inline
def strides_of(tile: np.ndarray, halo: int) -> tuple[int, int]:
    """The offsets to the next cell along x and y."""
    row = tile[5] + 2 * halo
    return (tile[4] + 2 * halo) * row, row


@inline
def length_of(tile: np.ndarray, halo: int) -> int:
    return (tile[3] + 2 * halo) * strides_of(tile, halo)[0]


@inline
def fetch(flat: np.ndarray, grid: np.ndarray, tile: np.ndarray, halo: int) -> None:
    """Copy a tile and its halo out of `grid`."""
    nx, ny, nz = grid.shape
    z, depth, at = tile[2], tile[5], halo
    for i in range(tile[0] - halo, tile[0] + tile[3] + halo):
        for j in range(tile[1] - halo, tile[1] + tile[4] + halo):
            row = (wrap(i, nx) * ny + wrap(j, ny)) * nz
            ahead = (wrap(i + 1, nx) * ny + wrap(j, ny)) * nz + z
            for k in range(0, depth - LANES, LANES):
                prefetch(grid, ahead + k)
                store(flat, at + k, load(grid, row + z + k, LANES))
            store(flat, at + depth - LANES, load(grid, row + z + depth - LANES, LANES))
            for k in range(halo):
                store(flat, at - 1 - k, load(grid, row + wrap(z - 1 - k, nz), 1))
                store(flat, at + depth + k, load(grid, row + wrap(z + depth + k, nz), 1))
            at += depth + 2 * halo


@inline
def put(grid: np.ndarray, flat: np.ndarray, tile: np.ndarray, halo: int, add: bool) -> None:
    """Copy or add a tile, without its halo, to `grid`."""
    (dx, dy), (_, ny, nz), last = strides_of(tile, halo), grid.shape, tile[5] - LANES
    for i in range(tile[3]):
        for j in range(tile[4]):
            source = (i + halo) * dx + (j + halo) * dy + halo
            row = ((tile[0] + i) * ny + tile[1] + j) * nz + tile[2]
            # The last vector may overlap the one before, so it is read first.
            end = load(flat, source + last, LANES)
            end = end + load(grid, row + last, LANES) if add else end
            for k in range(0, last, LANES):
                prefetch(grid, row + ny * nz + k)
                values = load(flat, source + k, LANES)
                store(grid, row + k, values + load(grid, row + k, LANES) if add else values)
            store(grid, row + last, end)
