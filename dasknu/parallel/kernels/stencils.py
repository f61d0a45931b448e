"""Central differences on periodic arrays, a vector of cells along z at a time."""

from typing import Any

import numpy as np

from dasknu.parallel.kernels.jit import inline
from dasknu.parallel.kernels.simd import full, load, store

_WEIGHTS = {
    2: (1 / 2,),
    4: (2 / 3, -1 / 12),
    6: (3 / 4, -3 / 20, 1 / 60),
    8: (4 / 5, -1 / 5, 4 / 105, -1 / 280),
}

REACH = max(_WEIGHTS) // 2
"""The most cells that a stencil reaches to one side."""


LANES = 8
"""Cells in a vector. No row is shorter, so a row's last vector can overlap the one before."""

Weights = tuple[np.float32, ...]
"""A tuple's length is known when compiling, so loops over it unroll."""


def gradient_weights(order: int, scale: float) -> Weights:
    """`scale` times the weights of f(x + m) − f(x − m), m = 1, 2, …, in a first derivative."""
    return tuple(np.float32(scale * weight) for weight in _WEIGHTS[order])


def row_scratch(rows: int, n: int) -> np.ndarray:
    """Rows of work space, each long enough for `wrap_row`."""
    return np.empty((rows, n + 2 * REACH), np.float32)


@inline
def wrap(index: int, n: int) -> int:
    """`index` modulo n, for an index that is less than n out of range."""
    return index + n if index < 0 else (index - n if index >= n else index)


@inline
def wrap_row(padded: np.ndarray, row: np.ndarray) -> None:
    """Copy `row`, with `REACH` periodic cells added at both ends."""
    n = len(row)
    store(padded, 0, load(row, n - REACH, REACH))
    for k in range(0, n, LANES):
        at = min(k, n - LANES)
        store(padded, REACH + at, load(row, at, LANES))
    store(padded, REACH + n, load(row, 0, REACH))


@inline
def _around(grid: np.ndarray, padded: np.ndarray, i: int, j: int, k: int, m: int) -> Any:
    """The cells m steps from (i, j, k…) along x, y and z, given that row as `padded`."""
    nx, ny, nz = grid.shape
    x = load(grid, (wrap(i + m, nx) * ny + j) * nz + k, LANES)
    y = load(grid, (i * ny + wrap(j + m, ny)) * nz + k, LANES)
    return x, y, load(padded, REACH + k + m, LANES)


@inline
def gradient(grid: np.ndarray, padded: np.ndarray, i: int, j: int, k: int, weights: Weights) -> Any:
    """Its three components at the cells (i, j, k…), given that row as `padded`."""
    x = y = z = full(0, LANES)
    for m in range(len(weights)):
        ahead, behind = (
            _around(grid, padded, i, j, k, m + 1),
            _around(grid, padded, i, j, k, -m - 1),
        )
        x += weights[m] * (ahead[0] - behind[0])
        y += weights[m] * (ahead[1] - behind[1])
        z += weights[m] * (ahead[2] - behind[2])
    return x, y, z


@inline
def laplacian(grid: np.ndarray, padded: np.ndarray, i: int, j: int, k: int) -> Any:
    """The seven-point Laplacian times the cell's area, likewise."""
    a, b = _around(grid, padded, i, j, k, 1), _around(grid, padded, i, j, k, -1)
    return a[0] + b[0] + a[1] + b[1] + a[2] + b[2] - 6 * load(padded, REACH + k, LANES)
