"""Fields in Fourier space, as lazy sums of filtered spectra.

Filters only pile up until a field is evaluated. Then each term costs one pass over the modes:
its radial factors become a table over |n|², and its separable ones a vector along each axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, blocks_of, map_to_array
from dasknu.parallel.chunks.layout import Box, wavenumbers
from dasknu.parallel.fourier import fft
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel

Factor = Callable[[np.ndarray], np.ndarray]
"""A function of wavenumber, in radians per unit of the box's length."""

Along = tuple[Any, ...]
"""A function, and the hashable arguments that come before the wavenumber."""

_FEW_SHELLS = 4096
"""Too few to be worth a thread."""


@dataclass(frozen=True, eq=False)
class Table:
    """A radial factor given at the wavenumbers `k`, and linear in ln k between them."""

    k: np.ndarray
    values: np.ndarray

    def __call__(self, k: np.ndarray) -> np.ndarray:
        return np.interp(np.log(k), np.log(self.k), self.values)


@dataclass(frozen=True)
class Filter:
    scale: float = 1.0
    radial: tuple[Factor, ...] = ()
    along: tuple[tuple[int, Along], ...] = ()


@dataclass(frozen=True, eq=False)
class Modes:
    """A real periodic field with zero mean, in a box of side `box_size`."""

    box_size: float
    terms: tuple[tuple[da.Array, Filter], ...]

    @classmethod
    def of(cls, spectrum: da.Array, box_size: float) -> "Modes":
        return cls(box_size, ((spectrum, Filter()),))

    @property
    def n(self) -> int:
        """Cells per side of its grid."""
        return self.terms[0][0].shape[0]

    def _filtered(self, change: Callable[[Filter], Filter]) -> "Modes":
        return replace(self, terms=tuple((spectrum, change(f)) for spectrum, f in self.terms))

    def unfiltered(self) -> "Modes":
        """The spectra as they were before any factor."""
        return self._filtered(lambda f: Filter())

    def __add__(self, other: "Modes") -> "Modes":
        """The sum, on this field's grid."""
        return replace(self, terms=self.terms + other.on(self.n).terms)

    def __mul__(self, factor: float | Factor) -> "Modes":
        """Multiplied by a number, or by a function of |k|."""
        if callable(factor):
            return self._filtered(lambda f: replace(f, radial=(*f.radial, factor)))
        return self._filtered(lambda f: replace(f, scale=f.scale * factor))

    def along(self, factor: Factor, axes: Sequence[int] = (0, 1, 2)) -> "Modes":
        """Multiplied by a function of the signed wavenumber along each of `axes`.

        The arguments of a `partial` must be hashable.
        """
        is_bound = isinstance(factor, partial) and not factor.keywords
        call = (factor.func, *factor.args) if is_bound else (factor,)  # type: ignore[attr-defined]
        more = tuple((axis, call) for axis in axes)
        return self._filtered(lambda f: replace(f, along=f.along + more))

    def derivative(self, axis: int) -> "Modes":
        """The exact derivative. The field must have no power at its Nyquist frequency."""
        return self.along(partial(np.multiply, 1j), [axis])

    def below_nyquist(self, n: int | None = None) -> "Modes":
        """Less what an n³ grid, by default its own, cannot hold."""
        return self.along(partial(_below, np.pi * ((n or self.n) - 0.5) / self.box_size))

    def inverse_laplacian(self) -> "Modes":
        return self * _minus_inverse_square

    def on(self, n: int) -> "Modes":
        """The same field on an n³ grid, less what that grid cannot hold."""
        resized = {spectrum.name: fft.resize(spectrum, n) for spectrum, _ in self.terms}
        return replace(self, terms=tuple((resized[each.name], f) for each, f in self.terms))

    def after(self, earlier: Blocks) -> "Modes":
        """The same field, on which no work begins until `earlier` is made.

        Branches of a graph are otherwise transformed together, and all held at once.
        """
        gated = (
            (map_to_array(fft.LABEL, self.n, True, _first, spectrum, earlier), f)
            for spectrum, f in self.terms
        )
        return replace(self, terms=tuple(gated))

    def evaluate(self) -> da.Array:
        spectra, filters = zip(*self.terms, strict=True)
        boxes = PerChunk(blocks_of(spectra[0]).layout.fourier(self.n))
        return map_to_array(fft.LABEL, self.n, True, _sum, boxes, self.box_size, filters, *spectra)

    def with_mean(self, after: Blocks | None = None) -> da.Array:
        """As `evaluate`, with the mean that its one spectrum had before any factor.

        It waits for `after`, as with the method of that name.
        """
        ((spectrum, f),) = self.terms
        boxes = PerChunk(blocks_of(spectrum).layout.fourier(self.n))
        arguments = boxes, self.box_size, f, spectrum, after
        return map_to_array(fft.LABEL, self.n, True, _with_mean, *arguments)

    def to_read(self) -> da.Array:
        """As `evaluate`, with no copy of an unfiltered spectrum, whose mean may then remain."""
        (spectrum, f), *others = self.terms
        return self.evaluate() if others or f != Filter() else spectrum


