"""The layers of a graph over chunks, which say where each of their tasks belongs."""

import itertools
import uuid
from collections.abc import Iterable, Mapping, Sequence
from operator import getitem
from typing import Any

from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import GraphNode, Task, TaskRef
from dask.utils import key_split

Key = tuple[Any, ...]

_PROCESS = uuid.uuid4().hex[:12]
_serials = itertools.count()


def new_name(label: str) -> str:
    """A name that no other client's task has. Dask's dashboard shows its label."""
    return f"{label}-{next(_serials)}-{_PROCESS}"


class NotChunkwise(ValueError):
    """A Dask collection is not made chunk by chunk from the chunks of one layout."""

    def __init__(self, name: str, fault: str) -> None:
        super().__init__(
            f"{key_split(name)!r} {fault}. Only operations that keep each chunk to itself work "
            "here, such as arithmetic, map_blocks and map_partitions. Move data with `Ghosts`, "
            "`fft` or `migrate`, and reduce it with `map_chunks` and `Runner.compute`."
        )


class ChunkLayer(MaterializedLayer):
    """Tasks that each run where one chunk lives.

    `ranks` gives that chunk for each task. For the messages of an exchange, `targets` gives the
    chunk that each is meant for.
    """

    def __init__(
        self,
        tasks: Iterable[GraphNode],
        label: str,
        ranks: Iterable[int],
        targets: Sequence[int] = (),
        serial: int | None = None,
    ) -> None:
        super().__init__({task.key: task for task in tasks})
        self.label = label
        self.ranks = list(ranks)
        self.targets = targets
        self.serial = next(_serials) if serial is None else serial


class HeldLayer(MaterializedLayer):
    """The chunks of a collection that the workers hold, or are computing.

    `homes` has, in the order of their ranks, the future of the bundle that each is in.
    """

    label = "held"

    def __init__(self, homes: Mapping[Key, Any]) -> None:
        tasks: dict[Any, Any] = {future.key: future for future in homes.values()}
        for key, future in homes.items():
            tasks[key] = Task(key, getitem, TaskRef(future.key), key)
        super().__init__(tasks)
        self.homes = homes
