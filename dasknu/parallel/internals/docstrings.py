"""Dask's private helper that copies NumPy's and pandas' docstrings, which slows its import."""

from typing import Any

import dask.utils

from dasknu.parallel.internals.optional import optional, overwrite


def skip_derived_docstrings() -> None:
    """For a process in which nobody asks for help. Call it before `dask.array` is imported."""
    with optional("dask", "shorten its import"):
        overwrite(dask.utils, "_derived_from", _own_docstring)


def _own_docstring(_: Any, method: Any, **__: Any) -> str:
    return method.__doc__ or ""
