"""Dask's private parts: the expressions behind dataframes, and graphs in their older form."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Protocol

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask._task_spec import convert_legacy_graph
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Expr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, GraphNode

from dasknu.parallel.internals.optional import optional

Frame = dd.DataFrame | dd.Series


class Partitions(Protocol):
    """A graph, and the key of each partition in it."""

    @property
    def graph(self) -> Mapping[Any, Any]: ...

    @property
    def keys(self) -> Sequence[Any]: ...


class _Wrapped(Expr):
    """Unlike the public `from_graph`, this hashes nothing and gives its graph back as it was."""

    _parameters = ["partitions", "meta", "token"]  # noqa: RUF012

    @property
    def _name(self) -> str:
        return self.operand("token")

    @property
    def _meta(self) -> Any:
        return self.operand("meta")

    def _divisions(self) -> tuple[None, ...]:
        return (None,) * (len(self.operand("partitions").keys) + 1)

    def _layer(self) -> dict[Any, Any]:
        partitions = self.operand("partitions")
        pairs = zip(self.__dask_keys__(), partitions.keys, strict=True)
        return dict(partitions.graph) | {new: Alias(new, old) for new, old in pairs}

    def __dask_tokenize__(self) -> str:
        return self._name


def wrap(partitions: Partitions, like: Frame | pd.DataFrame, name: str) -> Any:
    """A dataframe with the columns of `like`. Dask reuses expressions by `name`: give a new one."""
    meta = like._meta if isinstance(like, Frame) else like
    return new_collection(_Wrapped(partitions, meta, name))


def unwrap(frame: Frame) -> Any:
    """What `wrap` was given for `frame`, or None if one of Dask's operations made it."""
    return frame.expr.operand("partitions") if isinstance(frame.expr, _Wrapped) else None


def wrapped_in(frame: Frame) -> list[Any]:
    """What `wrap` was given for each dataframe that `frame` is computed from."""
    return [each.operand("partitions") for each in frame.expr.find_operations(_Wrapped)]


def array_of(
    graph: HighLevelGraph, name: str, chunks: tuple[tuple[int, ...], ...], meta: np.ndarray
) -> da.Array:
    """As `da.Array`, whose checks of these take longer than all else in building a step."""
    if not _can_skip_checks():
        return da.Array(graph, name, chunks, meta=meta)
    return _unchecked(graph, name, chunks, meta)


def _unchecked(*parts: Any) -> da.Array:
    array = object.__new__(da.Array)
    array.dask, array._name, array._chunks, array._meta = parts
    return array


@cache
def _can_skip_checks() -> bool:
    with optional("dask", "make arrays quickly"):
        usual = da.zeros((2, 3), chunks=2)
        ours = _unchecked(usual.dask, usual.name, usual.chunks, np.empty((0, 0)))
        if (ours + 1).name != (usual + 1).name:
            raise ValueError("an array has more parts than its graph, name, chunks and meta")
        return True
    return False


def tasks_of(graph: Mapping[Any, Any], keys: set[Any]) -> dict[Any, GraphNode]:
    """`graph` with task objects for its tuples and plain values, which may refer to `keys`."""
    return convert_legacy_graph(graph, keys)
