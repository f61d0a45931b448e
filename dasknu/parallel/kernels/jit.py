"""The one way that kernels are compiled."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from dasknu.parallel.internals.numba import (
    key_cache,
    without_python_entry,
    without_reference_counts,
)
from dasknu.parallel.internals.numba_cache import keep_code
from dasknu.parallel.kernels.cache import read_kernel, write_kernel

# These let sums vectorise. The flags that assume finite values stay off, so that a NaN shows.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FASTMATH}
_OPTIONS |= without_reference_counts()
_INLINED: dict[str, Any] = _OPTIONS | {"forceinline": True} | without_python_entry()

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (dasknu[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _digest(module: str) -> int:
    """A checksum of a module and of its imports, as far as they can hold code for kernels."""
    path = _ROOT.joinpath(*module.split("."))
    is_package = path.is_dir()
    path = path / "__init__.py" if is_package else path.with_suffix(".py")
    text = path.read_text("utf-8") if path.is_file() else ""
    if not (is_package or "numba" in text or __name__ in text):
        return 0
    digests = [
        _digest(name)
        for source, names in ([] if is_package else _IMPORT.findall(text))
        for name in (source, *(f"{source}.{each}" for each in re.findall(r"\w+", names)))
    ]
    return zlib.crc32(f"{text}{digests}".encode())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` to run without the GIL, and cache it on disk.

    A kernel cannot allocate: its caller passes the scratch space. In return its array views carry
    no reference counts, whose atomic updates would cost as much as a short row's arithmetic.
    """
    # The key stands for the kernel's own file, and for those that it draws on.
    key_cache(function, f"{_digest(function.__module__):08x}")
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_code(compiled, read_kernel, write_kernel)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only kernels call, and that always becomes part of them."""
    return numba.njit(**_INLINED)(function)


def apart(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a helper whose loop needs all the registers, and which is better called."""
    return numba.njit(**_OPTIONS, **without_python_entry())(function)
