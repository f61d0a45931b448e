"""The pencil FFT: transforms along whole axes, with transposes between them.

Coefficients are divided by the number of cells, so that they do not depend on the grid's size.

Arrays that were made under `LABEL` for one transform alone, as by a transpose, are overwritten.
Nothing else reads them, and `Runner` never repeats a call.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import (
    Blocks,
    Inbox,
    blocks_of,
    exchange,
    map_chunks,
    map_to_array,
)
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Layout, Span
from dasknu.parallel.chunks.redistribute import Plan, make_plan, redistribute, shifted
from dasknu.parallel.fourier.local_fft import (
    Axes,
    complex_to_complex,
    complex_to_real,
    real_to_complex,
)
from dasknu.parallel.fourier.pieces import Cuts, Pieces
from dasknu.parallel.kernels.threads import split

LABEL = "fft"

_MARGIN = 8
"""Planes to spare on each side of a slab, for the ghost cells that most grids go on to need."""


class _Transpose(NamedTuple):
    routes: Routes
    """Each names a piece of its source by its number."""
    cuts: Cuts


def forward(grids: Sequence[da.Array]) -> list[da.Array]:
    """The modes of real grids of one size."""
    n, layout = grids[0].shape[0], blocks_of(grids[0]).layout
    first, *legs = _legs(layout)
    transposes = _transposes(n, layout, is_forward=True)
    cuts = [*(each.cuts for each in transposes), ()]
    blocks = map_chunks(LABEL, _each, real_to_complex, (first, cuts[0]), *grids)
    for axes, transpose, lengths in zip(legs, transposes, cuts[1:], strict=True):
        inbox = exchange("transpose", _pick, transpose.routes, blocks)
        options = axes, True, True, lengths
        blocks = map_chunks(LABEL, _onward, complex_to_complex, options, inbox)
    return [map_to_array(LABEL, n, True, _whole, blocks, index) for index in range(len(grids))]


def inverse(spectra: Sequence[da.Array], is_own: bool = False) -> list[da.Array]:
    """The real grids with the given modes, all of one size.

    With `is_own`, the spectra were made under `LABEL` for this call alone, and get overwritten.
    """
    n, layout = spectra[0].shape[0], blocks_of(spectra[0]).layout
    *legs, last = _legs(layout)[::-1]
    modes: Blocks | Inbox = map_chunks(LABEL, _as_one_message, *spectra)
    for axes, transpose in zip(legs, _transposes(n, layout, is_forward=False), strict=True):
        options = axes, False, is_own, transpose.cuts
        blocks = map_chunks(LABEL, _onward, complex_to_complex, options, modes)
        modes, is_own = exchange("transpose", _pick, transpose.routes, blocks), True
    margin = _MARGIN if layout.py == 1 and layout.px > 1 else 0
    blocks = map_chunks(LABEL, _onward, complex_to_real, (last, n, is_own, margin), modes)
    return blocks.arrays(n, len(spectra))


def resize(spectrum: da.Array, n: int) -> da.Array:
    """The modes on an n³ grid: those below both Nyquist frequencies, and zero elsewhere."""
    if spectrum.shape[0] == n:
        return spectrum
    plan = _resize_plan(spectrum.shape[0], n, blocks_of(spectrum).layout)
    return redistribute(LABEL, "resize", plan, [spectrum], add=True).array(n, 0, fourier=True)


def _legs(layout: Layout) -> list[Axes]:
    """The axes that a forward transform takes between its transposes."""
    legs: list[Axes] = [(2,)]
    for axis, parts in (1, layout.py), (0, layout.px):
        legs[-1:] = [(axis, *legs[-1])] if parts == 1 else [legs[-1], (axis,)]
    return legs


@lru_cache(maxsize=32)
def _transposes(n: int, layout: Layout, is_forward: bool) -> list[_Transpose]:
    """In their order. The chunks of a row trade z for y, and those of a column y for x."""
    ranks, found = np.arange(layout.count).reshape(layout.px, layout.py), []
    for groups, length in (ranks, n // 2 + 1 if is_forward else n), (ranks.T, n):
        if (parts := groups.shape[1]) > 1:
            routes = [
                (source, target, piece)
                for group in groups.tolist()
                for source in group
                for piece, target in enumerate(group)
            ]
            cuts = [stop - start for start, stop in split(length, parts)]
            found.append(_Transpose(Routes(routes, layout.count), cuts))
    return found if is_forward else found[::-1]


@lru_cache(maxsize=32)
def _resize_plan(old: int, new: int, layout: Layout) -> Plan:
    top = (min(old, new) - 1) // 2

    def positive(source: Span, target: Span) -> list[tuple[slice, slice]]:
        return shifted(source, target, 0, (0, top + 1))

    def signed(source: Span, target: Span) -> list[tuple[slice, slice]]:
        return positive(source, target) + shifted(source, target, new - old, (old - top, old))

    return make_plan(layout.fourier(old), layout.fourier(new), [signed, signed, positive])


def _each(function: Callable[..., Any], options: Any, *grids: np.ndarray) -> tuple[Any, ...]:
    return tuple(function(grid, *options) for grid in grids)


def _onward(function: Callable[..., Any], options: Any, messages: list[Any]) -> tuple[Any, ...]:
    """A message holds one piece of each field."""
    return tuple(function(pieces, *options) for pieces in zip(*messages, strict=True))


def _pick(piece: int, fields: Sequence[Pieces]) -> list[np.ndarray]:
    return [pieces[piece] for pieces in fields]


def _whole(fields: Sequence[Pieces], index: int) -> np.ndarray:
    return fields[index][0]


def _as_one_message(*spectra: np.ndarray) -> list[Any]:
    return [spectra]
