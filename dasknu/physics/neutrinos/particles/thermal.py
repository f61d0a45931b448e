"""Kernels for particles that sample the Fermi-Dirac distribution f₀(q) = 1/(e^q + 1).

A particle's momentum per mass is p = q T/m, in units of c, and its energy ε = √(p² + a²). Beside
the columns of matter it has `crowding`, the volume of phase space that it stands for, and
`excess` = `crowding` × f − 1. Both are constant along its path, so its share of δf is always
1 + excess − crowding × f₀(q).
"""

from dataclasses import dataclass
from math import exp
from typing import NamedTuple

import numpy as np
import pandas as pd

from dasknu.parallel.chunks.layout import Box, shape_of
from dasknu.parallel.chunks.partitions import columns_of, frame_of
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics.fields.noise import mix, uniform
from dasknu.physics.gravity.motion import MOMENTUM, POSITION, empty_frame
from dasknu.physics.linear.distribution import occupation

Q_MAX = 30.0
"""Beyond this lies one particle in ten billion."""

_THINNED_AT, _THINNED_OVER = 0.7, 0.2
"""Where the slow neutrinos' particles thin out, in units of the cut. This sets only their noise."""


@dataclass(frozen=True)
class Population:
    """The neutrinos that particles stand for, and how densely those sample them."""

    q_max: float = Q_MAX
    """The highest momentum that is sampled."""

    @property
    def edge(self) -> float:
        """The highest momentum whose δf belongs to them."""
        return self.q_max

    def occupation(self, q: np.ndarray) -> np.ndarray:
        return occupation(q)

    def sampled(self, q: np.ndarray) -> np.ndarray:
        """The particles' density in phase space: the inverse of their `crowding`."""
        return occupation(q)

    def normalisation(self, a: float, temperature: float) -> float:
        """What turns the particles' mean weight into the species' δρ/ρ̄. `temperature` is T/m."""
        q, counts = _middles(Population())
        return float(_middles(self)[1].sum() / (counts @ np.hypot(q * temperature, a)))

    def inertia(self, a: float, temperature: float) -> float:
        """Their ρ + P, over the species' ρ."""
        q, counts = _middles(self)
        energy = np.hypot(q * temperature, a)
        each = (
            (energy + (q * temperature) ** 2 / (3 * energy)) * self.occupation(q) / self.sampled(q)
        )
        return float(np.average(each, weights=counts)) * self.normalisation(a, temperature)


@dataclass(frozen=True)
class SlowPopulation(Population):
    """The slow neutrinos of a `Split`.

    Particles reach beyond the `cut`, since those there may be slowed into what δf subtracts.
    """

    cut: float = 1.0

    @property
    def edge(self) -> float:
        return self.cut

    def occupation(self, q: np.ndarray) -> np.ndarray:
        return np.maximum(occupation(q) - 1 / (exp(self.cut) + 1), 0)

    def sampled(self, q: np.ndarray) -> np.ndarray:
        return occupation(q) * occupation((q / self.cut - _THINNED_AT) / _THINNED_OVER)


def _distribution(population: Population) -> tuple[np.ndarray, np.ndarray]:
    """Momenta, and the number of particles between each two of them."""
    q = np.linspace(0, population.q_max, 3001)
    middle = (q[1:] + q[:-1]) / 2
    return q, middle**2 * population.sampled(middle) * q[1]


def _middles(population: Population) -> tuple[np.ndarray, np.ndarray]:
    edges, counts = _distribution(population)
    return (edges[1:] + edges[:-1]) / 2, counts


def heated_share(a: float, temperature: float, q_max: float) -> float:
    """The share of the energy of a slight heating that goes to momenta below `q_max`."""

    def gain(limit: float) -> float:
        q, counts = _middles(Population(limit))
        return float(counts @ (np.hypot(q * temperature, a) * q / (1 + np.exp(-q))))

    return gain(q_max) / gain(Q_MAX)


def draw(
    box: Box, n: int, seed: int, stream: int, temperature: float, population: Population
) -> pd.DataFrame:
    """One unperturbed particle at a random place in each of a chunk's cells of an n³ lattice."""
    count = int(np.prod(shape_of(box)))
    columns = {name: np.empty(count, c.dtype) for name, c in empty_frame(n**3).items()}
    q, counts = _distribution(population)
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


