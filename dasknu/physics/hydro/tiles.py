"""Work on a periodic array in tiles that fit the cache.

A tile and its halo are copied into flat work space. There a neighbour is a fixed offset away, so
a stencil is one long vector loop with no edges. What it computes in the halo is discarded.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from dasknu.parallel import threads
from dasknu.parallel.jit import kernel
from dasknu.physics.stencils import wrap

_LARGEST = (12, 12, 160)

Corner = tuple[int, int, int]


def over_tiles(
    shape: tuple[int, ...], halo: int, layers: int, function: Callable[..., None], *args: Any
) -> None:
    """Call the kernel `function(tiles, work, *args)` on each thread's share of the tiles.

    A row of `tiles` holds a tile's corner and size; `work` holds `layers` flat padded tiles.
    """
    spans = [threads.split(n, -(-n // most)) for n, most in zip(shape, _LARGEST, strict=True)]
    boxes = np.array(list(product(*spans)))
    tiles = np.hstack([boxes[..., 0], boxes[..., 1] - boxes[..., 0]])
    # The odd number of cache lines keeps the layers from competing for the same cache sets.
    length = (int(np.prod(tiles[:, 3:].max(axis=0) + 2 * halo)) // 32 + 1) * 32 + 16

    def share(start: int, stop: int) -> None:
        function(tiles[start:stop], np.zeros((layers, length), np.float32), *args)

    threads.over(len(tiles), share)


@kernel
def strides_of(tile: np.ndarray, halo: int) -> Corner:
    """The offsets to the next cell along x, y and z."""
    row = tile[5] + 2 * halo
    return (tile[4] + 2 * halo) * row, row, 1


@kernel
def length_of(tile: np.ndarray, halo: int) -> int:
    return (tile[3] + 2 * halo) * strides_of(tile, halo)[0]


@kernel
def load(flat: np.ndarray, grid: np.ndarray, tile: np.ndarray, halo: int) -> None:
    """Copy a tile and its halo out of `grid`."""
    nx, ny, nz = grid.shape
    z, depth, at = tile[2], tile[5], 0
    for i in range(tile[0] - halo, tile[0] + tile[3] + halo):
        for j in range(tile[1] - halo, tile[1] + tile[4] + halo):
            row = grid[wrap(i, nx), wrap(j, ny)]
            source, target = row[z:], flat[at + halo :]
            for k in range(depth):
                target[k] = source[k]
            for k in range(halo):
                flat[at + k] = row[wrap(z - halo + k, nz)]
                target[depth + k] = row[wrap(z + depth + k, nz)]
            at += depth + 2 * halo


@kernel
def store(grid: np.ndarray, flat: np.ndarray, tile: np.ndarray, halo: int, add: bool) -> None:
    """Copy or add a tile, without its halo, to `grid`."""
    sx, sy, _ = strides_of(tile, halo)
    for i in range(tile[3]):
        for j in range(tile[4]):
            source = flat[(i + halo) * sx + (j + halo) * sy + halo :]
            target = grid[tile[0] + i, tile[1] + j, tile[2] :]
            for k in range(tile[5]):
                target[k] = target[k] + source[k] if add else source[k]