def to_modes(grid: da.Array, box_size: float) -> Modes:
    return Modes.of(fft.forward([grid])[0], box_size)


def to_grids(*fields: Modes) -> list[da.Array]:
    """Fields of one size in real space."""
    return fft.inverse([field.evaluate() for field in fields], is_own=True)


def _first(spectrum: np.ndarray, _: object) -> np.ndarray:
    return spectrum


def _with_mean(box: Box, box_size: float, f: Filter, spectrum: np.ndarray, _: object) -> np.ndarray:
    evaluated = _sum(box, box_size, [f], spectrum)
    if evaluated.size and not any(start for start, _ in box):
        evaluated[0, 0, 0] = spectrum[0, 0, 0]
    return evaluated


def _below(limit: float, k: np.ndarray) -> np.ndarray:
    return np.abs(k) < limit


def _minus_inverse_square(k: np.ndarray) -> np.ndarray:
    return -1 / k**2


def _radial(top: int, fundamental: float, filters: Sequence[Filter]) -> np.ndarray:
    """Each filter's scale and radial factors, over |n|² from 0 to `top`."""
    tables = np.empty((len(filters), top + 1), np.float32)
    tables[:, 0], uneven = 0, []
    for table, f in zip(tables, filters, strict=True):
        if f.radial:
            uneven.append((table, f))
        else:
            table[1:] = f.scale
    blocks = threads.shares(top, _FEW_SHELLS) if uneven else []

    def block(index: int) -> None:
        start, stop = blocks[index]
        k = fundamental * np.sqrt(np.arange(start + 1.0, stop + 1))
        for table, f in uneven:
            radial = np.full(len(k), f.scale)
            for factor in f.radial:
                radial *= factor(k)
            table[start + 1 : stop + 1] = radial

    threads.each(block, len(blocks))
    return tables


@lru_cache(maxsize=64)
def _squares(n: int, box: Box) -> tuple[list[np.ndarray], int]:
    """Of the integer wavenumbers along each axis, and the greatest |n|²."""
    squares = [(index**2).astype(np.uint32) for index in wavenumbers(n, box)]
    return squares, sum(int(square.max()) for square in squares)


@lru_cache(maxsize=256)
def _separable(
    n: int, box: Box, fundamental: float, along: tuple[tuple[int, Along], ...]
) -> list[np.ndarray]:
    """The product of the factors along each axis. Most serve every step."""
    indices = wavenumbers(n, box)
    vectors = [np.ones(len(index)) for index in indices]
    for axis, (function, *args) in along:
        vectors[axis] = vectors[axis] * function(*args, fundamental * indices[axis])
    dtype = np.complex64 if any(map(np.iscomplexobj, vectors)) else np.float32
    return [vector.astype(dtype) for vector in vectors]


def _sum(box: Box, box_size: float, filters: Sequence[Filter], *spectra: np.ndarray) -> np.ndarray:
    n, fundamental = spectra[0].shape[0], 2 * np.pi / box_size
    squares, top = _squares(n, box)
    tables = _radial(top, fundamental, filters)
    terms = [
        (spectrum.view(np.float32), table, *squares, *_separable(n, box, fundamental, f.along))
        for spectrum, f, table in zip(spectra, filters, tables, strict=True)
    ]
    total = np.empty_like(spectra[0])
    pairs = total.view(np.float32)

    def planes(start: int, stop: int) -> None:
        factors = np.empty(total.shape[2], np.float32)
        for index, (spectrum, *rest) in enumerate(terms):
            _add_term(start, stop, pairs, spectrum, index == 0, factors, *rest)

    threads.over(n, planes)
    return total


@kernel
def _add_term(
    start: int,
    stop: int,
    total: np.ndarray,
    spectrum: np.ndarray,
    is_first: bool,
    factors: np.ndarray,
    table: np.ndarray,
    x2: np.ndarray,
    y2: np.ndarray,
    z2: np.ndarray,
    along_x: np.ndarray,
    along_y: np.ndarray,
    along_z: np.ndarray,
) -> None:
    """`total` and `spectrum` hold real and imaginary parts in turn."""
    for i in range(start, stop):
        for j in range(total.shape[1]):
            radial, across = table[x2[i] + y2[j] :], along_x[i] * along_y[j]
            out, row = total[i, j], spectrum[i, j]
            # The look-ups stand apart, so that the arithmetic vectorises.
            for k in range(len(z2)):
                factors[k] = radial[z2[k]]
            for k in range(len(z2)):
                factor = factors[k] * across * along_z[k]
                real, imaginary = row[2 * k] * factor.real, row[2 * k + 1] * factor.real
                if not isinstance(factor, np.float32):
                    real -= row[2 * k + 1] * factor.imag
                    imaginary += row[2 * k] * factor.imag
                out[2 * k] = real if is_first else out[2 * k] + real
                out[2 * k + 1] = imaginary if is_first else out[2 * k + 1] + imaginary
