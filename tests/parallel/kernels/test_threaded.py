"""Threaded passes against NumPy's, on any number of threads."""

import tracemalloc

import numpy as np
import pytest

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.columns import replaced
from dasknu.parallel.kernels.sorting import counting_sort


@pytest.fixture(params=[1, 3, 128], autouse=True)
def count(request):
    threads.configure(request.param)
    yield
    threads.configure(None)


@pytest.mark.parametrize("buckets", [1, 1024, 1025, 200_000])
def test_the_sort_is_stable_and_its_memory_does_not_grow_with_the_threads(buckets):
    keys = np.random.default_rng(0).integers(buckets, size=400_000, dtype="u4")
    counting_sort(keys, buckets)  # Threads start, and kernels load.
    tracemalloc.start()
    places, starts = counting_sort(keys, buckets)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(places.argsort(), keys.argsort(kind="stable"))
    np.testing.assert_array_equal(starts, np.searchsorted(np.sort(keys), np.arange(buckets + 1)))
    assert peak < 16 * len(keys)


def test_joining_and_replacing_rows():
    column, rng = np.arange(300_000, dtype="u4"), np.random.default_rng(1)
    pieces = np.split(column, [0, 7, 7, 100_000, 300_000])
    np.testing.assert_array_equal(threads.concatenated(pieces), column)
    gone = np.unique([0, 1, *rng.integers(len(column), size=5000), len(column) - 1])
    expected = np.append(np.delete(column, gone), column[:9])
    np.testing.assert_array_equal(replaced(column, gone, column[:9], consume=False), expected)


def test_equal_parts_leave_no_thread_waiting_for_a_last_one():
    assert threads.equal_parts() % threads.count() == 0
