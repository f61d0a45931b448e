"""Keep freed memory in the process, so that a step's arrays cost no page faults."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def keep_freed_memory() -> None:
    """Make glibc serve large arrays from one heap that it never shrinks. Elsewhere, do nothing.

    By default each large array is a fresh mapping, which the kernel must fault in and zero.
    Call this before threads start, and only in processes that dasknu owns.
    """
    if platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_ARENA_MAX, 1)
    libc.mallopt(_M_MMAP_MAX, 0)
    libc.mallopt(_M_TRIM_THRESHOLD, -1)
