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
from dask.task_spec import GraphNode

from dasknu.parallel.chunks.layers import ChunkLayer, Key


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


class Lane(NamedTuple):
    label: str
    worker: int
    target: int | None
    """For a message, the worker that it is sent to."""


class Place(NamedTuple):
    """What the tasks of one stage share. The level rises wherever a value changes lanes."""

    level: int
    lane: Lane


@dataclass
class Stage:
    lane: Lane
    serial: int = 0
    """When its first task was made: earlier stages run first."""
    tasks: list[GraphNode] = field(default_factory=list)
    inputs: set[Key] = field(default_factory=set)
    outputs: set[Key] = field(default_factory=set)

    def program(self) -> bytes:
        """The argument of `run_stage`, as bytes that the scheduler need not unpack."""
        return cloudpickle.dumps((self.tasks, self.outputs, self.lane.target is not None))


def fuse(
    layers: Iterable[ChunkLayer], wanted: set[Key], worker_of: Callable[[int], int]
) -> list[Stage]:
    """Group the tasks that `wanted` needs into stages.

    Each wanted value is made at the earliest level that it can be, and everything else at the
    latest that this allows. Branches then share their exchanges, and nothing waits in memory.
    """
    entries = []
    for layer in sorted(layers, key=lambda each: each.serial):
        for index, task in enumerate(layer.mapping.values()):
            target = worker_of(layer.targets[index]) if layer.targets else None
            entries.append((task, Lane(layer.label, worker_of(layer.ranks[index]), target), layer))

    earliest: dict[Key, Place] = {}
    for task, lane, _ in entries:
        before = [earliest[key] for key in task.dependencies if key in earliest]
        if lane.target != lane.worker:
            level = max((each.level + (each.lane != lane) for each in before), default=0)
            earliest[task.key] = Place(level, lane)
        elif before:
            earliest[task.key] = max(before, key=lambda each: each.level)

    stages: dict[Place, Stage] = {}
    readers: dict[Key, set[Place]] = defaultdict(set)
    for task, lane, layer in reversed(entries):
        if task.key in readers:
            place = _latest(lane, readers[task.key])
        elif task.key in wanted:
            place = earliest[task.key]
        else:
            continue
        stage = stages.get(place) or stages.setdefault(place, Stage(place.lane))
        stage.serial = layer.serial
        stage.tasks.append(task)
        stage.inputs.discard(task.key)
        stage.inputs.update(task.dependencies)
        if task.key in wanted or readers[task.key] != {place}:
            stage.outputs.add(task.key)
        for dependency in task.dependencies:
            readers[dependency].add(place)
    for stage in stages.values():
        stage.tasks.reverse()
    return list(stages.values())


def _latest(lane: Lane, readers: set[Place]) -> Place:
    if lane.target == lane.worker:
        # A message that stays on its worker is cut by the stage that reads it.
        return min(readers, key=lambda each: each.level)
    return Place(min(each.level - (each.lane != lane) for each in readers), lane)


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
