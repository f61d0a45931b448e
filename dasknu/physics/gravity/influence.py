"""Hockney and Eastwood's influence function: the mesh force with the least mean square error.

For a force with no power beyond the Nyquist frequency, it is the plain, twice deconvolved one times

    (d·k / d·d) × (U² / Σ U²)²,

where d is the wavevector as the gradient's differences see it, U is the assignment's window, and
the sum runs over the aliases of k: with interlacing, over the even ones.
"""

from functools import lru_cache

import numpy as np

from dasknu.parallel.chunks.blocks import PerChunk, blocks_of, map_to_array
from dasknu.parallel.chunks.layout import Box, wavenumbers
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.modes import Modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.parallel.kernels.stencils import gradient_weights

_ALIASES = np.arange(-8, 9)[:, None]


def optimised(potential: Modes, order: int, gradient_order: int, interlaced: bool) -> Modes:
    spectrum = potential.evaluate()
    boxes = PerChunk(blocks_of(spectrum).layout.fourier(potential.n))
    arguments = spectrum, boxes, order, gradient_order, interlaced
    return Modes.of(
        map_to_array(fft.LABEL, potential.n, True, _optimised, *arguments), potential.box_size
    )


def _optimised(
    spectrum: np.ndarray, box: Box, order: int, gradient_order: int, interlaced: bool
) -> np.ndarray:
    n, out = len(spectrum), np.empty_like(spectrum)
    tables = _tables(n, box, order, gradient_order, interlaced)
    threads.over(n, _apply, out.view(np.float32), spectrum.view(np.float32), *tables)
    return out


@lru_cache(maxsize=16)
def _tables(n: int, box: Box, order: int, gradient: int, interlaced: bool) -> list[np.ndarray]:
    weights, tables = gradient_weights(gradient, 2.0), []
    for index in wavenumbers(n, box):
        k = 2 * np.pi * index / n
        d = sum(weight * np.sin((m + 1) * k) for m, weight in enumerate(weights))
        aliases = (np.sinc(index / n + _ALIASES) / np.sinc(index / n)) ** (2 * order)
        signed = aliases * (-1.0) ** (_ALIASES * interlaced)
        tables.append(np.array([d * k, d * d, aliases.sum(axis=0), signed.sum(axis=0)], np.float32))
    return tables


@kernel
def _apply(
    start: int,
    stop: int,
    out: np.ndarray,
    spectrum: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
) -> None:
    dk, dd, plain, signed = z[0], z[1], z[2], z[3]
    for i in range(start, stop):
        for j in range(out.shape[1]):
            row, result = spectrum[i, j], out[i, j]
            along, square = x[0, i] + y[0, j], x[1, i] + y[1, j] + np.float32(1e-14)
            every, alternate = x[2, i] * y[2, j], x[3, i] * y[3, j]
            for k in range(len(dk)):
                aliases = np.float32(0.5) * (every * plain[k] + alternate * signed[k])
                factor = (along + dk[k]) / ((square + dd[k]) * aliases * aliases)
                result[2 * k], result[2 * k + 1] = factor * row[2 * k], factor * row[2 * k + 1]
