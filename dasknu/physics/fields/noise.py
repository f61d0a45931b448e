"""The white noise behind all initial fields.

Each mode's numbers are a hash of the seed and its integer wavevector, so a seed gives the same
large-scale universe on every grid and chunking.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dasknu.parallel.chunks.blocks import PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Box, Layout, shape_of, wavenumbers
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.modes import Modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Phases(Protocol):
    """A white field, which times an amplitude gives every linear field of a run."""

    @property
    def seed(self) -> int: ...

    def modes(self, n: int, box_size: float, layout: Layout) -> Modes: ...


@dataclass(frozen=True)
class Noise:
    """Modes of unit variance, or of unit amplitude, with none at the Nyquist frequency."""

    seed: int
    fixed_amplitude: bool = True
    invert_phases: bool = False
    with_nyquist: bool = False
    """Fill that frequency too, as a field must that is to be white in real space."""

    def modes(self, n: int, box_size: float, layout: Layout) -> Modes:
        chunks = map_chunks(fft.LABEL, self.chunk, n, PerChunk(layout.fourier(n)), layout=layout)
        return Modes.of(chunks.array(n, fourier=True), box_size)

    def chunk(self, n: int, box: Box) -> np.ndarray:
        out = np.empty(shape_of(box), np.complex64)
        settings = (np.uint64(self.seed), self.fixed_amplitude, -1.0 if self.invert_phases else 1.0)
        threads.over(n, _fill, out, *wavenumbers(n, box), *settings, self.with_nyquist)
        return out


@dataclass(frozen=True)
class NoiseField:
    """A field that stands in for `Noise`, on grids that are no finer than its own."""

    seed: int
    field: Modes

    def modes(self, n: int, box_size: float, layout: Layout) -> Modes:
        return self.field.on(n)


@inline
def mix(state: np.uint64, word: int) -> np.uint64:
    """Hash one more integer into `state`, with the finaliser of SplitMix64."""
    z = state + (np.uint64(word) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(state: np.uint64, draw: int) -> float:
    """The `draw`-th number of a hash's stream, strictly between 0 and 1."""
    return (np.int64(mix(state, draw) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _fill(
    start: int,
    stop: int,
    out: np.ndarray,
    nx: np.ndarray,
    ny: np.ndarray,
    nz: np.ndarray,
    seed: np.uint64,
    is_fixed: bool,
    sign: float,
    with_nyquist: bool,
) -> None:
    n, root = out.shape[0], mix(seed, 0)
    for i in range(start, stop):
        for j in range(len(ny)):
            for k in range(len(nz)):
                x, y, z = nx[i], ny[j], nz[k]
                if (2 * max(x, y, z) == n and not with_nyquist) or (x == 0 and y == 0 and z == 0):
                    out[i, j, k] = 0
                    continue
                # Half of the plane z = 0 is the complex conjugate of the other half. The Nyquist
                # frequency is its own opposite, as 0 is.
                u, v, w = x * (2 * x != n), y * (2 * y != n), z * (2 * z != n)
                side = -1 if w == 0 and (v < 0 or (v == 0 and u < 0)) else 1
                state = mix(mix(mix(root, side * u + x - u), side * v + y - v), z)
                phase = np.float32(2 * np.pi * side * (uniform(state, 0) - 0.5))
                size = sign if is_fixed else sign * np.sqrt(-np.log(uniform(state, 1)))
                if u == 0 and v == 0 and w == 0:
                    out[i, j, k] = size * (np.sign(phase) if is_fixed else 2**0.5 * np.cos(phase))
                else:
                    out[i, j, k] = complex(size * np.cos(phase), size * np.sin(phase))
