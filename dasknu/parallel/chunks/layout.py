"""How a periodic cube is cut into chunks.

A real grid is cut in x and y, and whole in z. Its Fourier transform stays transposed: whole in
kx, and cut in ky and kz. Chunks are numbered by rank, with the second cut running fastest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

import numpy as np

from dasknu.parallel.kernels.threads import split

Span = tuple[int, int]
Box = tuple[Span, Span, Span]
"""The start and stop of a chunk's indices on each axis."""

MIN_WIDTH = 4
"""Fewest cells across a chunk."""

_SLAB_WIDTH = 48
"""In thinner slabs the fluid's ghost cells cost more than the pencils' second transpose."""


@dataclass(frozen=True)
class Layout:
    """`px` by `py` pencils; slabs if `py` is 1."""

    px: int = 1
    py: int = 1

    @property
    def count(self) -> int:
        return self.px * self.py

    def real(self, n: int) -> list[Box]:
        """The chunks of an n³ grid."""
        return [(x, y, (0, n)) for x in split(n, self.px) for y in split(n, self.py)]

    def fourier(self, n: int) -> list[Box]:
        """The chunks of the n × n × (n/2 + 1) modes of an n³ grid."""
        return [((0, n), y, z) for y in split(n, self.px) for z in split(n // 2 + 1, self.py)]

    def neighbours(self, rank: int) -> list[int]:
        """The other chunks that touch this one, by a face or an edge."""
        i, j = divmod(rank, self.py)
        around = (-1, 0, 1)
        ranks = {
            (i + di) % self.px * self.py + (j + dj) % self.py for di in around for dj in around
        }
        return sorted(ranks - {rank})

    def fits(self, n: int) -> bool:
        """Whether an n³ grid gives every chunk its least width."""
        return n // max(self.px, self.py) >= MIN_WIDTH

    def worker_of(self, rank: int, workers: int) -> int:
        """The worker that holds a chunk for the whole run."""
        return rank * min(workers, self.count) // self.count


def choose_layout(workers: int, n: int) -> Layout:
    """One chunk per worker for grids of n³ or more: slabs while they are thick, else pencils.

    Workers are left idle if the grid is too small for them, or if a few fewer make far
    squarer pencils.
    """
    if workers <= 3 or n // workers >= _SLAB_WIDTH:
        return Layout(max(1, min(workers, n // MIN_WIDTH)), 1)
    widest = max(1, n // MIN_WIDTH)
    options = [
        Layout(min(workers // py, widest), py) for py in range(1, min(isqrt(workers), widest) + 1)
    ]
    # The cells of a chunk, with a typical five ghost cells on each cut side.
    return min(options, key=lambda o: (n / o.px + 10) * (n / o.py + 10 * (o.py > 1)))


def shape_of(box: Sequence[Span]) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in box)


def wavenumbers(n: int, box: Box) -> list[np.ndarray]:
    """The signed integer wavenumbers along each axis of a Fourier chunk."""
    indices = [np.arange(*span) for span in box]
    return [np.where(index > n // 2, index - n, index) for index in indices]
