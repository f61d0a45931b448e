"""The third order of Lagrangian perturbation theory (3LPT), with its products dealiased.

With ∇²φ = δ, and ∇²χ the second order's source, the displacement of the third order has

    divergence   F_a det φ_ij − F_b (φ_ii χ_jj − φ_ij χ_ij)/2,
    curl         F_c ∇φ_i × ∇χ_i.

Each product is averaged over eight lattices that are half a cell apart. That cancels its aliases as
a grid of twice the size would, in an eighth of the memory.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress, product
from typing import NamedTuple

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import blocks_of, map_chunks
from dasknu.parallel.fourier.modes import Modes, to_grids, to_modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.physics.gravity.mesh import phase_shift

_PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)

Formula = Callable[..., Sequence[np.ndarray]]
"""Of the six components of each tidal tensor, in the order of `_PAIRS`."""


class Sources(NamedTuple):
    """Without their growth factors."""

    second: Modes
    determinant: Modes
    mixed: Modes
    curl: Sequence[Modes]


def sources(delta: Modes) -> Sources:
    """Of the linear contrast `delta`, below its grid's Nyquist frequency."""
    delta = Modes.of(delta.evaluate(), delta.box_size)
    second, determinant = _dealiased(_invariants, 2, delta)
    mixed, *curl = _dealiased(_couplings, 4, delta, second)
    return Sources(second, determinant, mixed, curl)


def tidal_grids(field: Modes) -> list[da.Array]:
    """The second derivatives of its inverse Laplacian: xx, yy, zz, xy, xz and yz."""
    potential = field.inverse_laplacian()
    return [to_grids(potential.derivative(i).derivative(j))[0] for i, j in _PAIRS]


def _dealiased(formula: Formula, count: int, *fields: Modes) -> list[Modes]:
    """The `count` results of a formula of up to third degree in the tides of `fields`."""
    n, box = fields[0].n, fields[0].box_size
    there, back = (partial(phase_shift, sign * box / n / 2) for sign in (1, -1))
    totals: list[Modes] = []
    for shifted in product((False, True), repeat=3):
        axes, now = list(compress(range(3), shifted)), list(fields)
        for earlier in totals:
            now = [each.after(blocks_of(earlier.to_read())) for each in now]
        tides = [grid for each in now for grid in tidal_grids(each.along(there, axes))]
        grids = map_chunks("initial", _evaluated, formula, count, *tides).arrays(n, count)
        terms = [to_modes(each, box).along(back, axes).below_nyquist() * (1 / 8) for each in grids]
        if totals:
            terms = [term + total for term, total in zip(terms, totals, strict=True)]
        totals = [Modes.of(each.evaluate(), box) for each in terms]
    return totals


def _evaluated(formula: Formula, count: int, *tides: np.ndarray) -> list[np.ndarray]:
    """The results take the memory of the first tides, which were made for this alone."""
    results = [writable(each) for each in tides[:count]]
    flat = [each.reshape(-1) for each in (*results, *tides[count:])]

    def block(at: slice) -> None:
        for out, values in zip(flat, formula(*(each[at] for each in flat)), strict=False):
            out[at] = values

    threads.in_blocks(len(flat[0]), block)
    return results


def _invariants(*tide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    xx, yy, zz, xy, xz, yz = tide
    minor = yy * zz - yz * yz
    determinant = xx * minor + xy * (2 * xz * yz - xy * zz) - yy * xz * xz
    return xx * (yy + zz) + minor - xy * xy - xz * xz, determinant


def _couplings(*tides: np.ndarray) -> list[np.ndarray]:
    a, b = (_matrix(tides[start : start + 6]) for start in (0, 6))

    def dot(i: int, j: int) -> np.ndarray:
        return a[i][0] * b[j][0] + a[i][1] * b[j][1] + a[i][2] * b[j][2]

    traces = (a[0][0] + a[1][1] + a[2][2]) * (b[0][0] + b[1][1] + b[2][2])
    mixed = 0.5 * (traces - dot(0, 0) - dot(1, 1) - dot(2, 2))
    return [mixed, *(dot(i, j) - dot(j, i) for i, j in ((1, 2), (2, 0), (0, 1)))]


def _matrix(tide: Sequence[np.ndarray]) -> tuple[tuple[np.ndarray, ...], ...]:
    xx, yy, zz, xy, xz, yz = tide
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
