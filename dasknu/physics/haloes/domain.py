"""How the finder's work is spread: chunks that send rows to whichever others need them.

Who needs what is known only from the data. So the driver first learns the routes, and nothing else.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, Collection, Inbox, PerChunk, exchange, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import Columns
from dasknu.parallel.kernels.jit import kernel
from dasknu.parallel.kernels.threads import split

LABEL = "haloes"

Parcels = dict[int, Columns]
"""By the rank of their target. A chunk always has one for itself, which may be empty."""


class Engine(Protocol):
    """The part of `Runner` that the finder uses."""

    def submit(self, collections: Mapping[Any, Collection]) -> dict[Any, Any]: ...

    def compute(self, blocks: Blocks) -> list[Any]: ...


@dataclass(frozen=True)
class Domain:
    """A periodic box of side `box_size` (Mpc/h), with particles in the chunks of an n³ mesh."""

    engine: Engine
    layout: Layout
    n: int
    box_size: float

    @property
    def ranks(self) -> PerChunk:
        return PerChunk(range(self.layout.count))

    def hold(self, function: Callable[..., Any], *args: Any) -> Blocks:
        """Compute `function` on each chunk, and keep the results there."""
        return self.engine.submit({0: map_chunks(LABEL, function, *args)})[0]

    def gather(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """Each chunk's small result of `function`."""
        return self.engine.compute(map_chunks(LABEL, function, *args))

    def routes(self, parcels: Blocks) -> list[tuple[int, int]]:
        """The source and target of held `Parcels`."""
        targets = enumerate(self.gather(list, parcels))
        return [(source, target) for source, each in targets for target in each]

    def deliver(self, parcels: Blocks) -> Blocks:
        """For each chunk, all rows of the held `Parcels` that are meant for it."""
        return map_chunks(LABEL, joined, _sent(parcels, self.routes(parcels)))

    def answers(
        self, spheres: Blocks, measure: Callable[..., Any], *data: Any, from_itself: bool = True
    ) -> Inbox:
        """For each chunk, a list of (rows, `measure(spheres in those rows, *data)`), one from each
        chunk that its spheres reach. Without `from_itself`, its own is of no rows.

        Held `spheres` are columns with x, y, z and a `radius` in boxes.
        """
        asked = self.hold(_ask, spheres, self.layout, self.n, self.ranks, from_itself)
        routes = self.routes(asked)
        answers = map_chunks(LABEL, _answer, _sent(asked, routes), measure, *data)
        return _sent(answers, [(target, source) for source, target in routes])

    def around(self, spheres: Blocks, measure: Callable[..., np.ndarray], *data: Any) -> Blocks:
        """The sum of the `answers` for `spheres` that have a `width`.

        `measure` returns so many numbers for each, one sphere after the other, and so does this.
        """
        return map_chunks(LABEL, _total, spheres, self.answers(spheres, measure, *data))


def taken(columns: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def starts_of(widths: np.ndarray) -> np.ndarray:
    """Where each of some runs starts, and the last ends."""
    return np.concatenate([[0], np.cumsum(widths, dtype=np.int64)])


def reaching(columns: Columns, radius: Any, layout: Layout, n: int) -> dict[int, np.ndarray]:
    """By chunk of an n³ mesh, the rows whose x and y are both within `radius` (boxes) of it."""

    def near(axis: str, cuts: int) -> list[np.ndarray]:
        place = columns[axis] / 2**32
        return [
            abs((place - (start + stop) / (2 * n) + 0.5) % 1 - 0.5)
            <= (stop - start) / (2 * n) + radius + 2**-30
            for start, stop in split(n, cuts)
        ]

    found, along_y = {}, near("y", layout.py)
    for i, along_x in enumerate(near("x", layout.px)):
        for j in range(layout.py if along_x.any() else 0):
            if len(rows := np.flatnonzero(along_x & along_y[j])):
                found[i * layout.py + j] = rows
    return found


def _sent(parcels: Blocks, routes: list[tuple[int, int]]) -> Inbox:
    return exchange("halo-rows", _parcel, [(*route, route[1]) for route in routes], parcels)


def _parcel(target: int, parcels: dict[int, Any]) -> Any:
    return parcels[target]


def _ask(spheres: Columns, layout: Layout, n: int, rank: int, itself: bool) -> dict[int, Any]:
    reached = reaching(spheres, spheres["radius"], layout, n)
    if not (itself and rank in reached):
        reached[rank] = np.empty(0, np.int64)
    return {to: (rank, taken(spheres, rows) | {"row": rows}) for to, rows in reached.items()}


def _answer(questions: list[Any], measure: Callable[..., Any], *data: Any) -> dict[int, Any]:
    return {source: (spheres["row"], measure(spheres, *data)) for source, spheres in questions}


def _total(spheres: Columns, answers: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    starts = starts_of(spheres["width"])
    total = np.zeros(starts[-1], answers[0][1].dtype)
    for rows, values in answers:
        _add(total, starts, rows, values)
    return total


@kernel
def _add(total: np.ndarray, starts: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    at = 0
    for row in rows:
        for place in range(starts[row], starts[row + 1]):
            total[place] += values[at]
            at += 1
