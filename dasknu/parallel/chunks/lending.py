"""Work on points and their neighbours, shared between the chunks by its cost.

The particles stay in their own chunks. Each chunk works for a region of the box instead, borrows
the points in and around it, and sends the results back. The regions are rectangles in x and y,
cut as the chunks are, and move until they cost the same.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import Blocks, PerChunk, exchange, map_chunks
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import TOO_FAR
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.sorting import taken

SIDE = 2**32
"""Of the box, in the units of the positions."""

Region = Sequence[Sequence[int]]
"""Its start and stop along x and y."""

Points = tuple[np.ndarray, ...]
"""Their x, y and z, and any other columns."""

_SAMPLES, _BLOCK = 512, 256


class Cost(NamedTuple):
    """Of one chunk's work."""

    total: float
    places: np.ndarray
    """The x and y of a few points, each of which stands for an equal share."""

    @classmethod
    def of(cls, costs: np.ndarray, places: np.ndarray) -> "Cost":
        """From the `costs` at each of `places`, which are in some spatial order."""
        sums = np.cumsum(costs)
        if not (total := float(sums[-1]) if len(sums) else 0.0):
            return cls(0.0, places[:, :0])
        shares = (np.arange(_SAMPLES) + 0.5) * (total / _SAMPLES)
        return cls(total, places[:, np.searchsorted(sums, shares.astype(sums.dtype), "right")])


