"""Settings for the processes that dasknu owns: its allocator, its GIL and its garbage collector."""

import ctypes
import gc
import platform
import sys

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def tune_process() -> None:
    """Call this before threads start."""
    # A thread that returns from a kernel waits this long for the GIL; the default is 5 ms.
    sys.setswitchinterval(2e-4)
    # Graphs are many short-lived objects, and each full collection walks all of Dask and Numba.
    gc.set_threshold(20_000, 10, 10)
    if platform.libc_ver()[0] == "glibc":
        # Serve large arrays from one heap that never shrinks. By default each is a fresh mapping,
        # which the kernel must fault in and zero.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, -1)


def release_memory() -> None:
    """Hand the heap's free pages back to the system, once the large arrays are gone for good."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
