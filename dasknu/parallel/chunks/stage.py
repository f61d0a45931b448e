"""A stage: the calls and exchanges that each worker runs on its own chunks, as one Dask task."""

import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import pandas as pd
from dask.sizeof import sizeof

from dasknu.parallel.chunks.layers import PerChunk, pickled
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.internals.pandas import arrays_of

Values = dict[tuple[str, int], Any]
"""By the name of a layer and the rank of a chunk."""

Parcel = dict[tuple[int, int], Any]
"""All that one worker sends another in one exchange, by the ranks of source and target."""

seconds: dict[str, float] = defaultdict(float)
"""The time that this process has spent under each label."""


class Bundle(Values):
    """A stage's results. The next stage takes `passing` out of it."""

    passing: Values


@sizeof.register(Bundle)
def _bundle_bytes(bundle: Bundle) -> int:
    return array_bytes([*bundle.values(), *bundle.passing.values()])


def array_bytes(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(array_bytes, value))
    if isinstance(value, pd.DataFrame):
        return sum(each.nbytes for each in arrays_of(value))
    return getattr(value, "nbytes", 64)


class Post(Protocol):
    """One worker's way to the others, which are known by their numbers."""

    def send(self, tag: str, worker: int, parcel: Parcel) -> None:
        """Start sending."""

    def receive(self, tag: str, workers: Collection[int]) -> list[Parcel]:
        """Wait for these workers' parcels, and until this one's with the same tag are copied."""

    def flush(self) -> None:
        """Wait until all that was sent has arrived."""


class Action(Enum):
    CALL = auto()
    SEND = auto()
    RECEIVE = auto()


@dataclass(frozen=True)
class Read:
    """An argument that is the chunk's value of a layer."""

    name: str


@dataclass(frozen=True)
class Share:
    """An argument that is the chunk's value of one of the stage's `shares`."""

    index: int


@dataclass
class Operation:
    action: Action
    name: str
    label: str
    function: Callable[..., Any]
    args: list[Any]
    frees: Collection[str] = ()


class Seat(NamedTuple):
    """Which worker of how many runs a stage."""

    layout: Layout
    worker: int
    workers: int

    def holder(self, rank: int) -> int:
        return self.layout.worker_of(rank, self.workers)

    @property
    def ranks(self) -> range:
        first, last = (
            -(-w * self.layout.count // self.workers) for w in (self.worker, self.worker + 1)
        )
        return range(first, last)


@dataclass
class Stage:
    label: str
    operations: list[Operation] = field(default_factory=list)
    shares: list[PerChunk] = field(default_factory=list)
    results: set[str] = field(default_factory=set)
    passed: set[str] = field(default_factory=set)
    """The layers that later stages read, and this or an earlier one makes."""
    held: set[str] = field(default_factory=set)
    """The layers that it reads from the bundles of earlier submissions."""
    spent: set[str] = field(default_factory=set)
    """Those of them that it takes out of their bundles."""

    def program(self) -> bytes:
        """What all workers are told, as bytes that the scheduler need not unpack."""
        return pickled(replace(self, shares=[]))

    def brief(self, seat: Seat) -> bytes:
        """What one worker is told besides."""
        shares = {rank: [share.pickled[rank] for share in self.shares] for rank in seat.ranks}
        return pickle.dumps((seat, shares))


def run_stage(
    program: bytes, brief: bytes, post: Post, before: Bundle | None, *held: Bundle
) -> Bundle:
    """Run a stage after the one that gave `before`, freeing each value after its last use."""
    stage: Stage = pickle.loads(program)
    seat, packed = pickle.loads(brief)
    shares = {rank: [pickle.loads(each) for each in packed[rank]] for rank in seat.ranks}
    values: Values = {}
    if before is not None:
        values, before.passing = before.passing, {}
    for bundle in held:
        for key in [key for key in bundle if key[0] in stage.held]:
            values[key] = bundle.pop(key) if key[0] in stage.spent else bundle[key]

    results, work = Bundle(), _Work(seat, shares, values, post)
    actions = {Action.CALL: work.call, Action.SEND: work.send, Action.RECEIVE: work.receive}
    for operation in stage.operations:
        began = time.perf_counter()
        actions[operation.action](operation)
        seconds[operation.label] += time.perf_counter() - began
    post.flush()
    results.update((key, value) for key, value in values.items() if key[0] in stage.results)
    results.passing = {key: value for key, value in values.items() if key[0] in stage.passed}
    return results


@dataclass
class _Work:
    """An exchange's value is, for each chunk, first the messages that need not travel, then all."""

    seat: Seat
    shares: Mapping[int, list[Any]]
    values: Values
    post: Post

    def _arguments(self, operation: Operation, rank: int) -> list[Any]:
        values, found = self.values, list(operation.args)
        for index, arg in enumerate(operation.args):
            if type(arg) is Read:
                found[index] = values[arg.name, rank]
            elif type(arg) is Share:
                found[index] = self.shares[rank][arg.index]
        for name in operation.frees:
            del values[name, rank]
        return found

    def call(self, operation: Operation) -> None:
        for rank in self.shares:
            self.values[operation.name, rank] = operation.function(
                *self._arguments(operation, rank)
            )

    def send(self, operation: Operation) -> None:
        seat = self.seat
        parcels: dict[int, Parcel] = defaultdict(dict)
        for rank in seat.ranks:
            outgoing, *chunks = self._arguments(operation, rank)
            for target, what in outgoing:
                parcels[seat.holder(target)][rank, target] = operation.function(what, *chunks)
            self.values[operation.name, rank] = {}
        self._deliver(operation.name, parcels.pop(seat.worker, {}))
        # Each begins with the worker after itself, so that they do not all call on the same one.
        for worker in sorted(parcels, key=lambda other: (other - seat.worker) % seat.workers):
            self.post.send(operation.name, worker, parcels.pop(worker))

    def receive(self, operation: Operation) -> None:
        seat, name = self.seat, operation.name
        sources = {rank: self.shares[rank][operation.args[0].index] for rank in seat.ranks}
        senders = {seat.holder(source) for each in sources.values() for source in each}
        for parcel in self.post.receive(name, senders - {seat.worker}):
            self._deliver(name, parcel)
        for rank, each in sources.items():
            self.values[name, rank] = [self.values[name, rank][source] for source in each]

    def _deliver(self, name: str, parcel: Parcel) -> None:
        for (source, target), message in parcel.items():
            self.values[name, target][source] = message
