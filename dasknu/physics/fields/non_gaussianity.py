"""Primordial non-Gaussianity of the local type: Φ = φ + f_NL (φ² − ⟨φ²⟩), with Φ = (3/5) ζ.

The square is folded into the noise. Every species is its transfer function times that noise, and
so has the same Φ.
"""

from functools import partial

import numpy as np
from scipy.fft import next_fast_len

from dasknu.parallel.chunks.blocks import map_to_array
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.modes import Factor, Modes, to_grids, to_modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.physics.units import POTENTIAL_PER_CURVATURE


def with_local_term(noise: Modes, f_NL: float, curvature: Factor, n: int) -> Modes:
    """`noise` with the square of its modes that an n³ grid holds, on those same modes.

    `curvature` is the root of P_ζ, in (Mpc/h)^1.5.
    """
    scale = POTENTIAL_PER_CURVATURE * noise.box_size**-1.5
    # On a grid half as fine again, no alias of the square lands among those modes.
    padded = 2 * next_fast_len(-(-3 * n // 4), real=True)
    (phi,) = to_grids(noise.on(n).on(padded) * curvature * scale)
    square = to_modes(map_to_array(fft.LABEL, padded, False, _squared, phi), noise.box_size)
    return noise + square.on(n) * partial(_inverse, curvature) * (f_NL / scale)


def _squared(grid: np.ndarray) -> np.ndarray:
    """`grid` was made for this alone."""
    threads.by_cell(lambda cells: np.square(cells, out=cells), square := writable(grid))
    return square


def _inverse(factor: Factor, k: np.ndarray) -> np.ndarray:
    return 1 / factor(k)
