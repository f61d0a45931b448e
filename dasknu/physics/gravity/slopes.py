"""The force as the exact gradient of the potential that a quadratic spline interpolates.

Such a force is conservative. One that is interpolated from differences on the mesh is not, and
heats the particles that orbit in a well a few cells wide.
"""

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.parallel.kernels.simd import full, load, store
from dasknu.physics.gravity.assignment import BATCH, Patch

_SPARE = 2
"""Periodic points after each row, so that the three from any point on can be read at once."""

_HALF = np.float32(0.5)


def with_spare_points(potential: np.ndarray, scale: float) -> np.ndarray:
    """`scale` times a grid, flat, as `differentiate` reads it."""
    nx, ny, nz = potential.shape
    # A fourth is read with them, and not used.
    rows = np.empty(nx * ny * (nz + _SPARE) + 1, np.float32)
    rows[-1] = 0
    threads.over(nx, _widen, rows[:-1].reshape(nx, ny, -1), potential, np.float32(scale))
    return rows


@kernel
def _widen(start: int, stop: int, rows: np.ndarray, potential: np.ndarray, scale: float) -> None:
    _, ny, nz = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            row, values = rows[i, j], potential[i, j]
            for k in range(nz):
                row[k] = scale * values[k]
            for k in range(_SPARE):
                row[nz + k] = row[k]


@kernel
def differentiate(
    out: np.ndarray,
    rows: np.ndarray,
    count: int,
    patch: Patch,
    at: np.ndarray,
    w: np.ndarray,
    lanes: np.ndarray,
) -> None:
    """The gradient, per cell, at a batch located with three points, into `out`, four apart.

    `lanes` is space for twelve numbers a particle.
    """
    _, ny, nz = patch.shape
    for p in range(count):
        # The share of the cell that the particle has passed sets the weights' derivatives.
        fx, fy = w[2 * BATCH + p] - w[p] + _HALF, w[5 * BATCH + p] - w[3 * BATCH + p] + _HALF
        along_x = along_y = level = full(0, 4)
        for a in range(3):
            first = np.int64(at[a * BATCH + p]) * ny
            low = load(rows, (first + at[3 * BATCH + p]) * (nz + _SPARE) + at[6 * BATCH + p], 4)
            mid = load(rows, (first + at[4 * BATCH + p]) * (nz + _SPARE) + at[6 * BATCH + p], 4)
            top = load(rows, (first + at[5 * BATCH + p]) * (nz + _SPARE) + at[6 * BATCH + p], 4)
            # Differences come first, since the potential is far greater than they are.
            below, above = mid - low, top - mid
            plane = mid + w[5 * BATCH + p] * above - w[3 * BATCH + p] * below
            slope = fx - np.float32(1) if a == 0 else (np.float32(1) - fx - fx if a == 1 else fx)
            along_x += slope * plane
            along_y += w[a * BATCH + p] * (below + fy * (above - below))
            level += w[a * BATCH + p] * plane
        store(lanes, 12 * p, along_x)
        store(lanes, 12 * p + 4, along_y)
        store(lanes, 12 * p + 8, level)
    for p in range(count):
        w0, w1, w2, v = w[6 * BATCH + p], w[7 * BATCH + p], w[8 * BATCH + p], lanes[12 * p :]
        below, above = v[9] - v[8], v[10] - v[9]
        out[4 * p] = w0 * v[0] + w1 * v[1] + w2 * v[2]
        out[4 * p + 1] = w0 * v[4] + w1 * v[5] + w2 * v[6]
        out[4 * p + 2] = below + (w2 - w0 + _HALF) * (above - below)
