"""Fuse a graph over chunks into as few Dask tasks as its exchanges allow.

A task costs `distributed` about as much as a million multiplications, so all the work that one
worker does under one label between two exchanges becomes one task, a stage. All that it sends to
one other worker in one exchange becomes another. A stage's result is a `Bundle`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import Task

from dasknu.parallel.blocks import ChunkLayer, Key


class Bundle(dict[Key, Any]):
    """The values that a stage hands on, by their keys in the unfused graph."""


@sizeof.register(Bundle)
def _bundle_bytes(bundle: Bundle) -> int:
    return _array_bytes(list(bundle.values()))


def _array_bytes(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(_array_bytes, value))
    if hasattr(value, "dtypes"):
        return len(value) * sum(dtype.itemsize for dtype in value.dtypes)
    return getattr(value, "nbytes", 64)


class Place(NamedTuple):
    """What the tasks of one stage share."""

    label: str
    worker: int
    depth: int
    """Stages between this one and the end of the graph."""
    target: int | None = None
    """The worker that its result is sent to."""


@dataclass
class Stage:
    place: Place
    serial: int = 0
    """When its first task was made: earlier stages run first."""
    tasks: list[Task] = field(default_factory=list)
    inputs: set[Key] = field(default_factory=set)
    outputs: set[Key] = field(default_factory=set)

    def program(self) -> bytes:
        """The argument of `run_stage`, as bytes that the scheduler need not unpack."""
        return cloudpickle.dumps((self.tasks, self.outputs, self.place.target is not None))


def fuse(
    layers: Iterable[ChunkLayer], wanted: set[Key], worker_of: Callable[[int], int]
) -> list[Stage]:
    """Group the tasks that `wanted` needs into stages, each as late in the graph as it can be."""
    stages: dict[Place, Stage] = {}
    readers: dict[Key, set[Place]] = defaultdict(set)
    for layer in sorted(layers, key=lambda each: -each.serial):
        for index, (key, task) in enumerate(layer.mapping.items()):
            if key not in wanted and key not in readers:
                continue
            worker = worker_of(layer.ranks[index])
            target = worker_of(layer.targets[index]) if layer.targets else None
            place = _place(layer.label, worker, target, readers[key])
            stage = stages.setdefault(place, Stage(place))
            stage.serial = layer.serial
            stage.tasks.append(task)
            stage.inputs.discard(key)
            stage.inputs.update(task.dependencies)
            if key in wanted or readers[key] != {place}:
                stage.outputs.add(key)
            for dependency in task.dependencies:
                readers[dependency].add(place)
    for stage in stages.values():
        stage.tasks.reverse()
    return list(stages.values())


def _place(label: str, worker: int, target: int | None, readers: set[Place]) -> Place:
    if target == worker:
        # A message that stays on its worker is cut by the stage that reads it.
        return max(readers, key=lambda reader: (reader.depth, reader.label))
    own = (label, worker, target)
    depths = (each.depth + ((each.label, each.worker, each.target) != own) for each in readers)
    return Place(label, worker, max(depths, default=0), target)


def run_stage(program: bytes, *bundles: Mapping[Key, Any]) -> Bundle:
    """Run a stage's tasks in order, freeing each value after its last use."""
    tasks, outputs, is_sent = cloudpickle.loads(program)
    values = {key: value for bundle in bundles for key, value in bundle.items()}
    uses = Counter(key for task in tasks for key in task.dependencies)
    for task in tasks:
        values[task.key] = task(values)
        for key in task.dependencies:
            uses[key] -= 1
            if not uses[key] and key not in outputs:
                del values[key]
    return Bundle({key: _contiguous(values[key]) if is_sent else values[key] for key in outputs})


def select(bundle: Bundle, keys: Iterable[Key]) -> Bundle:
    """A part of a bundle, so that the rest can be freed."""
    return Bundle({key: bundle[key] for key in keys})


def _contiguous(value: Any) -> Any:
    """Contiguous arrays cross the network with no further copy."""
    if isinstance(value, list):
        return [_contiguous(each) for each in value]
    return np.ascontiguousarray(value) if isinstance(value, np.ndarray) else value
