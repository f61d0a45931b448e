"""Work on points and their neighbours, shared between the chunks by its cost.

The particles stay in their own chunks. Each chunk works for a region of the box instead, borrows
the points in and around it, and sends the results back. The regions are rectangles in x and y,
cut as the chunks are, and move until they cost the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import Blocks, PerChunk, exchange, map_chunks
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import TOO_FAR
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.parallel.kernels.sorting import taken

SIDE = 2**32
"""Of the box, in the units of the positions."""

Region = Sequence[Sequence[int]]
"""Its start and stop along x and y."""

Points = tuple[np.ndarray, ...]
"""Their x, y and z, and any other columns."""

_SAMPLES = 512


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

        `work(points, own, region, *args)` gives both. Its first `own` points are in the region.
        """
        regions = PerChunk(self.regions)
        if self.layout.count == 1:
            done = map_chunks(label, _alone, points, regions, work, args)
            return done.item(0), done.item(1)
        out, back, peers, allowed = self._plan
        reach = round(min(self.reach, 1) * SIDE) + 1
        rows = map_chunks(label, _addressed, points, peers, allowed, reach)
        borrowed = exchange("lend", _lent, out, points, rows)
        done = map_chunks(label, _worked, borrowed, regions, work, args)
        # Taken out here, since a report that is read late would keep its rows in memory.
        report = done.item(1)
        return map_chunks(label, _put, rows, exchange("return", _due, back, done), report), report


def _alone(points: Points, region: Region, work: Callable[..., Any], args: Sequence[Any]) -> Any:
    return work(points, len(points[0]), region, *args)


def _addressed(
    points: Points, peers: np.ndarray, allowed: tuple[np.ndarray, np.ndarray], reach: int
) -> list[np.ndarray]:
    """For each peer in turn, the rows in its region and those around it."""
    starts, widths = peers[:, :, 0], np.diff(peers)[:, :, 0]
    limits = np.hstack([starts - reach, widths + 2 * reach, starts, widths])
    # A point that has strayed further would miss a region that is no peer.
    home = np.concatenate([allowed[0] + reach, allowed[1] - 2 * reach * (allowed[1] < SIDE)])
    parts = threads.shares(len(points[0]), 2**12)
    counts, rows = np.zeros((len(parts), 2 * len(peers) + 8), np.int64), np.empty(0, np.uint32)

    def address(part: int) -> bool:
        return _address(*parts[part], rows, counts[part], *points[:2], limits, home)

    if any(threads.each(address, len(parts))):
        raise RunError(TOO_FAR)
    ends = np.cumsum(counts.T).reshape(counts.T.shape)
    counts, rows = np.ascontiguousarray(ends.T - counts), np.empty(ends[-1, -1], np.uint32)
    threads.each(address, len(parts))
    return np.split(rows, ends[: 2 * len(peers) - 1, -1])


def _lent(peer: int, points: Points, rows: list[np.ndarray]) -> list[list[np.ndarray]]:
    return [[taken(column, each) for column in points] for each in rows[2 * peer : 2 * peer + 2]]


def _worked(
    parcels: list[list[list[np.ndarray]]], region: Region, work: Callable[..., Any], args: Any
) -> tuple[list[np.ndarray], Any]:
    own, around = zip(*parcels, strict=True)
    points = tuple(map(threads.concatenated, zip(*own, *around, strict=True)))
    ends = np.cumsum([len(each[0]) for each in own])
    values, report = work(points, int(ends[-1]), region, *args)
    return np.split(values, ends[:-1]), report


def _due(lender: int, done: tuple[list[np.ndarray], Any]) -> np.ndarray:
    return done[0][lender]


def _put(rows: list[np.ndarray], parcels: list[np.ndarray], _report: Any) -> np.ndarray:
    values = np.empty((sum(map(len, parcels)), parcels[0].shape[1]), parcels[0].dtype)
    for own, parcel in zip(rows[::2], parcels, strict=True):
        threads.over_rows(len(own), _scatter, values, np.ascontiguousarray(parcel), own)
    return values


@kernel
def _address(
    start: int,
    stop: int,
    rows: np.ndarray,
    places: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    limits: np.ndarray,
    home: np.ndarray,
) -> bool:
    """Count, or with room in `rows` list, each peer's rows. Returns whether any is not `home`."""
    has_strayed = False
    for p in range(start, stop):
        has_strayed |= np.uint32(x[p] - home[0]) >= home[2] or np.uint32(y[p] - home[1]) >= home[3]
        for peer in range(len(limits)):
            at = limits[peer]
            if np.uint32(x[p] - at[0]) < at[2] and np.uint32(y[p] - at[1]) < at[3]:
                is_own = np.uint32(x[p] - at[4]) < at[6] and np.uint32(y[p] - at[5]) < at[7]
                if len(rows):
                    rows[places[2 * peer + 1 - is_own]] = p
                places[2 * peer + 1 - is_own] += 1
    return has_strayed


@kernel
def _scatter(start: int, stop: int, new: np.ndarray, old: np.ndarray, rows: np.ndarray) -> None:
    for p in range(start, stop):
        for column in range(old.shape[1]):
            new[rows[p], column] = old[p, column]
