"""The layers of a graph over chunks: each is one call, which stands for a task on every chunk.

`Runner` sends the calls themselves to the workers. Their tasks are written out only if another of
Dask's schedulers, or one of its own operations, asks for them.
"""

import itertools
import pickle
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import getitem
from typing import Any

import cloudpickle
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import List, Task, TaskRef
from dask.utils import key_split

Key = tuple[Any, ...]

_PROCESS = uuid.uuid4().hex[:12]
_serials = itertools.count()


def new_name(label: str) -> str:
    """A name that no other client's task has. Dask's dashboard shows its label."""
    return f"{label}-{next(_serials)}-{_PROCESS}"


def pickled(value: Any) -> bytes:
    """As `cloudpickle` gives it. Plain `pickle` is far faster, if all code can go by its name."""
    if not cloudpickle.list_registry_pickle_by_value():
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            if b"__main__" not in (data := pickle.dumps(value, pickle.HIGHEST_PROTOCOL)):
                return data
    return cloudpickle.dumps(value)


class NotChunkwise(ValueError):
    """A Dask collection is not made chunk by chunk from the chunks of one layout."""

    def __init__(self, name: str, fault: str) -> None:
        super().__init__(
            f"{key_split(name)!r} {fault}. Only operations that keep each chunk to itself work "
            "here, such as arithmetic, map_blocks and map_partitions. Move data with `Ghosts`, "
            "`fft` or `migrate`, and reduce it with `map_chunks` and `Runner.compute`."
        )


@dataclass(frozen=True)
class PerChunk:
    """An argument of `map_chunks` that differs from chunk to chunk."""

    values: Sequence[Any]

    @cached_property
    def pickled(self) -> list[bytes]:
        """Kept, so that an argument which serves every step is pickled once."""
        return list(map(pickled, self.values))


class Routes:
    """The (source, target, what) of an exchange between `count` chunks, sorted by chunk."""

    def __init__(self, routes: Iterable[tuple[int, int, Any]], count: int) -> None:
        self.outgoing = PerChunk([[] for _ in range(count)])
        self.sources = PerChunk([[] for _ in range(count)])
        for source, target, what in routes:
            self.outgoing.values[source].append((target, what))
            self.sources.values[target].append(source)


@dataclass(frozen=True, eq=False)
class Chunks:
    """An argument that is each chunk's value of a layer."""

    name: str
    keys: Sequence[Key]


@dataclass(frozen=True, eq=False)
class Messages:
    """An argument that is the list of what an exchange sends to each chunk."""

    name: str
    routes: Routes


def _argument(arg: Any, rank: int) -> Any:
    if isinstance(arg, Chunks):
        return TaskRef(arg.keys[rank])
    if isinstance(arg, Messages):
        sources = arg.routes.sources.values[rank]
        return List(*(TaskRef((arg.name, source, rank)) for source in sources))
    return arg.values[rank] if isinstance(arg, PerChunk) else arg


class _OnDemand(MaterializedLayer):
    # `Layer.__init__` would look both up in Dask's configuration, for every call of every step.
    annotations = collection_annotations = None

    def __init__(self) -> None:
        pass

    @cached_property
    def mapping(self) -> dict[Any, Any]:  # type: ignore[override]
        return self._tasks()

    def _tasks(self) -> dict[Any, Any]:
        raise NotImplementedError


class CallLayer(_OnDemand):
    """A function, and arguments that may stand for something else on each chunk."""

    def __init__(
        self, name: str, label: str, function: Callable[..., Any], args: Sequence[Any]
    ) -> None:
        super().__init__()
        self.name, self.label, self.function, self.args = name, label, function, args
        self.serial = next(_serials)
        self.reads = [arg.name for arg in args if isinstance(arg, Chunks | Messages)]


class ChunkLayer(CallLayer):
    """One call for each chunk, whose results have `chunk_keys`."""

    def __init__(
        self, made: Chunks, label: str, function: Callable[..., Any], args: Sequence[Any]
    ) -> None:
        super().__init__(made.name, label, function, args)
        self.chunk_keys = made.keys

    def _tasks(self) -> dict[Any, Any]:
        return {
            key: Task(key, self.function, *(_argument(arg, rank) for arg in self.args))
            for rank, key in enumerate(self.chunk_keys)
        }


class ExchangeLayer(CallLayer):
    """One call for each route, on its source, whose result is a message to its target."""

    def __init__(
        self, made: Messages, label: str, cut: Callable[..., Any], args: Sequence[Chunks]
    ) -> None:
        super().__init__(made.name, label, cut, args)
        self.routes = made.routes

    def _tasks(self) -> dict[Any, Any]:
        tasks = {}
        for source, outgoing in enumerate(self.routes.outgoing.values):
            for target, what in outgoing:
                key, values = (self.name, source, target), (_argument(a, source) for a in self.args)
                tasks[key] = Task(key, self.function, what, *values)
        return tasks


class HeldLayer(_OnDemand):
    """The chunks of a collection that the workers hold, or are computing.

    `homes` has, in the order of their ranks, the future of the bundle that each is in.
    """

    label = "held"

    def __init__(self, held: Chunks, homes: Sequence[Any]) -> None:
        super().__init__()
        self.name, self.chunk_keys, self.homes = held.name, held.keys, homes

    def _tasks(self) -> dict[Any, Any]:
        tasks: dict[Any, Any] = {future.key: future for future in self.homes}
        for rank, (key, future) in enumerate(zip(self.chunk_keys, self.homes, strict=True)):
            tasks[key] = Task(key, getitem, TaskRef(future.key), (self.name, rank))
        return tasks
