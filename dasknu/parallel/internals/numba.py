"""Numba's private parts: compiler options, the names in its cache, and the layout of an array."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding

from dasknu.parallel.internals.optional import optional


def _if_known(option: str, value: bool, purpose: str) -> dict[str, Any]:
    """Numba refuses to compile with an option that it does not know."""
    with optional("numba", purpose):
        from numba.core.cpu import CPUTargetOptions

        getattr(CPUTargetOptions, option)
        return {option: value}
    return {}


def without_reference_counts() -> dict[str, Any]:
    """Options for `njit`. A function compiled with them cannot allocate."""
    return _if_known("_nrt", False, "compile kernels without reference counts")


def without_python_entry() -> dict[str, Any]:
    """Options for `njit`, for a function that only compiled code calls."""
    return _if_known("no_cpython_wrapper", True, "compile helpers without an entry from Python")


def key_cache(function: Callable[..., Any], key: str) -> None:
    """Keep `function`'s machine code apart for each `key`: its symbols and files take this name."""
    function.__qualname__ += f"_{key}"


def cpu_features() -> str:
    """Those that kernels are compiled for, as LLVM lists them: "+avx2,-avx512f"."""
    with optional("numba", "fit its vectors to this processor"):
        config: Any = numba.config
        if config.CPU_FEATURES:
            return config.CPU_FEATURES
        if config.ENABLE_AVX:
            return binding.get_host_cpu_features().flatten()
    return ""


def first_element(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Inside an intrinsic, the pointer to an array's memory."""
    return context.make_array(kind)(context, builder, array).data
