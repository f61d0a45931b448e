"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# These let sums vectorise. The flags that assume finite values stay off, so that a NaN shows.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FASTMATH, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` to run without the GIL, and cache it on disk.

    A kernel cannot allocate: its caller passes the scratch space. In return its array views carry
    no reference counts, whose atomic updates would cost as much as a short row's arithmetic.
    """
    return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only kernels call, and that always becomes part of them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
