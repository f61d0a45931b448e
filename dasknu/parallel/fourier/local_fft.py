"""FFTs along whole axes of one chunk. A forward one divides by the length of its axes.

Even sizes with no prime factor above 5 use `butterflies`, which is faster than ducc0, whose
time goes into scalar copies of rows into vector lanes: here those are vector shuffles. Every
other size goes to ducc0.
"""

from functools import cache
from typing import Any

import ducc0.fft
import numpy as np

from dasknu.parallel.fourier import pieces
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
from dasknu.parallel.fourier.pieces import (
    Cuts,
    Pieces,
    address,
    cut,
    joined,
    lines_of,
    list_lines,
    prefetch_at,
)
from dasknu.parallel.kernels import margins, threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import (
    load,
    prefetch,
    read_at,
    store,
    transpose,
    unzip,
    write_at,
    zip_,
)

Axes = tuple[int, ...]


@cache
def is_vectorised(n: int) -> bool:
    return n >= LANES and n % 2 == 0 and radices_of(n) is not None


def real_to_complex(grid: np.ndarray, axes: Axes, cuts: Cuts = ()) -> Pieces:
    """`axes` is (2,), (1, 2) or (0, 1, 2). The result is cut along the first of them."""
    n = grid.shape[2]
    if not is_vectorised(n):
        modes = ducc0.fft.r2c(grid, axes=axes, inorm=2, nthreads=threads.count())
        return cut(modes, axes[0], cuts)
    shape, recipes = (*grid.shape[:2], n // 2 + 1), (recipe_for(n // 2, True), recipe_for(n, True))
    if 1 not in axes:
        modes = np.empty(shape, np.complex64)
        _over_rows(_real_rows, _rows(modes), _rows(grid), recipes)
        return cut(modes, 2, cuts)
    out = pieces.empty(shape, 1, cuts)
    _over_planes(_real_planes, grid, out, recipes)
    return complex_to_complex(out, (0,), True, True) if 0 in axes else out


def complex_to_real(
    modes: Pieces, axes: Axes, n: int, overwrite: bool, margin: int = 0
) -> np.ndarray:
    """From pieces along the first of `axes`. The grid has room for `margin` planes on each side."""
    shape = (*pieces.shape_of(modes, axes[0])[:2], n)
    if not is_vectorised(n):
        options = {"lastsize": n, "forward": False, "allow_overwriting_input": overwrite}
        whole, grid = joined(modes, axes[0]), margins.grid(shape, margin)
        return ducc0.fft.c2r(whole, axes=axes, out=grid, nthreads=threads.count(), **options)
    if 0 in axes:
        modes = complex_to_complex(modes, (0,), False, overwrite)
    grid = margins.grid(shape, margin)
    recipes = recipe_for(n // 2, False), recipe_for(n, False)
    if 1 in axes:
        _over_planes(_complex_planes, grid, modes, recipes)
    else:
        _over_rows(_complex_rows, _rows(grid), _rows(joined(modes, 2)), recipes)
    return grid


def complex_to_complex(
    modes: Pieces, axes: Axes, is_forward: bool, overwrite: bool, cuts: Cuts = ()
) -> Pieces:
    """`axes` is (0,), (1,) or (0, 1). `modes` and the result are cut along the last of them."""
    axis, shape = axes[-1], pieces.shape_of(modes, axes[-1])
    n, is_whole = shape[axis], len(modes) == 1
    if not is_vectorised(n):
        options = {"forward": is_forward, "inorm": 2 * is_forward, "nthreads": threads.count()}
        whole = joined(modes, axis)
        result = whole if overwrite or not is_whole else None
        return cut(ducc0.fft.c2c(whole, axes=axes, out=result, **options), axis, cuts)
    if len(axes) == 2:
        modes = complex_to_complex(modes, (1,), is_forward, overwrite)
        return cut(complex_to_complex(modes, (0,), is_forward, True)[0], 1, cuts)
    out = cut(modes[0], axis, cuts) if overwrite and is_whole else pieces.empty(shape, axis, cuts)
    planes, width = (shape[0], 2 * shape[2]) if axis else (1, 2 * shape[1] * shape[2])
    lines = lines_of(modes, axis)
    arguments = width, lines if overwrite and is_whole else lines_of(out, axis), lines
    recipe, blocks = recipe_for(n, is_forward), planes * -(-width // ELEMENT)
    threads.over(blocks, lambda *span: _columns(*span, *arguments, buffers_for(n), recipe))
    return out


def _rows(array: np.ndarray) -> np.ndarray:
    return array.view(np.float32).reshape(array.shape[0] * array.shape[1], -1)


def _over_rows(function: Any, out: np.ndarray, rows: np.ndarray, recipes: Any) -> None:
    n, blocks = len(recipes[1].cos), -(-len(rows) // LANES)
    threads.over(blocks, lambda *span: function(*span, out, rows, buffers_for(n), *recipes))


def _over_planes(function: Any, grid: np.ndarray, modes: Pieces, recipes: Any) -> None:
    """The passes along z and y take turns on each plane, which waits for them in the cache."""
    n, lines = grid.shape[2], lines_of(modes, 1)

    def share(start: int, stop: int) -> None:
        scratch = np.empty((n, n + 2), np.float32), np.empty((n, 2), np.int64), buffers_for(n)
        function(start, stop, grid, lines, *scratch, *recipes)

    threads.over(len(grid), share)


@kernel
def _real_planes(
    start: int,
    stop: int,
    grid: np.ndarray,
    lines: np.ndarray,
    plane: np.ndarray,
    plane_lines: np.ndarray,
    buffers: np.ndarray,
    half: Recipe,
    whole: Recipe,
) -> None:
    n, width = plane.shape
    rows, blocks = -(-n // LANES), -(-width // ELEMENT)
    list_lines(plane_lines, np.int64(plane.ctypes.data), 4 * width, np.int64(0))
    for i in range(start, stop):
        _real_rows(np.int64(0), rows, plane, grid[i], buffers, half, whole)
        _columns(i * blocks, (i + 1) * blocks, width, lines, plane_lines, buffers, whole)


@kernel
def _complex_planes(
    start: int,
    stop: int,
    grid: np.ndarray,
    lines: np.ndarray,
    plane: np.ndarray,
    plane_lines: np.ndarray,
    buffers: np.ndarray,
    half: Recipe,
    whole: Recipe,
) -> None:
    n, width = plane.shape
    rows, blocks = -(-n // LANES), -(-width // ELEMENT)
    list_lines(plane_lines, np.int64(plane.ctypes.data), 4 * width, np.int64(0))
    for i in range(start, stop):
        _columns(i * blocks, (i + 1) * blocks, width, plane_lines, lines, buffers, whole)
        _complex_rows(np.int64(0), rows, grid[i], plane, buffers, half, whole)


@kernel
def _columns(
    start: int,
    stop: int,
    width: int,
    out: np.ndarray,
    modes: np.ndarray,
    buffers: np.ndarray,
    recipe: Recipe,
) -> None:
    """Transform across lines of `width` real numbers, in blocks that count on through planes."""
    n, blocks = len(modes), -(-width // ELEMENT)
    scale, first = np.float32(1 / n if recipe.sign < 0 else 1), buffers[0]
    for block in range(start, stop):
        plane, at = block // blocks, block % blocks * ELEMENT
        count = min(ELEMENT, width - at)
        for j in range(n):
            source = address(modes, plane, j, at)
            if count == ELEMENT:
                for ahead in range(2 * ELEMENT, 3 * ELEMENT, LINE):
                    prefetch_at(first, source + 4 * ahead)
                put(first, j, unzip(read_at(source, LANES), read_at(source + 4 * LANES, LANES)))
                continue
            for k in range(count):
                store(first, j * ELEMENT + (k & 1) * LANES + (k >> 1), read_at(source + 4 * k, 1))
        result = buffers[transform(buffers, recipe)]
        for j in range(n):
            target = address(out, plane, j, at)
            if count == ELEMENT:
                for ahead in range(ELEMENT, 2 * ELEMENT, LINE):
                    prefetch_at(first, target + 4 * ahead)
                low, high = zip_(*get(result, j))
                write_at(target, scale * low)
                write_at(target + 4 * LANES, scale * high)
                continue
            for k in range(count):
                value = load(result, j * ELEMENT + (k & 1) * LANES + (k >> 1), 1)
                write_at(target + 4 * k, scale * value)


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
    start: int,
    stop: int,
    modes: np.ndarray,
    grid: np.ndarray,
    buffers: np.ndarray,
    half: Recipe,
    whole: Recipe,
) -> None:
    h = len(half.cos)
    for first in range(start * LANES, stop * LANES, LANES):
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
    start: int,
    stop: int,
    grid: np.ndarray,
    modes: np.ndarray,
    buffers: np.ndarray,
    half: Recipe,
    whole: Recipe,
) -> None:
    h, packed, given = len(half.cos), buffers[0], buffers[1]
    for first in range(start * LANES, stop * LANES, LANES):
        row = min(first, len(grid) - LANES)
        _to_lanes(given, modes, row)
        for k in 0, h:
            real = get(given, k)[0]
            put(given, k, (real, 0 * real))
        for k in range(h):
            put(packed, k, _untangle(get(given, k), get(given, h - k), whole, k))
        _from_lanes(grid, row, buffers[transform(buffers, half)])