def regions_of(layout: Layout, n: int) -> list[Region]:
    """Those of the chunks of an n³ mesh."""
    return [[[-(-edge * SIDE // n) for edge in span] for span in box[:2]] for box in layout.real(n)]


def balanced(costs: Sequence[Cost], layout: Layout) -> list[Region] | None:
    """The regions that would have shared these costs equally, if there were any."""
    x, y = np.concatenate([each.places for each in costs], axis=1).astype(np.int64)
    weights = np.repeat([each.total for each in costs], [each.places.shape[1] for each in costs])
    if not len(weights):
        return None
    regions: list[Region] = []
    for start, stop in _cuts(x, weights, layout.px):
        inside = (start <= x) & (x < stop)
        regions += [[[start, stop], span] for span in _cuts(y[inside], weights[inside], layout.py)]
    return regions


def _cuts(x: np.ndarray, weights: np.ndarray, parts: int) -> list[list[int]]:
    shares = np.arange(1, parts) / parts
    if len(x) and parts > 1:
        shares = np.quantile(x, shares, weights=weights, method="inverted_cdf") / SIDE
    return [list(span) for span in pairwise([0, *(int(each * SIDE) for each in shares), SIDE])]


@dataclass(frozen=True)
class Loan:
    """Points at most `strayed` from their chunks of an n³ mesh, and neighbours within `reach`.

    Both are fractions of the box's side.
    """

    layout: Layout
    n: int
    regions: Sequence[Region]
    reach: float
    strayed: float

    @cached_property
    def _plan(self) -> tuple[Routes, Routes, PerChunk, PerChunk]:
        homes, regions = np.array(regions_of(self.layout, self.n)), np.array(self.regions)
        margin, count = round(min(self.reach + self.strayed, 1) * SIDE) + 2, self.layout.count
        start, width = homes[:, None, :, 0] - margin, np.diff(homes)[:, None, :, 0] + 2 * margin
        ahead = (regions[:, :, 0] - start) % SIDE
        touches = ((ahead < width) | (SIDE - ahead < np.diff(regions)[:, :, 0])).all(axis=2)
        np.fill_diagonal(touches, False)
        out = [(source, target) for source, target in np.argwhere(touches).tolist()]
        # Each message is named by its place among its sender's own.
        places, borrowed = touches.cumsum(axis=1) - 1, touches.cumsum(axis=0) - 1
        return (
            Routes(((s, t, int(places[s, t])) for s, t in out), count),
            Routes(((t, s, int(borrowed[s, t])) for s, t in out), count),
            PerChunk([regions[each] for each in touches]),
            PerChunk([(start[s, 0], width[s, 0]) for s in range(count)]),
        )

    def worked(
        self, label: str, points: Blocks, work: Callable[..., tuple[np.ndarray, Any]], *args: Any
    ) -> tuple[Blocks, Blocks]:
        """For each chunk, a row for each of its `Points`, and a report on its work for a region.

        `work(points, region, *args)` gives both. It gets all points in and around the region, and
        perhaps others. Its rows count only for those that are `inside`.
        """
        regions = PerChunk(self.regions)
        if self.layout.count == 1:
            done = map_chunks(label, work, points, regions, *args)
            return done.item(0), done.item(1)
        out, back, peers, allowed = self._plan
        reach = round(min(self.reach, 1) * SIDE) + 1
        rows = map_chunks(label, _addressed, points, regions, peers, allowed, reach)
        borrowed = exchange("lend", _lent, out, points, rows)
        done = map_chunks(label, _worked, points, borrowed, regions, work, args)
        # Taken out here, since a report that is read late would keep its rows in memory.
        report = done.item(2)
        returned = exchange("return", _due, back, done)
        return map_chunks(label, _put, done, rows, returned, report), report


def inside(points: Points, region: Region) -> np.ndarray:
    """Which of them the region holds."""
    x, y = ((a <= each) & (each <= b - 1) for each, (a, b) in zip(points, region, strict=False))
    return np.asarray(x & y)


_Rows = list[tuple[np.ndarray, int]]
"""For each peer, the rows in and around its region, and how many of the first are in it."""


def _addressed(
    points: Points,
    region: Region,
    peers: np.ndarray,
    allowed: tuple[np.ndarray, np.ndarray],
    reach: int,
) -> _Rows:
    starts, widths = peers[:, :, 0], peers[:, :, 1] - peers[:, :, 0]
    limits = np.hstack([starts - reach, widths + 2 * reach, starts, widths])

    def shrunk(start: Iterable[int], width: Iterable[int]) -> tuple[int, ...]:
        less = (each - 2 * reach * (each < SIDE) for each in width)
        return tuple(map(int, (*(each + reach for each in start), *less)))

    # A point that has strayed from `home` would miss a region that is no peer.
    home, core = shrunk(*allowed), shrunk(*zip(*((a, b - a) for a, b in region), strict=True))
    parts = threads.shares(len(points[0]), 2**12)
    counts, rows = np.zeros((len(parts), 2 * len(peers) + 8), np.int64), np.empty(0, np.uint32)

    def address(part: int) -> bool:
        return _address(*parts[part], rows, counts[part], *points[:2], limits, home, core)

    if any(threads.each(address, len(parts))):
        raise RunError(TOO_FAR)
    ends = np.cumsum(counts.T).reshape(counts.T.shape)
    counts, rows = np.ascontiguousarray(ends.T - counts), np.empty(ends[-1, -1], np.uint32)
    if len(rows):
        threads.each(address, len(parts))
    edges = [0, *ends[:, -1].tolist()]
    spans = (edges[2 * peer : 2 * peer + 3] for peer in range(len(peers)))
    return [(rows[first:last], middle - first) for first, middle, last in spans]


def _lent(peer: int, points: Points, rows: _Rows) -> tuple[Points, int]:
    lent, own = rows[peer]
    return tuple(taken(column, lent) for column in points), own


def _worked(
    points: Points,
    parcels: list[tuple[Points, int]],
    region: Region,
    work: Callable[..., Any],
    args: Any,
) -> tuple[np.ndarray, list[np.ndarray], Any]:
    """The rows that stay, those due to each lender, and the report."""
    pieces = [points, *(each for each, _ in parcels)]
    values, report = work(
        tuple(map(threads.concatenated, zip(*pieces, strict=True))), region, *args
    )
    starts = list(accumulate(len(each[0]) for each in pieces))
    due = [values[at : at + own] for at, (_, own) in zip(starts, parcels, strict=False)]
    return values[: starts[0]], due, report


def _due(lender: int, done: tuple[np.ndarray, list[np.ndarray], Any]) -> np.ndarray:
    return done[1][lender]


def _put(done: tuple[Any, ...], rows: _Rows, parcels: list[np.ndarray], _report: Any) -> np.ndarray:
    """Only the rows that `work` left open are overwritten."""
    values = writable(done[0])
    for (lent, own), parcel in zip(rows, parcels, strict=True):
        threads.over_rows(own, _scatter, values, np.ascontiguousarray(parcel), lent)
    return values


@inline
def is_within(x: int, y: int, limits: Any) -> bool:
    """`limits` are a periodic rectangle's start along x and y, and its two widths."""
    return bool((np.uint32(x - limits[0]) < limits[2]) & (np.uint32(y - limits[1]) < limits[3]))


@kernel
def _address(
    start: int,
    stop: int,
    rows: np.ndarray,
    places: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    limits: np.ndarray,
    home: tuple[int, ...],
    core: tuple[int, ...],
) -> bool:
    """Count, or with room in `rows` list, each peer's rows. Returns whether any is not `home`.

    No peer needs the points in the `core`, and most blocks have no others.
    """
    strays = 0
    for first in range(start, stop, _BLOCK):
        xs, ys, others = x[first : min(first + _BLOCK, stop)], y[first:], 0
        for p in range(len(xs)):
            strays += not is_within(xs[p], ys[p], home)
            others += not is_within(xs[p], ys[p], core)
        for peer in range(len(limits) if others else 0):
            at = limits[peer]
            near, own = (at[0], at[1], at[2], at[3]), (at[4], at[5], at[6], at[7])
            for p in range(len(xs)):
                if is_within(xs[p], ys[p], near):
                    kind = 2 * peer + 1 - is_within(xs[p], ys[p], own)
                    if len(rows):
                        rows[places[kind]] = first + p
                    places[kind] += 1
    return strays > 0


@kernel
def _scatter(start: int, stop: int, new: np.ndarray, old: np.ndarray, rows: np.ndarray) -> None:
    for p in range(start, stop):
        for column in range(old.shape[1]):
            new[rows[p], column] = old[p, column]
