"""Modes in pieces along the axis that is transformed, as a transpose sends and delivers them.

Kernels reach the pieces through a table of addresses, so they are neither packed nor put together.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import prefetch
from dasknu.parallel.kernels.threads import copy_into

Pieces = Sequence[np.ndarray]
"""Of complex64, in their order along one axis. Each is contiguous along the axes after that."""

Cuts = Sequence[int]
"""The lengths of pieces along their axis. With none, there is one piece."""


def shape_of(pieces: Pieces, axis: int) -> tuple[int, ...]:
    """Of the whole."""
    return _with_length(pieces[0].shape, axis, sum(piece.shape[axis] for piece in pieces))


def _with_length(shape: tuple[int, ...], axis: int, length: int) -> tuple[int, ...]:
    return *shape[:axis], length, *shape[axis + 1 :]


def empty(shape: tuple[int, ...], axis: int, cuts: Cuts) -> list[np.ndarray]:
    """Pieces that are each contiguous, and are each freed alone."""
    lengths = cuts or [shape[axis]]
    return [np.empty(_with_length(shape, axis, length), np.complex64) for length in lengths]


def cut(whole: np.ndarray, axis: int, cuts: Cuts) -> list[np.ndarray]:
    """Views."""
    spans = pairwise(accumulate(cuts or [whole.shape[axis]], initial=0))
    return [whole[(slice(None),) * axis + (slice(*span),)] for span in spans]


def joined(pieces: Pieces, axis: int) -> np.ndarray:
    """A lone piece itself, or else a new array."""
    if len(pieces) == 1:
        return pieces[0]
    whole = np.empty(shape_of(pieces, axis), np.complex64)
    views = cut(whole, axis, [piece.shape[axis] for piece in pieces])
    for view, piece in zip(views, pieces, strict=True):
        copy_into(view, piece)
    return whole


def lines_of(pieces: Pieces, axis: int) -> np.ndarray:
    """For each index along `axis`, 0 or 1: the address of its line, and bytes to the next plane's.

    A line is all that follows that axis. The caller must keep the pieces alive.
    """
    table, first = np.empty((sum(piece.shape[axis] for piece in pieces), 2), np.int64), 0
    for piece in pieces:
        if piece.dtype != np.complex64 or not piece[(slice(1),) * (axis + 1)].flags.c_contiguous:
            raise ValueError("the lines of a piece must be contiguous, and of complex64")
        own, strides = table[first : first + piece.shape[axis]], piece.strides
        list_lines(own, piece.__array_interface__["data"][0], strides[axis], strides[0] * axis)
        first += len(own)
    return table


@kernel
def list_lines(lines: np.ndarray, first: int, stride: int, plane_stride: int) -> None:
    """Fill a table as `lines_of` does, from the address of the first line. All are in bytes."""
    for index in range(len(lines)):
        lines[index, 0], lines[index, 1] = first + stride * index, plane_stride


@inline
def address(lines: np.ndarray, plane: int, index: int, offset: int) -> int:
    """Of the real number at `offset` in a line of `lines_of`."""
    return lines[index, 0] + plane * lines[index, 1] + 4 * offset


@inline
def prefetch_at(near: np.ndarray, at: int) -> None:
    """As `prefetch`, for an address. `near` is any array of float32."""
    prefetch(near, (at - np.int64(near.ctypes.data)) >> 2)
