"""A threaded, stable counting sort, whose result does not depend on the number of threads."""

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel


def counting_sort(keys: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """Each item's place in the order of its uint32 key, and where each bucket starts."""
    ranges = threads.split(len(keys), threads.count())
    counts = np.zeros((len(ranges), buckets), np.int64)
    threads.each(lambda t: _count(keys[slice(*ranges[t])], counts[t]), len(ranges))
    starts = np.concatenate([[0], np.cumsum(counts.sum(axis=0))])
    firsts = starts[:-1] + np.cumsum(counts, axis=0) - counts
    places = np.empty(len(keys), np.uint32 if len(keys) < 2**32 else np.uint64)
    threads.each(lambda t: _place(*ranges[t], places, keys, firsts[t]), len(ranges))
    return places, starts


def permuted(column: np.ndarray, places: np.ndarray) -> np.ndarray:
    new = np.empty_like(column)
    threads.over(len(column), _scatter, bits(new), bits(column), places)
    return new


def bits(column: np.ndarray) -> np.ndarray:
    """A view as integers, so that one compiled copy serves all columns of a width."""
    return column.view(f"u{column.itemsize}")


@kernel
def _count(keys: np.ndarray, counts: np.ndarray) -> None:
    for key in keys:
        counts[key] += 1


@kernel
def _place(start: int, stop: int, places: np.ndarray, keys: np.ndarray, firsts: np.ndarray) -> None:
    for p in range(start, stop):
        places[p] = firsts[keys[p]]
        firsts[keys[p]] += 1


@kernel
def _scatter(start: int, stop: int, new: np.ndarray, old: np.ndarray, places: np.ndarray) -> None:
    old, places = old[start:stop], places[start:stop]
    for p in range(len(old)):
        new[places[p]] = old[p]
