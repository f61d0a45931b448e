"""The pencil FFT: transforms along whole axes, with transposes between them.

Coefficients are divided by the number of cells, so that they do not depend on the grid's size.

Arrays that were made under `LABEL` for one transform alone, as by a transpose, are overwritten.
Nothing else reads them, and `Runner` never repeats a call.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, blocks_of, map_chunks
from dasknu.parallel.chunks.layout import Box, Layout, Span
from dasknu.parallel.chunks.redistribute import Plan, flatten, make_plan, redistribute, shifted
from dasknu.parallel.fourier.local_fft import complex_to_complex, complex_to_real, real_to_complex

LABEL = "fft"

_MARGIN = 8
"""Planes to spare on each side of a slab, for the ghost cells that most grids go on to need."""


def forward(grids: Sequence[da.Array]) -> list[da.Array]:
    """The modes of real grids of one size."""
    n, layout = grids[0].shape[0], blocks_of(grids[0]).layout
    legs = _legs(n, layout)
    blocks = map_chunks(LABEL, _each, real_to_complex, [legs[0][0]], *grids)
    for (_, before), (axes, after) in pairwise(legs):
        moved = _transpose(blocks, before, after)
        blocks = map_chunks(LABEL, _each, complex_to_complex, (axes, True, True), moved)
    return blocks.arrays(n, len(grids), fourier=True)


def inverse(spectra: Sequence[da.Array], is_own: bool = False) -> list[da.Array]:
    """The real grids with the given modes, all of one size.

    With `is_own`, the spectra were made under `LABEL` for this call alone, and get overwritten.
    """
    n, layout = spectra[0].shape[0], blocks_of(spectra[0]).layout
    legs = _legs(n, layout)[::-1]
    values: Sequence[Any] = spectra
    for (axes, before), (_, after) in pairwise(legs):
        blocks = map_chunks(LABEL, _each, complex_to_complex, (axes, False, is_own), *values)
        values, is_own = [_transpose(blocks, before, after)], True
    margin = _MARGIN if layout.py == 1 and layout.px > 1 else 0
    blocks = map_chunks(LABEL, _each, complex_to_real, (legs[-1][0], n, is_own, margin), *values)
    return blocks.arrays(n, len(spectra))


def resize(spectrum: da.Array, n: int) -> da.Array:
    """The modes on an n³ grid: those below both Nyquist frequencies, and zero elsewhere."""
    if spectrum.shape[0] == n:
        return spectrum
    plan = _resize_plan(spectrum.shape[0], n, blocks_of(spectrum).layout)
    return redistribute(LABEL, "resize", plan, [spectrum], add=True).array(n, 0, fourier=True)


@lru_cache(maxsize=32)
def _legs(n: int, layout: Layout) -> list[tuple[tuple[int, ...], tuple[Box, ...]]]:
    """The axes transformed between transposes, and the chunks that result."""
    legs: list[Any] = [((2,), tuple((x, y, (0, n // 2 + 1)) for x, y, _ in layout.real(n)))]
    for axis, cuts, boxes in (1, layout.py, layout.halfway(n)), (0, layout.px, layout.fourier(n)):
        if cuts == 1:
            legs[-1] = ((axis, *legs[-1][0]), tuple(boxes))
        else:
            legs.append(((axis,), tuple(boxes)))
    return legs


def _transpose(blocks: Blocks, before: tuple[Box, ...], after: tuple[Box, ...]) -> Blocks:
    return redistribute(LABEL, "transpose", _transpose_plan(before, after), [blocks])


@lru_cache(maxsize=32)
def _transpose_plan(before: tuple[Box, ...], after: tuple[Box, ...]) -> Plan:
    return make_plan(before, after)


@lru_cache(maxsize=32)
def _resize_plan(old: int, new: int, layout: Layout) -> Plan:
    top = (min(old, new) - 1) // 2

    def positive(source: Span, target: Span) -> list[tuple[slice, slice]]:
        return shifted(source, target, 0, (0, top + 1))

    def signed(source: Span, target: Span) -> list[tuple[slice, slice]]:
        return positive(source, target) + shifted(source, target, new - old, (old - top, old))

    return make_plan(layout.fourier(old), layout.fourier(new), [signed, signed, positive])


def _each(function: Callable[..., np.ndarray], options: Any, *values: Any) -> tuple[Any, ...]:
    return tuple(function(array, *options) for array in flatten(*values))
