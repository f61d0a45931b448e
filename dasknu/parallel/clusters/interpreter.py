"""Settings for the processes that dasknu owns: its allocator, its GIL and its garbage collector."""

import atexit
import ctypes
import gc
import platform
import sys
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8

_HOLES, _HOLE_BYTES = 64, 2**22


def tune_process() -> None:
    """Call this before threads start."""
    # A thread that returns from a kernel waits this long for the GIL; the default is 5 ms.
    sys.setswitchinterval(2e-4)
    # Graphs are many short-lived objects, and each full collection walks all of Dask and Numba.
    gc.set_threshold(20_000, 10, 10)
    # So does each of the collections with which Python ends.
    atexit.register(gc.freeze)
    if "dask.array" not in sys.modules:
        from dasknu.parallel.internals.docstrings import skip_derived_docstrings

        skip_derived_docstrings()
    if platform.libc_ver()[0] == "glibc":
        # Serve large arrays from one heap that never shrinks. By default each is a fresh mapping,
        # which the kernel must fault in and zero.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, -1)
        _reserve_small_holes()


@cache
def _reserve_small_holes() -> None:
    """Leave free blocks that small objects fit best, and that cost no memory until they are used.

    Otherwise they settle in the hole of a freed grid, and the next grid needs new memory.
    """
    libc = ctypes.CDLL(None)
    libc.malloc.restype, libc.free.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    blocks = [libc.malloc(_HOLE_BYTES) for _ in range(2 * _HOLES)]
    # Every other one stays, so that they cannot merge.
    for block in blocks[::2]:
        libc.free(block)


def release_memory() -> None:
    """Hand the heap's free pages back to the system."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
