"""Threads inside one task.

Kernels are compiled `nogil` over a range of their outermost index, and this pool runs the ranges.
Numba's own `parallel=True` compiles several times slower, and its portable backend aborts when two
tasks enter it at once.
"""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_THREADED_COPY = 1 << 18
"""Elements from which a copy is worth sharing between threads."""

_FEW_ROWS = 1 << 14
"""Too few to be worth a thread."""

_ROUNDS, _PARTS = 5, 48
"""The most rounds of parts, and the parts beyond which there are only two. Each part takes a turn
at the GIL, which is serial."""

_configured: int | None = None


def configure(threads: int | None) -> None:
    """Set the threads that a task may use in this process; None restores the default."""
    global _configured
    _configured = threads


def configured() -> int | None:
    return _configured


def count() -> int:
    """Threads for the calling task: as configured, else the worker's, else the usable cores."""
    if _configured is not None:
        return _configured
    if "distributed" in sys.modules:
        from distributed import get_worker

        from dasknu.parallel.internals.distributed import threads_of

        try:
            return threads_of(get_worker())
        except ValueError:
            pass
    from dask.system import CPU_COUNT

    return CPU_COUNT


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="dasknu-kernel")


def each(function: Callable[[int], T], parts: int) -> list[T]:
    """`[function(i) for i in range(parts)]`, with free threads taking the next part in turn."""
    threads = count()
    if min(threads, parts) <= 1:
        return [function(part) for part in range(parts)]
    results: list[Any] = [None] * parts
    queue = iter(range(parts))

    def drain() -> None:
        for part in queue:
            results[part] = function(part)

    helpers = [_pool(threads - 1).submit(drain) for _ in range(min(threads, parts) - 1)]
    try:
        drain()
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()
    return results


def split(length: int, parts: int) -> list[tuple[int, int]]:
    """`range(length)` as `parts` nearly equal (start, stop) pairs."""
    return list(pairwise([length * part // parts for part in range(parts + 1)]))


_kept_split = lru_cache(maxsize=256)(split)


def shares(length: int, few: int) -> list[tuple[int, int]]:
    """`split` into a part for each thread, or into fewer if each would have under `few`."""
    return _kept_split(length, min(count(), length // few + 1))


def equal_parts() -> int:
    """How many parts of equal cost keep all threads busy until near the end."""
    threads = count()
    return threads * max(_PARTS // 2 // threads, 2) if threads > 1 else 1


@lru_cache(maxsize=256)
def _dwindling(length: int, threads: int) -> list[tuple[int, int]]:
    """Rounds of one part a thread, each with half of what is left, so that all end together.

    Equal shares would leave the others waiting for a thread that began late, or lost its core.
    """
    edges = [0]
    for more in range(min(_ROUNDS, max(_PARTS // threads, 2)) if threads > 1 else 1)[::-1]:
        start = edges[-1]
        size = (length - start + 1) // 2 if more else length - start
        parts = min(threads, size)
        edges += [start + size * part // parts for part in range(1, parts + 1)]
    return list(pairwise(edges)) or [(0, 0)]


def over(length: int, kernel: Callable[..., T], *args: Any) -> list[T]:
    """Call `kernel(start, stop, *args)` on parts of `range(length)`, a few for each thread."""
    ranges = _dwindling(length, count())
    return each(lambda part: kernel(*ranges[part], *args), len(ranges))


def over_rows(length: int, kernel: Callable[..., T], *args: Any) -> list[T]:
    """As `over`, where each index is little work, so that a short range takes few threads."""
    ranges = _dwindling(length, min(count(), length // _FEW_ROWS + 1))
    return each(lambda part: kernel(*ranges[part], *args), len(ranges))


def in_blocks(length: int, function: Callable[[slice], T]) -> list[T]:
    """Call `function` on slices of `range(length)` whose NumPy temporaries fit the cache."""
    blocks = split(length, length // 2**16 + 1)
    return each(lambda index: function(slice(*blocks[index])), len(blocks))


def by_cell(function: Callable[..., Any], *grids: np.ndarray) -> None:
    """Call `function` on matching flat blocks of contiguous arrays, some of which it overwrites."""
    flat = [each.reshape(-1) for each in grids]
    in_blocks(len(flat[0]), lambda at: function(*(each[at] for each in flat)))


def copy_into(target: np.ndarray, source: np.ndarray, add: bool = False) -> None:
    """Copy or add `source` to `target`, threaded if they are large."""

    def rows(start: int, stop: int) -> None:
        if add:
            target[start:stop] += source[start:stop]
        else:
            target[start:stop] = source[start:stop]

    if source.size < _THREADED_COPY:
        rows(0, len(source))
    else:
        over(len(source), rows)


def zeros(shape: tuple[int, ...], dtype: np.typing.DTypeLike) -> np.ndarray:
    """As `np.zeros`, whose one thread would clear memory that the heap has used before."""
    array = np.empty(shape, dtype)
    copy_into(array, np.broadcast_to(np.zeros((), dtype), shape))
    return array


def concatenated(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Along their first axis."""
    starts = np.cumsum([0, *map(len, arrays)]).tolist()
    whole = np.empty((starts[-1], *arrays[0].shape[1:]), arrays[0].dtype)

    def rows(start: int, stop: int) -> None:
        for index in range(bisect_right(starts, start) - 1, bisect_left(starts, stop)):
            low, high = max(start, starts[index]), min(stop, starts[index + 1])
            whole[low:high] = arrays[index][low - starts[index] : high - starts[index]]

    if whole.size < _THREADED_COPY:
        rows(0, len(whole))
    else:
        over(len(whole), rows)
    return whole


def contiguous(array: np.ndarray) -> np.ndarray:
    """`array` itself if it is contiguous, or else a copy that is."""
    if array.flags.c_contiguous:
        return array
    copy = np.empty(array.shape, array.dtype)
    copy_into(copy, array)
    return copy
