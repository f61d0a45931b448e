"""The modes of the user's own white noise, on a grid that may be finer or coarser than its own.

Each chunk reads whole planes along x and transforms them, keeping only the modes that the grid
holds. One exchange then brings it the lines along x of its own modes. So a field that is finer than
the grid is never in memory.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from dasknu.parallel.chunks.blocks import PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Box, Layout, Span, wavenumbers
from dasknu.parallel.chunks.redistribute import make_plan, redistribute
from dasknu.parallel.fourier.modes import Modes
from dasknu.parallel.kernels import threads
from dasknu.physics.fields.noise import Noise

LABEL = "initial"


class Cube(Protocol):
    """Real numbers on an n³ grid, whose point i lies at i/n of the box."""

    @property
    def n(self) -> int: ...

    def slabs(self, span: Span) -> Iterator[np.ndarray]:
        """The planes of `span` along x, a few at a time."""


@dataclass(frozen=True)
class GivenNoise:
    """The modes of `cube` below its Nyquist frequency, and beyond that those of `rest`.

    Both have their amplitudes fixed and their sign flipped as `rest` has.
    """

    cube: Cube
    rest: Noise

    @property
    def seed(self) -> int:
        return self.rest.seed

    def modes(self, n: int, box_size: float, layout: Layout) -> Modes:
        spans = threads.split(self.cube.n, layout.count)
        planes = map_chunks(LABEL, _read, self.cube, n, PerChunk(spans), layout=layout)
        sources = [(span, (0, n), (0, n // 2 + 1)) for span in spans]
        targets = [((0, self.cube.n), y, z) for _, y, z in layout.fourier(n)]
        lines = redistribute(LABEL, "transpose", make_plan(sources, targets), [planes])
        chunks = map_chunks(LABEL, self._chunk, lines, n, PerChunk(layout.fourier(n)))
        return Modes.of(chunks.array(n, fourier=True), box_size)

    def _chunk(self, lines: tuple[np.ndarray], n: int, box: Box) -> np.ndarray:
        out, rest, top = self.rest.chunk(n, box), self.rest, _top(self.cube.n, n)
        _, ny, nz = wavenumbers(n, box)
        x, z = np.arange(-top, top + 1), slice(np.count_nonzero(nz <= top))
        rows = np.flatnonzero(abs(ny) <= top)

        def row(index: int) -> None:
            j = rows[index]
            given = along_x(lines[0][:, j, z], top) * (-1 if rest.invert_phases else 1)
            if rest.fixed_amplitude:
                given = np.divide(given, abs(given), out=out[x, j, z], where=given != 0)
            out[x, j, z] = given

        threads.each(row, len(rows))
        if not any(start for start, _ in box):
            out[0, 0, 0] = 0
        return out


def _top(first: int, second: int) -> int:
    """The highest integer wavenumber below the Nyquist frequencies of two grids."""
    return (min(first, second) - 1) // 2


def _read(cube: Cube, n: int, span: Span) -> np.ndarray:
    return plane_modes(cube.slabs(span), span[1] - span[0], n)


def plane_modes(slabs: Iterable[np.ndarray], count: int, n: int) -> np.ndarray:
    """`count` planes transformed along y and z, as an n³ grid holds those modes.

    Noise of unit variance has unit power.
    """
    out, start = np.empty((count, n, n // 2 + 1), np.complex64), 0
    for slab in slabs:
        _transform(slab, out[start : start + len(slab)])
        start += len(slab)
    return out


def _transform(slab: np.ndarray, out: np.ndarray) -> None:
    top = _top(slab.shape[1], out.shape[1])
    y = np.arange(-top, top + 1)

    def plane(index: int) -> None:
        rows = scipy.fft.rfft(slab[index], norm="ortho")[:, : top + 1]
        out[index] = 0
        out[index, y, : top + 1] = scipy.fft.fft(rows, axis=0, norm="ortho")[y]

    threads.each(plane, len(slab))


def along_x(planes: np.ndarray, top: int) -> np.ndarray:
    """The rest of the transform, for the wavenumbers from −`top` to `top`."""
    return scipy.fft.fft(planes, axis=0, norm="ortho")[np.arange(-top, top + 1)]
