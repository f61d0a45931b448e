"""All of gravity by direct summation: each pair's nearest image, and Ewald's sum for the rest."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.special import erf, erfc

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics.gravity.assignment import Positions
from dasknu.physics.gravity.pairs.softening import Softening, spline_mass

_STEPS = 32
"""Of the table, over half the box. Interpolation then errs by under 10⁻³ of the force at L/2."""

_ALPHA = 3.0
"""Ewald's screening, in inverse boxes. A greater one needs fewer images, and more waves."""


@cache
def _correction() -> np.ndarray:
    """The pull of all other images, and of the negative mean density, at separations ≥ 0."""
    d = np.moveaxis(np.indices((_STEPS + 2,) * 3), 0, -1) / (2 * _STEPS)
    force = np.zeros_like(d)
    for image in product((-1, 0, 1), repeat=3):
        offset = d - image
        r = np.maximum(np.linalg.norm(offset, axis=-1, keepdims=True), 1e-3)
        screened = erfc(_ALPHA * r) if any(image) else -erf(_ALPHA * r)
        gaussian = 2 * _ALPHA * r / np.sqrt(np.pi) * np.exp(-((_ALPHA * r) ** 2))
        force += offset * (screened + gaussian) / r**3
    for wave in product(range(-3, 4), repeat=3):
        # A wave and its opposite pull alike.
        if wave > (0, 0, 0) and (square := np.dot(wave, wave)) <= 12:
            size = 4 / square * np.exp(-((np.pi / _ALPHA) ** 2) * square)
            force += np.multiply.outer(size * np.sin(2 * np.pi * (d @ wave)), wave)
    return force


def direct(positions: Sequence[np.ndarray], rows: np.ndarray, softening: Softening) -> np.ndarray:
    """On those `rows` of all `positions`, as the first three columns of four."""
    forces = np.zeros((len(positions[0]), 4), np.float32)
    threads.over(len(rows), _sum, rows, forces, tuple(positions), _correction(), *softening.terms)
    return forces


@kernel
def _sum(
    start: int,
    stop: int,
    rows: np.ndarray,
    forces: np.ndarray,
    positions: Positions,
    table: np.ndarray,
    floor: float,
    reach: float,
) -> None:
    x, y, z = positions
    for target in rows[start:stop]:
        fx = fy = fz = 0.0
        for p in range(len(x)):
            dx, dy = np.int32(x[p] - x[target]) * 2.0**-32, np.int32(y[p] - y[target]) * 2.0**-32
            dz = np.int32(z[p] - z[target]) * 2.0**-32
            square = dx * dx + dy * dy + dz * dz + floor
            r = np.sqrt(square)
            pull = 1 / (square * r)
            if r < reach:
                pull *= spline_mass(r / reach, max(r / reach - 0.5, 0))
            u, v, w = abs(dx) * 2 * _STEPS, abs(dy) * 2 * _STEPS, abs(dz) * 2 * _STEPS
            i, j, k = np.uint32(u), np.uint32(v), np.uint32(w)
            cx = cy = cz = 0.0
            for corner in range(8):
                a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
                weight = (u - i if a else 1 + i - u) * (v - j if b else 1 + j - v)
                weight *= w - k if c else 1 + k - w
                cx += weight * table[i + a, j + b, k + c, 0]
                cy += weight * table[i + a, j + b, k + c, 1]
                cz += weight * table[i + a, j + b, k + c, 2]
            fx += pull * dx + (cx if dx >= 0 else -cx)
            fy += pull * dy + (cy if dy >= 0 else -cy)
            fz += pull * dz + (cz if dz >= 0 else -cz)
        forces[target, 0], forces[target, 1], forces[target, 2] = fx, fy, fz
