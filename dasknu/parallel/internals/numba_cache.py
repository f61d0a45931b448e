"""A kernel's machine code, kept in files of dasknu's choosing in place of Numba's own cache.

Numba's needs a writable folder at import. It also numbers a function's variants in one shared
index, so two hosts that compile at once can each end up with the other's code.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from dasknu.parallel.internals.optional import optional, overwrite

Read = Callable[[str], bytes | None]
Write = Callable[[str, bytes], None]

_PURPOSE = "cache its compiled kernels"


def keep_code(kernel: Any, read: Read, write: Write) -> None:
    """Make `kernel` look for each variant by name with `read`, and `write` those it compiles."""
    with optional("numba", _PURPOSE):
        overwrite(kernel, "_cache", _Files(kernel.py_func, read, write))


class _Files:
    """What Numba's dispatcher asks of a cache."""

    cache_path = None

    def __init__(self, function: Any, read: Read, write: Write) -> None:
        self._function, self._read, self._write = function, read, write

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        source = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        frozen = list(_constants(function, set()))
        key = repr((tools, np.__version__, codegen.magic_tuple(), source, frozen, signature))
        return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with optional("numba", _PURPOSE):
            from numba.core.compiler import CompileResult

            # Numba's own cache refreshes the context first, which only compiling needs.
            if code := self._read(self._name(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with optional("numba", _PURPOSE):
            from numba.core.serialize import dumps

            # Such code holds addresses of this process.
            if not result.library.has_dynamic_globals:
                self._write(self._name(signature, result.codegen), dumps(result._reduce()))

    def flush(self) -> None:
        """There is no index to empty."""


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _constants(function: Any, seen: set[Any]) -> Iterator[Any]:
    """The values that compiling freezes into `function` and its helpers, wherever they are set."""
    seen.add(function)
    names = sorted(_names(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    for module in [each for each in values if isinstance(each, ModuleType)]:
        if module.__name__.startswith("dasknu."):
            values += [vars(module).get(name) for name in names]
    for value in values + [cell.cell_contents for cell in function.__closure__ or ()]:
        if isinstance(value, int | float | complex | str | tuple | np.generic):
            yield value
        elif isinstance(value, np.ndarray):
            yield value.dtype.str, value.shape, value.tobytes()
        elif isinstance(value, type):
            yield value.__name__
        elif (helper := getattr(value, "py_func", None)) and helper not in seen:
            yield helper.__qualname__
            yield from _constants(helper, seen)
