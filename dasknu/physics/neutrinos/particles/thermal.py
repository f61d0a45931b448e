"""Kernels for particles drawn from the Fermi-Dirac distribution f₀(q) = 1/(e^q + 1).

A particle's momentum per mass is p = q T/m, in units of c, and its energy ε = √(p² + a²). Beside
the columns of matter it has `crowding` = 1/f₀ at its first momentum, and `excess` = f/f₀ − 1 there.
Since f is constant along its path, its share of δf is always 1 + excess − crowding × f₀(q).
"""

from functools import cache

import numpy as np
import pandas as pd

from dasknu.parallel.chunks.layout import Box, shape_of
from dasknu.parallel.chunks.partitions import columns_of, frame_of
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics.fields.noise import mix, uniform
from dasknu.physics.gravity.motion import MOMENTUM, POSITION, empty_frame

Q_MAX = 30.0
"""Beyond this lies one particle in ten billion."""


@cache
def _distribution(q_max: float) -> tuple[np.ndarray, np.ndarray]:
    """Momenta, and the number of particles between each two of them."""
    q = np.linspace(0, q_max, 3001)
    middle = (q[1:] + q[:-1]) / 2
    return q, middle**2 / (np.exp(middle) + 1) * q[1]


def mean_energy(a: float, temperature: float, q_max: float) -> tuple[float, float]:
    """The mean ε of the particles below `q_max`, and their share of all particles' energy.

    `temperature` is T/m today.
    """

    def totals(limit: float) -> tuple[float, float]:
        q, counts = _distribution(limit)
        return counts @ np.hypot((q[1:] + q[:-1]) / 2 * temperature, a), counts.sum()

    energy, count = totals(q_max)
    return float(energy / count), float(energy / totals(Q_MAX)[0])


def heated_share(a: float, temperature: float, q_max: float) -> float:
    """The share of the energy of a slight heating that goes to momenta below `q_max`."""

    def gain(limit: float) -> float:
        edges, counts = _distribution(limit)
        q = (edges[1:] + edges[:-1]) / 2
        return float(counts @ (np.hypot(q * temperature, a) * q / (1 + np.exp(-q))))

    return gain(q_max) / gain(Q_MAX)


def draw(
    box: Box, n: int, seed: int, stream: int, temperature: float, q_max: float
) -> pd.DataFrame:
    """One unperturbed particle at a random place in each of a chunk's cells of an n³ lattice."""
    count = int(np.prod(shape_of(box)))
    columns = {name: np.empty(count, c.dtype) for name, c in empty_frame(n**3).items()}
    q, counts = _distribution(q_max)
    # Over the cube root of the cumulative number, q is nearly straight at the slow end.
    root = np.cbrt(np.concatenate([[0], np.cumsum(counts)]) / counts.sum())
    speeds = temperature * np.interp(np.linspace(0, 1, 2**17 + 1), root, q)
    arrays = [tuple(columns[name] for name in names) for names in (POSITION, MOMENTUM)]
    settings = np.array(box), n, np.uint64(seed), stream, speeds
    threads.over(count, _draw, *arrays, columns["id"], *settings)
    return frame_of(columns)


@kernel
def _draw(
    start: int,
    stop: int,
    x: tuple[np.ndarray, ...],
    p: tuple[np.ndarray, ...],
    ids: np.ndarray,
    box: np.ndarray,
    n: int,
    seed: np.uint64,
    stream: int,
    speeds: np.ndarray,
) -> None:
    width, root = box[1, 1] - box[1, 0], mix(seed, 1 + stream)
    for row in range(start, stop):
        site = box[0, 0] + row // (width * n), box[1, 0] + row // n % width, row % n
        ids[row] = number = (site[0] * n + site[1]) * n + site[2]
        state = mix(root, number)
        for axis in range(3):
            x[axis][row] = np.int64((site[axis] + uniform(state, axis)) / n * 2.0**32)
        place = uniform(state, 3) ** (1 / 3) * (len(speeds) - 1)
        below = min(int(place), len(speeds) - 2)
        speed = speeds[below] + (place - below) * (speeds[below + 1] - speeds[below])
        height, angle = 2 * uniform(state, 4) - 1, np.float32(2 * np.pi * uniform(state, 5))
        across = speed * np.sqrt(1 - height**2)
        p[0][row], p[1][row], p[2][row] = (
            across * np.cos(angle),
            across * np.sin(angle),
            speed * height,
        )


def _norm(vectors: list[np.ndarray]) -> np.ndarray:
    return np.sqrt(sum(np.square(each, dtype=np.float64) for each in vectors))


def tagged(
    frame: pd.DataFrame, flow: np.ndarray, heat: np.ndarray, a: float, temperature: float
) -> pd.DataFrame:
    """The particles, carrying f = f₀(|p − ε u|/(1 + Θ)) for their velocities u and heating Θ."""
    old = columns_of(frame)
    crowding, excess = np.empty_like(old["px"]), np.empty_like(old["px"])

    def block(rows: slice) -> None:
        p = [old[name][rows] for name in MOMENTUM]
        speed = _norm(p)
        at_rest = _norm(
            [each - np.hypot(speed, a) * u for each, u in zip(p, flow[rows].T, strict=False)]
        )
        inverse = np.exp(speed / temperature) + 1
        heated = temperature * (1 + heat[rows, 0].astype(np.float64))
        crowding[rows], excess[rows] = inverse, inverse / (np.exp(at_rest / heated) + 1) - 1

    threads.in_blocks(len(frame), block)
    return frame_of(old | {"crowding": crowding, "excess": excess})


def moved(
    frame: pd.DataFrame, flow: np.ndarray, heat: np.ndarray, shift: np.ndarray, a: float
) -> pd.DataFrame:
    """The particles themselves heated, boosted, and shifted by fractions of the box."""
    old = columns_of(frame)
    new = old | {name: np.empty_like(old[name]) for name in POSITION + MOMENTUM}

    def block(rows: slice) -> None:
        energy = np.hypot(_norm([old[name][rows] for name in MOMENTUM]), a)
        for axis, (x, p) in enumerate(zip(POSITION, MOMENTUM, strict=True)):
            new[p][rows] = old[p][rows] * (1 + heat[rows, 0]) + energy * flow[rows, axis]
            new[x][rows] = old[x][rows] + np.rint(shift[rows, axis] * 2.0**32).astype(np.int64)

    threads.in_blocks(len(frame), block)
    return frame_of(new)


def weighed(
    frame: pd.DataFrame, a: float, temperature: float, subtracted: float, n: int, half: int | None
) -> pd.DataFrame:
    """Positions with a column `weight`: ε, times the share of δf if the particles carry one.

    δf is f less `subtracted` times f₀.
    With `half`, only the particles born on one colour of the n³ lattice's chessboard count, twice.
    """
    old = columns_of(frame)
    weight = np.empty(len(frame), np.float32)

    def block(rows: slice) -> None:
        square = sum(np.square(old[name][rows]) for name in MOMENTUM)
        np.sqrt(square + np.float32(a * a), out=weight[rows])
        if "excess" in old:
            q = np.minimum(np.sqrt(square) / np.float32(temperature), 80)
            background = np.float32(subtracted) * old["crowding"][rows] / (np.exp(q) + 1)
            weight[rows] *= old["excess"][rows] + (1 - background)
        if half is not None:
            ids = old["id"][rows]
            weight[rows] *= 2 * ((ids // n**2 + ids // n % n + ids % n) % 2 == half)

    threads.in_blocks(len(frame), block)
    return frame_of({name: old[name] for name in POSITION} | {"weight": weight})
