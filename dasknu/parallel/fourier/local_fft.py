"""FFTs along whole axes of one chunk. A forward one divides by the length of its axes.

Even sizes with no prime factor above 5 use `butterflies`, which is faster than ducc0, whose
time goes into scalar copies of rows into vector lanes: here those are vector shuffles. Every
other size goes to ducc0.
"""

from typing import Any

import ducc0.fft
import numpy as np

from dasknu.parallel.fourier.butterflies import (
    ELEMENT,
    LANES,
    LINE,
    Recipe,
    buffers_for,
    get,
    plus,
    plus_i,
    put,
    radices_of,
    recipe_for,
    times,
    transform,
)
from dasknu.parallel.kernels import margins, threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import load, prefetch, store, transpose, unzip, zip_

Axes = tuple[int, ...]

_SLAB_CELLS = 2**16
"""The passes along z and y take turns on slabs of about this size, which stay in the cache."""


def is_vectorised(n: int) -> bool:
    return n >= LANES and n % 2 == 0 and radices_of(n) is not None


def real_to_complex(grid: np.ndarray, axes: Axes) -> np.ndarray:
    """`axes` is (2,), (1, 2) or (0, 1, 2)."""
    n = grid.shape[2]
    if not is_vectorised(n):
        return ducc0.fft.r2c(grid, axes=axes, inorm=2, nthreads=threads.count())
    modes = np.empty((*grid.shape[:2], n // 2 + 1), np.complex64)
    half, whole = recipe_for(n // 2, True), recipe_for(n, True)

    def slab(planes: slice, buffers: np.ndarray) -> None:
        _real_rows(_rows(modes[planes]), _rows(grid[planes]), buffers, half, whole)
        if 1 in axes:
            _along_y(modes[planes], modes[planes], buffers, whole)

    _over_slabs(grid.shape, n, slab)
    return _along_x(modes, modes, whole) if 0 in axes else modes


def complex_to_real(
    modes: np.ndarray, axes: Axes, n: int, overwrite: bool, margin: int = 0
) -> np.ndarray:
    """The grid has room for `margin` more planes on each side."""
    shape = (*modes.shape[:2], n)
    if not is_vectorised(n):
        options = {"lastsize": n, "forward": False, "allow_overwriting_input": overwrite}
        grid = margins.empty(shape, np.float32, margin, margin)
        return ducc0.fft.c2r(modes, axes=axes, out=grid, nthreads=threads.count(), **options)
    if 0 in axes:
        modes, overwrite = complex_to_complex(modes, (0,), False, overwrite), True
    grid = margins.empty(shape, np.float32, margin, margin)
    half, whole = recipe_for(n // 2, False), recipe_for(n, False)

    def slab(planes: slice, buffers: np.ndarray) -> None:
        source = modes[planes]
        if 1 in axes:
            source = source if overwrite else np.empty_like(source)
            _along_y(source, modes[planes], buffers, whole)
        _complex_rows(_rows(grid[planes]), _rows(source), buffers, half, whole)

    _over_slabs(grid.shape, n, slab)
    return grid


def complex_to_complex(modes: np.ndarray, axes: Axes, is_forward: bool, overwrite: bool) -> Any:
    """`axes` is (0,), (1,) or (0, 1)."""
    n, out = modes.shape[axes[0]], modes if overwrite else np.empty_like(modes)
    if not is_vectorised(n):
        options = {"forward": is_forward, "inorm": 2 * is_forward, "nthreads": threads.count()}
        return ducc0.fft.c2c(modes, axes=axes, out=out, **options)
    recipe, source = recipe_for(n, is_forward), modes
    if 1 in axes:
        _over_slabs(modes.shape, n, lambda at, work: _along_y(out[at], modes[at], work, recipe))
        source = out
    return _along_x(out, source, recipe) if 0 in axes else out


def _rows(array: np.ndarray) -> np.ndarray:
    return array.view(np.float32).reshape(array.shape[0] * array.shape[1], -1)


def _over_slabs(shape: tuple[int, ...], n: int, function: Any) -> None:
    """Call `function(planes, buffers)` on slabs that each hold a vector of rows or more."""
    thickness = max(_SLAB_CELLS // (shape[1] * shape[2]), -(-LANES // shape[1]))
    slabs = threads.split(shape[0], max(1, shape[0] // thickness))

    def share(start: int, stop: int) -> None:
        buffers = buffers_for(n)
        for span in slabs[start:stop]:
            function(slice(*span), buffers)

    threads.over(len(slabs), share)


def _along_y(out: np.ndarray, modes: np.ndarray, buffers: np.ndarray, recipe: Recipe) -> None:
    blocks = -(-modes.shape[2] // LANES)
    _columns(0, blocks, out.view(np.float32), modes.view(np.float32), buffers, recipe)


def _along_x(out: np.ndarray, modes: np.ndarray, recipe: Recipe) -> np.ndarray:
    n = len(modes)
    arrays = [each.view(np.float32).reshape(1, n, -1) for each in (out, modes)]
    blocks = -(-modes[0].size // LANES)
    threads.over(blocks, lambda *span: _columns(*span, *arrays, buffers_for(n), recipe))
    return out


@kernel
def _columns(
    start: int, stop: int, out: np.ndarray, modes: np.ndarray, buffers: np.ndarray, recipe: Recipe
) -> None:
    """Transform the middle axis, for blocks of `LANES` complex numbers along the last."""
    planes, n, width = modes.shape
    scale, first = np.float32(1 / n if recipe.sign < 0 else 1), buffers[0]
    for plane in range(planes):
        for column in range(start * ELEMENT, stop * ELEMENT, ELEMENT):
            count, corner = min(ELEMENT, width - column), plane * n * width + column
            for j in range(n):
                if count == ELEMENT:
                    for ahead in range(2 * ELEMENT, 3 * ELEMENT, LINE):
                        prefetch(modes, corner + j * width + ahead)
                    put(first, j, unzip(*_halves(modes, corner + j * width)))
                    continue
                for k in range(count):
                    value = load(modes, corner + j * width + k, 1)
                    store(first, j * ELEMENT + (k & 1) * LANES + (k >> 1), value)
            result = buffers[transform(buffers, recipe)]
            for j in range(n):
                at = corner + j * width
                if count == ELEMENT:
                    low, high = zip_(*get(result, j))
                    store(out, at, scale * low)
                    store(out, at + LANES, scale * high)
                    continue
                for k in range(count):
                    value = load(result, j * ELEMENT + (k & 1) * LANES + (k >> 1), 1)
                    store(out, at + k, scale * value)


@inline
def _halves(array: np.ndarray, at: int) -> Any:
    return load(array, at, LANES), load(array, at + LANES, LANES)


@inline
def _prefetch_block(array: np.ndarray, at: int) -> None:
    """The processor does not foresee reads that hop between so many rows."""
    for ahead in range(0, LANES * LANES, LINE):
        prefetch(array, at + ahead)


@inline
def _to_lanes(buffer: np.ndarray, rows: np.ndarray, row: int) -> None:
    """Put `LANES` rows side by side. A last block overlaps the one before, here and below."""
    width = rows.shape[1]
    for first in range(0, width, LANES):
        k = min(first, width - LANES)
        _prefetch_block(rows, (row + LANES) * width + k * LANES)
        transpose(buffer, k * LANES, LANES, rows, row * width + k, width)


@inline
def _from_lanes(rows: np.ndarray, row: int, buffer: np.ndarray) -> None:
    width = rows.shape[1]
    for first in range(0, width, LANES):
        k = min(first, width - LANES)
        _prefetch_block(rows, (row + LANES) * width + k * LANES)
        transpose(rows, row * width + k, width, buffer, k * LANES, LANES)


@inline
def _untangle(a: Any, b: Any, whole: Recipe, k: int) -> Any:
    """A real row's FFT is that of its even and odd cells as one complex row, mixed by this."""
    mirror = b[0], -1 * b[1]
    return plus_i(
        plus(a, mirror, 1), times(plus(a, mirror, -1), (whole.cos[k], whole.sin[k])), whole.sign
    )


@kernel
def _real_rows(
    modes: np.ndarray, grid: np.ndarray, buffers: np.ndarray, half: Recipe, whole: Recipe
) -> None:
    h = len(half.cos)
    for first in range(0, len(grid), LANES):
        row = min(first, len(grid) - LANES)
        _to_lanes(buffers[0], grid, row)
        side = transform(buffers, half)
        packed, result, scale = buffers[side], buffers[1 - side], np.float32(0.25 / h)
        put(packed, h, get(packed, 0))
        for k in range(h + 1):
            z = _untangle(get(packed, k), get(packed, h - k), whole, k)
            put(result, k, (scale * z[0], scale * z[1]))
        _from_lanes(modes, row, result)


@kernel
def _complex_rows(
    grid: np.ndarray, modes: np.ndarray, buffers: np.ndarray, half: Recipe, whole: Recipe
) -> None:
    h, packed, given = len(half.cos), buffers[0], buffers[1]
    for first in range(0, len(grid), LANES):
        row = min(first, len(grid) - LANES)
        _to_lanes(given, modes, row)
        for k in 0, h:
            real = get(given, k)[0]
            put(given, k, (real, 0 * real))
        for k in range(h):
            put(packed, k, _untangle(get(given, k), get(given, h - k), whole, k))
        _from_lanes(grid, row, buffers[transform(buffers, half)])
