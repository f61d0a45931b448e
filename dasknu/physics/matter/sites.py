"""Which site of a cubic lattice each particle of a file has come from.

Ids cannot tell, since every generator numbers them in its own way. But in Zel'dovich's
approximation a particle's momentum points back to its site.
"""

from collections.abc import Sequence
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import PerChunk, map_chunks
from dasknu.parallel.chunks.partitions import columns_of, frame_of
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.kernels import threads
from dasknu.physics.gravity.lattice import Lattice
from dasknu.physics.gravity.motion import MOMENTUM, POSITION, empty_frame
from dasknu.physics.gravity.sheet import LABEL, SITE

_LEAST_ORDER = 0.5
"""The traced particles' wave at the lattice's frequency: 1 for a lattice, and 0 for a glass."""

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Tracer(NamedTuple):
    per_side: int
    spacing: float
    """Mpc/h."""
    lever: float
    """The displacement (Mpc/h) over the momentum."""

    @classmethod
    def of(cls, lattice: Lattice) -> "Tracer":
        b, a, n = lattice.spectrum.background, lattice.a_initial, lattice.per_side
        return cls(n, lattice.box_size / n, 1 / float(a * b.hubble(a) * b.growth_rate(a)))

    def _traced(self, columns: dict[str, np.ndarray], rows: slice) -> list[np.ndarray]:
        """Where the particles came from, in spacings."""
        return [
            columns[x][rows] * (self.per_side / 2**32)
            - columns[p][rows] * np.float64(self.lever / self.spacing)
            for x, p in zip(POSITION, MOMENTUM, strict=True)
        ]

    def origin(self, sample: pd.DataFrame) -> tuple[float, ...] | None:
        """The site nearest to the box's corner (Mpc/h), if these particles are of a lattice."""
        waves = np.exp(2j * np.pi * np.array(self._traced(columns_of(sample), slice(None))))
        if np.abs(mean := waves.mean(axis=1)).min() < _LEAST_ORDER:
            return None
        return tuple((np.angle(mean) / (2 * np.pi) * self.spacing).tolist())

    def numbered(self, particles: dd.DataFrame, origin: Sequence[float]) -> dd.DataFrame:
        """With the column `SITE`."""
        meta = pd.DataFrame({name: np.empty(0, kind) for name, kind in particles.dtypes.items()})
        meta[SITE] = empty_frame(self.per_side**3)["id"]
        return map_chunks(LABEL, self._numbered, particles, origin, meta[SITE].dtype).frame(meta)

    def _numbered(self, frame: pd.DataFrame, origin: Sequence[float], kind: type) -> pd.DataFrame:
        columns, n = columns_of(frame), self.per_side
        numbers: np.ndarray = np.empty(len(frame), kind)

        def block(rows: slice) -> None:
            pairs = zip(self._traced(columns, rows), origin, strict=True)
            i, j, k = (np.rint(q - x / self.spacing).astype(np.int64) % n for q, x in pairs)
            numbers[rows] = (i * n + j) * n + k

        threads.in_blocks(len(frame), block)
        return frame_of(columns | {SITE: numbers})


def is_one_to_one(numbered: dd.DataFrame, per_side: int, runner: Runner) -> bool:
    """Whether every site has one particle, by a checksum of their numbers."""
    spans = PerChunk(threads.split(per_side**3, runner.layout.count))
    return sum(runner.compute(map_chunks(LABEL, _mismatch, numbered, spans))) % 2**64 == 0


def _mismatch(frame: pd.DataFrame, span: tuple[int, int]) -> int:
    numbers, (first, last) = columns_of(frame)[SITE], span
    found = threads.in_blocks(len(numbers), lambda at: _checksum(numbers[at]))
    due = threads.in_blocks(
        last - first, lambda at: _checksum(first + np.arange(at.start, at.stop))
    )
    return sum(found) - sum(due)


def _checksum(numbers: np.ndarray) -> int:
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * _MIXER
    return int(((mixed ^ (mixed >> np.uint64(31))) * mixed).sum())


def unnumbered(particles: dd.DataFrame) -> dd.DataFrame:
    """Without the column `SITE`, if they have it."""
    if SITE not in particles.columns:
        return particles
    kept = {name: np.empty(0, kind) for name, kind in particles.dtypes.items() if name != SITE}
    return map_chunks(LABEL, _without_sites, particles).frame(pd.DataFrame(kept))


def _without_sites(frame: pd.DataFrame) -> pd.DataFrame:
    return frame_of({name: each for name, each in columns_of(frame).items() if name != SITE})
