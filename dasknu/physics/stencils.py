"""Central differences on periodic arrays, one row at a time."""

import numpy as np

from dasknu.parallel.jit import kernel

_WEIGHTS = {
    2: (1 / 2,),
    4: (2 / 3, -1 / 12),
    6: (3 / 4, -3 / 20, 1 / 60),
    8: (4 / 5, -1 / 5, 4 / 105, -1 / 280),
}

REACH = max(_WEIGHTS) // 2
"""The most cells that a stencil reaches to one side."""


def gradient_weights(order: int, scale: float) -> np.ndarray:
    """`scale` times the weights of f(x + m) − f(x − m), m = 1, 2, …, in a first derivative."""
    return (scale * np.array(_WEIGHTS[order])).astype(np.float32)


def row_scratch(rows: int, n: int) -> np.ndarray:
    """Rows of work space, each long enough for `wrap_row`."""
    return np.empty((rows, n + 2 * REACH), np.float32)


@kernel
def wrap(index: int, n: int) -> int:
    """`index` modulo n, for an index that is less than n out of range."""
    return index + n if index < 0 else (index - n if index >= n else index)


@kernel
def wrap_row(padded: np.ndarray, row: np.ndarray) -> None:
    """Copy `row`, with `REACH` periodic cells added at both ends."""
    n, middle = len(row), padded[REACH:]
    for k in range(n):
        middle[k] = row[k]
    for k in range(REACH):
        padded[k] = row[n - REACH + k]
        middle[n + k] = row[k]


@kernel
def _difference(
    out: np.ndarray, n: int, ahead: np.ndarray, behind: np.ndarray, weight: float, is_first: bool
) -> None:
    for k in range(n):
        change = weight * (ahead[k] - behind[k])
        out[k] = change if is_first else out[k] + change


@kernel
def gradient_row(out: np.ndarray, grid: np.ndarray, i: int, j: int, weights: np.ndarray) -> None:
    """The gradient along the row (i, j) of `grid`, into `out[:3]`. `out[3]` is work space."""
    nx, ny, nz = grid.shape
    padded = out[3]
    wrap_row(padded, grid[i, j])
    for m in range(1, len(weights) + 1):
        weight, first = weights[m - 1], m == 1
        _difference(out[0], nz, grid[wrap(i + m, nx), j], grid[wrap(i - m, nx), j], weight, first)
        _difference(out[1], nz, grid[i, wrap(j + m, ny)], grid[i, wrap(j - m, ny)], weight, first)
        _difference(out[2], nz, padded[REACH + m :], padded[REACH - m :], weight, first)


@kernel
def laplacian_row(out: np.ndarray, grid: np.ndarray, i: int, j: int) -> None:
    """The seven-point Laplacian times the cell's area, into `out[0]`. `out[1]` is work space."""
    nx, ny, nz = grid.shape
    result, padded, here = out[0], out[1], grid[i, j]
    wrap_row(padded, here)
    east, west = grid[wrap(i + 1, nx), j], grid[wrap(i - 1, nx), j]
    north, south = grid[i, wrap(j + 1, ny)], grid[i, wrap(j - 1, ny)]
    up, down = padded[REACH + 1 :], padded[REACH - 1 :]
    for k in range(nz):
        around = east[k] + west[k] + north[k] + south[k] + up[k] + down[k]
        result[k] = around - np.float32(6) * here[k]
