"""Move rectangular regions between chunks: the one exchange behind ghosts and transposes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, Collection, PerChunk, exchange, map_chunks
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Span, shape_of
from dasknu.parallel.kernels.threads import copy_into, zeros

Region = tuple[slice, ...]
Spans = Sequence[Span]
Overlaps = Callable[[Span, Span], list[tuple[slice, slice]]]
"""Given a source's and a target's span on one axis: the parts they share, as slices of each."""


@dataclass(frozen=True)
class Plan:
    """Which regions go where."""

    routes: list[tuple[int, int, list[Region]]]
    """Source, target, and the regions of the source."""
    places: list[list[list[Region]]]
    """For each target and each message to it, where the regions go."""
    shapes: list[tuple[int, ...]]

    @cached_property
    def by_chunk(self) -> tuple[Routes, PerChunk, PerChunk]:
        """The three as arguments, for as many sources as targets."""
        return Routes(self.routes, len(self.shapes)), PerChunk(self.places), PerChunk(self.shapes)


def shifted(source: Span, target: Span, shift: int = 0, within: Span | None = None) -> list[Any]:
    """The overlap of two spans if source index i is target index i + shift, and i is `within`."""
    low, high = within or source
    start = max(source[0], low, target[0] - shift)
    stop = min(source[1], high, target[1] - shift)
    if start >= stop:
        return []
    offset = shift - target[0]
    return [(slice(start - source[0], stop - source[0]), slice(start + offset, stop + offset))]


def make_plan(
    sources: Sequence[Spans], targets: Sequence[Spans], overlaps: Sequence[Overlaps] = ()
) -> Plan:
    """Match every source with every target, by a rule for each axis; by default, equal indices."""
    rules = [cache(rule) for rule in overlaps or [shifted] * len(sources[0])]
    routes = []
    places: list[list[list[Region]]] = [[] for _ in targets]
    for (source, have), (target, want) in product(enumerate(sources), enumerate(targets)):
        shared = (rule(*spans) for rule, *spans in zip(rules, have, want, strict=True))
        parts = [tuple(zip(*part, strict=True)) for part in product(*shared)]
        if parts:
            routes.append((source, target, [part[0] for part in parts]))
            places[target].append([part[1] for part in parts])
    for rank, messages in enumerate(places):
        if not messages:
            # A chunk that gets nothing still needs a message, to learn the arrays' types.
            nothing = (slice(0, 0),) * len(rules)
            routes.append((rank, rank, [nothing]))
            messages.append([nothing])
    return Plan(routes, places, [shape_of(box) for box in targets])


def redistribute(
    label: str, message: str, plan: Plan, grids: Sequence[Collection], add: bool = False
) -> Blocks:
    """For each chunk, a tuple of new arrays put together from `grids`, which travel together.

    An element of `grids` may hold a tuple of arrays. With `add`, the arrays start from zero and
    regions are summed; otherwise the regions must cover them. `message` labels the exchange.
    """
    routes, places, shapes = plan.by_chunk
    inbox = exchange(message, _cut, routes, *grids)
    return map_chunks(label, _assemble, inbox, places, shapes, add)


def flatten(*values: Any) -> tuple[np.ndarray, ...]:
    """Arrays and tuples of arrays as one tuple."""
    return tuple(a for value in values for a in (value if isinstance(value, tuple) else (value,)))


def _cut(regions: list[Region], *values: Any) -> list[list[np.ndarray]]:
    return [[array[region] for region in regions] for array in flatten(*values)]


def _assemble(
    messages: list[list[list[np.ndarray]]],
    places: list[list[Region]],
    shape: tuple[int, ...],
    add: bool,
) -> tuple[np.ndarray, ...]:
    allocate = zeros if add else np.empty
    arrays = tuple(allocate(shape, pieces[0].dtype) for pieces in messages[0])
    place(arrays, messages, places, add)
    return arrays


def place(
    arrays: Sequence[np.ndarray],
    messages: list[list[list[np.ndarray]]],
    places: list[list[Region]],
    add: bool = False,
) -> None:
    """Copy or add each message's pieces of each array to their regions."""
    for message, regions in zip(messages, places, strict=True):
        for array, pieces in zip(arrays, message, strict=True):
            for piece, region in zip(pieces, regions, strict=True):
                copy_into(array[region], piece, add)
