"""A threaded, stable counting sort, whose result does not depend on the number of threads."""

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel

_DIGIT = 10
"""Bits of the buckets that each thread may count for itself. More take a second pass, in which the
threads share one table."""


def counting_sort(keys: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """Each item's place in the order of its uint32 key, and where each bucket starts."""
    shift = max((buckets - 1).bit_length() - _DIGIT, 0)
    places, coarse = _by_digit(keys, ((buckets - 1) >> shift) + 1, shift, is_inverse=shift > 0)
    if not shift:
        return places, coarse
    order, places, starts = places, np.empty_like(places), np.empty(buckets + 1, np.int64)
    starts[0] = 0
    threads.over(len(coarse) - 1, _refine, places, starts[1:], order, keys, coarse, shift)
    return places, starts


def _by_digit(
    keys: np.ndarray, digits: int, shift: int, is_inverse: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As `counting_sort` of the keys' high bits. Its inverse gives the item at each place."""
    ranges = threads.shares(len(keys), 8 * digits)
    counts = np.zeros((len(ranges), digits), np.int64)
    threads.each(lambda t: _count(keys[slice(*ranges[t])], counts[t], shift), len(ranges))
    starts = np.zeros(digits + 1, np.int64)
    _accumulate(counts, starts)
    out = np.empty(len(keys), np.uint32 if len(keys) < 2**32 else np.uint64)
    threads.each(lambda t: _place(*ranges[t], out, keys, counts[t], shift, is_inverse), len(ranges))
    return out, starts


def permuted(column: np.ndarray, places: np.ndarray) -> np.ndarray:
    new = np.empty_like(column)
    threads.over(len(column), _scatter, bits(new), bits(column), places)
    return new


def taken(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`column[rows]`, threaded."""
    new = np.empty(len(rows), column.dtype)
    threads.over_rows(len(rows), _gather, bits(new), bits(column), rows)
    return new


def order_of(keys: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """The items in the order of their small integer keys, and where each bucket starts."""
    return _by_digit(keys, buckets, 0, is_inverse=True)


def bits(column: np.ndarray) -> np.ndarray:
    """A view as integers, so that one compiled copy serves all columns of a width."""
    return column.view(f"u{column.itemsize}")


@kernel
def _count(keys: np.ndarray, counts: np.ndarray, shift: int) -> None:
    for key in keys:
        counts[key >> shift] += 1


@kernel
def _accumulate(counts: np.ndarray, starts: np.ndarray) -> None:
    """Turn each thread's counts into the first place of each of its buckets."""
    parts, digits = counts.shape
    for part in range(parts):
        for digit in range(digits):
            count = counts[part, digit]
            counts[part, digit] = starts[digit + 1]
            starts[digit + 1] += count
    for digit in range(digits):
        starts[digit + 1] += starts[digit]
    for part in range(parts):
        for digit in range(digits):
            counts[part, digit] += starts[digit]


@kernel
def _place(
    start: int,
    stop: int,
    out: np.ndarray,
    keys: np.ndarray,
    firsts: np.ndarray,
    shift: int,
    is_inverse: bool,
) -> None:
    for p in range(start, stop):
        digit = keys[p] >> shift
        if is_inverse:
            out[firsts[digit]] = p
        else:
            out[p] = firsts[digit]
        firsts[digit] += 1


@kernel
def _refine(
    start: int,
    stop: int,
    places: np.ndarray,
    ends: np.ndarray,
    order: np.ndarray,
    keys: np.ndarray,
    coarse: np.ndarray,
    shift: int,
) -> None:
    for digit in range(start, stop):
        items, first = order[coarse[digit] : coarse[digit + 1]], coarse[digit]
        buckets = range(digit << shift, min((digit + 1) << shift, len(ends)))
        for bucket in buckets:
            ends[bucket] = 0
        for item in items:
            ends[keys[item]] += 1
        for bucket in buckets:
            ends[bucket], first = first, first + ends[bucket]
        for item in items:
            places[item] = ends[keys[item]]
            ends[keys[item]] += 1


@kernel
def _scatter(start: int, stop: int, new: np.ndarray, old: np.ndarray, places: np.ndarray) -> None:
    old, places = old[start:stop], places[start:stop]
    for p in range(len(old)):
        new[places[p]] = old[p]


@kernel
def _gather(start: int, stop: int, new: np.ndarray, old: np.ndarray, rows: np.ndarray) -> None:
    new, rows = new[start:stop], rows[start:stop]
    for p in range(len(new)):
        new[p] = old[rows[p]]
