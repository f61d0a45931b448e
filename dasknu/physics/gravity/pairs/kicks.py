"""Kicks by the pairs' forces, and drifts, of all of a chunk's particles or of its higher rungs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dasknu.parallel.chunks.lending import Points
from dasknu.parallel.chunks.partitions import Columns, columns_of
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.jit import kernel
from dasknu.parallel.kernels.sorting import order_of
from dasknu.physics.gravity.assignment import Positions
from dasknu.physics.gravity.motion import MOMENTUM, POSITION


class Rungs(NamedTuple):
    """A particle on rung r takes 2^r sub-steps."""

    rungs: np.ndarray
    order: np.ndarray
    """The rows, by rising rung."""
    starts: np.ndarray

    def rows_from(self, rung: int) -> np.ndarray | None:
        """Of this rung and the higher ones. None stands for all rows."""
        return self.order[self.starts[rung] :] if self.starts[rung] else None


def rungs_of(forces: np.ndarray, lowest: int, limits: np.ndarray) -> Rungs:
    """One above the `lowest` for each of the rising `limits` that a sum of pulls exceeds."""
    rungs = np.empty(len(forces), np.uint8)
    threads.over_rows(len(rungs), _find_rungs, rungs, forces, lowest, limits)
    return Rungs(rungs, *order_of(rungs, lowest + len(limits) + 1))


def opened(frame: pd.DataFrame) -> Columns:
    """Its columns, with the positions and momenta to be overwritten."""
    columns = columns_of(frame)
    return columns | {name: writable(columns[name]) for name in POSITION + MOMENTUM}


def points(columns: Columns) -> Points:
    return tuple(columns[name] for name in POSITION)


def points_from(columns: Columns, rungs: Rungs, rung: int, most: float) -> Points:
    """Those from `rung` up, each with the `most` of a pull: unlimited for that rung itself."""
    rows = rungs.rows_from(rung)
    caps = np.empty(len(rungs.rungs if rows is None else rows), np.float32)
    old = new = points(columns)
    if rows is not None:
        new = tuple(np.empty((3, len(rows)), np.uint32))
    threads.over_rows(len(caps), _pick, new, caps, old, rows, rungs.rungs, rung, np.float32(most))
    return *new, caps


def kick_drift(
    columns: Columns,
    forces: np.ndarray,
    kick: float,
    drifts: np.ndarray | None = None,
    rungs: Rungs | None = None,
    rung: int = 0,
) -> Columns:
    """Overwrite the particles from `rung` up. `drifts` has one for each rung, or one for all."""
    positions, momenta = points(columns), tuple(columns[name] for name in MOMENTUM)
    rows, own = (rungs.rows_from(rung), rungs.rungs) if rungs else (None, None)
    factors = np.float32(kick), np.empty(0, "f4") if drifts is None else drifts.astype(np.float32)
    threads.over_rows(len(forces), _kick_drift, positions, momenta, forces, rows, own, *factors)
    return columns


class Extremes(NamedTuple):
    """Over a chunk's particles."""

    strongest: float
    """The strongest force."""
    densest: float
    """The greatest sum of pulls."""


def greatest(forces: np.ndarray) -> Extremes:
    squares, sums = zip(*threads.over_rows(len(forces), _greatest, forces), strict=True)
    return Extremes(max(squares) ** 0.5, max(sums))


@kernel
def _greatest(start: int, stop: int, forces: np.ndarray) -> tuple[float, float]:
    square = pulls = 0.0
    for p in range(start, stop):
        x, y, z = np.float64(forces[p, 0]), np.float64(forces[p, 1]), np.float64(forces[p, 2])
        square, pulls = max(square, x * x + y * y + z * z), max(pulls, forces[p, 3])
    return square, pulls


@kernel
def _find_rungs(
    start: int, stop: int, rungs: np.ndarray, forces: np.ndarray, lowest: int, limits: np.ndarray
) -> None:
    for p in range(start, stop):
        rung = lowest
        for limit in limits:
            rung += forces[p, 3] > limit
        rungs[p] = rung


@kernel
def _pick(
    start: int,
    stop: int,
    new: Positions,
    caps: np.ndarray,
    old: Positions,
    rows: np.ndarray | None,
    rungs: np.ndarray,
    rung: int,
    most: float,
) -> None:
    for p in range(start, stop):
        row = p if rows is None else np.int64(rows[p])
        caps[p] = np.float32(np.inf) if rungs[row] == rung else most
        if rows is not None:
            for axis in range(3):
                new[axis][p] = old[axis][row]


@kernel
def _kick_drift(
    start: int,
    stop: int,
    positions: Positions,
    momenta: Positions,
    forces: np.ndarray,
    rows: np.ndarray | None,
    rungs: np.ndarray | None,
    kick: float,
    drifts: np.ndarray,
) -> None:
    for p in range(start, stop):
        row = p if rows is None else np.int64(rows[p])
        for axis in range(3):
            momenta[axis][row] = momentum = momenta[axis][row] + kick * forces[p, axis]
            if len(drifts):
                drift = drifts[0] if rungs is None else drifts[rungs[row]]
                positions[axis][row] += np.int32(np.rint(drift * momentum))
