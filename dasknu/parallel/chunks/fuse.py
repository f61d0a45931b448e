"""Fuse a graph over chunks into a few stages, which every worker runs on its own chunks.

A task costs `distributed` about as much as a million multiplications, and one scheduler serves all
workers. So exchanges happen inside a stage, and a stage ends only for results that are awaited
before the rest. A lone worker's may also end with each label, for the dashboard to show.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from graphlib import TopologicalSorter
from heapq import heappop, heappush
from typing import NamedTuple

from dasknu.parallel.chunks.layers import CallLayer, Chunks, ExchangeLayer, Messages, PerChunk
from dasknu.parallel.chunks.stage import Action, Operation, Read, Share, Stage


class _Place(NamedTuple):
    """What the layers of one group share. The level rises wherever a value changes lanes."""

    level: int
    lane: str | None
    """A label, or None for exchanges."""


def fuse(
    layers: Sequence[CallLayer],
    wanted: Collection[str],
    workers: int,
    spent: Collection[str] = (),
    first: Collection[str] = (),
    by_label: bool = False,
) -> list[Stage]:
    """The stages that make the layers named in `wanted`, from `layers` with their inputs first.

    The held layers named in `spent` are freed after their last use. A stage ends once all that
    are named in `first` have been made, and `by_label` also where a lone worker's label changes.
    """
    groups = _in_turn(layers, wanted) if workers == 1 else _sending_early(_groups(layers, wanted))
    runs: list[list[CallLayer]] = [[]]
    awaited = {layer.name for layer in layers if layer.name in first}
    for group in groups:
        runs[-1] += group
        made = awaited & {layer.name for layer in group}
        awaited -= made
        if (by_label and workers == 1) or (made and not awaited):
            runs.append([])
    received: set[str] = set()
    stages = [_stage(run, received) for run in runs if run]
    _mark_lifetimes(stages, wanted, spent)
    return stages


def _in_turn(layers: Sequence[CallLayer], wanted: Collection[str]) -> list[list[CallLayer]]:
    """The layers that `wanted` needs, as they were built, in runs of one label.

    A lone worker waits for no message, so it can finish one branch before it takes memory for the
    next.
    """
    needed, label = set(wanted), None
    groups: list[list[CallLayer]] = []
    for layer in reversed(layers):
        if layer.name in needed:
            needed.update(layer.reads)
            if _lane(layer) not in (None, label):
                label = layer.label
                groups.append([])
            groups[-1].append(layer)
    return [group[::-1] for group in reversed(groups)]


def _groups(layers: Sequence[CallLayer], wanted: Collection[str]) -> list[list[CallLayer]]:
    """The layers that `wanted` needs, by place, with the earliest-built group first if it can be.

    Each wanted value is made at the earliest level that it can be, and everything else at the
    latest that this allows. Branches then wait for their messages together, and nothing waits in
    memory.
    """
    earliest: dict[str, _Place] = {}
    for layer in layers:
        lane, before = _lane(layer), [earliest[name] for name in layer.reads if name in earliest]
        level = max((each.level + (each.lane != lane) for each in before), default=0)
        earliest[layer.name] = _Place(level, lane)

    groups: dict[_Place, list[CallLayer]] = defaultdict(list)
    firsts: dict[_Place, int] = {}
    readers: dict[str, set[_Place]] = defaultdict(set)
    order: TopologicalSorter[_Place] = TopologicalSorter()
    for index, layer in reversed(list(enumerate(layers))):
        lane, after = _lane(layer), readers[layer.name]
        if after:
            place = _Place(min(each.level - (each.lane != lane) for each in after), lane)
        elif layer.name in wanted:
            place = earliest[layer.name]
        else:
            continue
        groups[place].append(layer)
        firsts[place] = index
        order.add(place)
        for reader in after - {place}:
            order.add(reader, place)
        for name in layer.reads:
            readers[name].add(place)

    order.prepare()
    ready: list[tuple[int, _Place]] = []
    ordered = []
    while order.is_active():
        for place in order.get_ready():
            heappush(ready, (firsts[place], place))
        _, place = heappop(ready)
        ordered.append(groups[place][::-1])
        order.done(place)
    return ordered


def _lane(layer: CallLayer) -> str | None:
    return None if type(layer) is ExchangeLayer else layer.label


def _sending_early(groups: list[list[CallLayer]]) -> Iterator[list[CallLayer]]:
    """With each exchange straight after the last of its sources, to travel during other work."""
    positions = {layer.name: i for i, layer in enumerate(x for group in groups for x in group)}
    following: dict[str, list[CallLayer]] = defaultdict(list)
    moved = set()
    for layer in (layer for group in groups for layer in group if _lane(layer) is None):
        if sources := [name for name in layer.reads if name in positions]:
            following[max(sources, key=positions.__getitem__)].append(layer)
            moved.add(layer.name)
    for group in groups:
        yield [x for each in group if each.name not in moved for x in (each, *following[each.name])]


def _stage(layers: list[CallLayer], received: set[str]) -> Stage:
    """Messages are received just before they are first read; `received` names those that were."""
    stage = Stage(next(layer.label for layer in reversed(layers) if _lane(layer) is not None))

    def share(arg: PerChunk) -> Share:
        stage.shares.append(arg)
        return Share(len(stage.shares) - 1)

    for layer in layers:
        action, args = Action.CALL, []
        if type(layer) is ExchangeLayer:
            action, args = Action.SEND, [share(layer.routes.outgoing)]
        for arg in layer.args:
            if isinstance(arg, Messages) and arg.name not in received:
                received.add(arg.name)
                sources = [share(arg.routes.sources)]
                stage.operations.append(
                    Operation(Action.RECEIVE, arg.name, "waiting", list, sources)
                )
            if isinstance(arg, Chunks | Messages):
                arg = Read(arg.name)
            args.append(share(arg) if isinstance(arg, PerChunk) else arg)
        stage.operations.append(Operation(action, layer.name, layer.label, layer.function, args))
    return stage


def _mark_lifetimes(stages: list[Stage], wanted: Collection[str], spent: Collection[str]) -> None:
    """Say where each value comes from, where it goes, and which operation reads it last."""
    made = {operation.name for stage in stages for operation in stage.operations}
    read_later: set[str] = set()
    for stage in reversed(stages):
        stage.results = {each.name for each in stage.operations if each.name in wanted}
        stage.passed = read_later & made
        read_here: set[str] = set()
        for operation in reversed(stage.operations):
            reads = {arg.name for arg in operation.args if isinstance(arg, Read)}
            operation.frees = reads - read_here - stage.results - stage.passed
            read_here |= reads
        stage.held = read_here - made
        stage.spent = {name for name in stage.held - read_later if name in spent}
        read_later |= read_here