def carrying(
    frame: pd.DataFrame, change: np.ndarray, temperature: float, population: Population
) -> pd.DataFrame:
    """The particles, carrying the population's occupation plus each one's `change`."""
    old = columns_of(frame)
    crowding, excess = np.empty_like(old["px"]), np.empty_like(old["px"])

    def block(rows: slice) -> None:
        q = _norm([old[name][rows] for name in MOMENTUM]) / temperature
        crowding[rows] = 1 / population.sampled(q)
        excess[rows] = crowding[rows] * (population.occupation(q) + change[rows]) - 1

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
    frame: pd.DataFrame,
    a: float,
    temperature: float,
    population: Population,
    subtracted: float,
    known: np.ndarray | None,
) -> pd.DataFrame:
    """Positions and ids with a column `weight`: ε, times the share of δf if they carry one.

    δf is f less `subtracted` times the background, and less any `known` part of the rest.
    """
    old = columns_of(frame)
    weight = np.empty(len(frame), np.float32)

    def block(rows: slice) -> None:
        square = sum(np.square(old[name][rows]) for name in MOMENTUM)
        np.sqrt(square + np.float32(a * a), out=weight[rows])
        if "excess" in old:
            f = population.occupation(np.minimum(np.sqrt(square) / np.float32(temperature), 80))
            f *= np.float32(subtracted)
            if known is not None:
                f += known[rows]
            background = old["crowding"][rows] * f
            weight[rows] *= old["excess"][rows] + (1 - background)

    threads.in_blocks(len(frame), block)
    return frame_of({name: old[name] for name in (*POSITION, "id")} | {"weight": weight})


class Overlap(NamedTuple):
    """Sums over particles of the distribution f and the background b, both times `crowding`.

    Their ratio is the share of the background whose subtraction leaves the least noise.
    """

    shared: float
    """Σ f b."""
    alone: float
    """Σ b²."""


def overlap(frame: pd.DataFrame, temperature: float, population: Population) -> Overlap:
    old = columns_of(frame)

    def block(rows: slice) -> tuple[float, float]:
        q = np.sqrt(sum(np.square(old[name][rows]) for name in MOMENTUM)) / np.float32(temperature)
        background = old["crowding"][rows] * population.occupation(np.minimum(q, 80))
        products = (1 + old["excess"][rows]) * background, background * background
        return products[0].sum(dtype=np.float64), products[1].sum(dtype=np.float64)

    return Overlap(*np.sum(threads.in_blocks(len(frame), block), axis=0))


def with_momentum(weighed: pd.DataFrame, frame: pd.DataFrame, axis: int, a: float) -> pd.DataFrame:
    """`weighed` particles of `frame`, with their momentum along `axis` in the place of ε."""
    old, momenta = columns_of(weighed), [columns_of(frame)[name] for name in MOMENTUM]
    weight = np.empty(len(frame), np.float32)

    def block(rows: slice) -> None:
        energy = np.sqrt(sum(np.square(each[rows]) for each in momenta) + np.float32(a * a))
        weight[rows] = old["weight"][rows] * momenta[axis][rows] / energy

    threads.in_blocks(len(frame), block)
    return frame_of(old | {"weight": weight})


def subsample_of(frame: pd.DataFrame, n: int, index: int, count: int) -> pd.DataFrame:
    """One of `count` (2, 4 or 8) subsamples of `weighed` particles, each spread evenly over the n³
    lattice that they were born on."""
    old = columns_of(frame)

    def block(rows: slice) -> list[np.ndarray]:
        ids = old["id"][rows]
        colour = ids // n**2 + ids // n % n * max(count // 4, 1) + ids % n * (count // 2)
        chosen = np.flatnonzero(colour % count == index)
        return [old[name][rows][chosen] for name in names]

    names = (*POSITION, "weight")
    pieces = zip(*threads.in_blocks(len(frame), block), strict=True)
    return frame_of(dict(zip(names, map(threads.concatenated, pieces), strict=True)))
