"""A grid's field between the `SHELLS` around haloes.

Gauss's rule in radius and in cos θ, with equal steps in φ, takes enough points for the shortest
waves of the grid. The cubic spline through the grid's points gives the field there.
"""

from functools import partial
from math import pi

import numpy as np
from numpy.polynomial.legendre import leggauss

from dasknu.parallel.chunks.blocks import Blocks, PerChunk
from dasknu.parallel.chunks.ghosts import Ghosts
from dasknu.parallel.chunks.layout import Box
from dasknu.parallel.chunks.partitions import Columns
from dasknu.parallel.fourier.modes import Modes, to_grids
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.physics.haloes.bins import SHELLS
from dasknu.physics.haloes.domain import LABEL, Domain

_MOST_NODES = 12
"""Of one rule: enough for radii of six cells, beyond which the small waves average out."""

_NODES_PER_CELL = 1.7
"""What an angular rule gains for each cell of radius. More cost time as their square."""


def integrals(domain: Domain, spheres: Blocks, field: Modes) -> Blocks:
    """Of `field` between the `SHELLS` of held `spheres`, with volumes in boxes."""
    n, layout = field.n, domain.layout
    ghosts, coefficients = (
        Ghosts(n, layout, 2),
        field.along(partial(_sharpened, field.box_size / n)),
    )
    padded = ghosts.fill(LABEL, to_grids(coefficients))
    on_grid = Domain(domain.engine, layout, n, domain.box_size)
    return on_grid.around(spheres, _integrals, padded, PerChunk(layout.real(n)), ghosts.widths)


def _sharpened(cell: float, k: np.ndarray) -> np.ndarray:
    """Undoes the weights 1/6, 2/3 and 1/6 that the spline has on the grid's own points."""
    return 3 / (2 + np.cos(k * cell))


def _integrals(
    spheres: Columns, padded: tuple[np.ndarray], box: Box, ghosts: tuple[int, int]
) -> np.ndarray:
    n, count = box[2][1], len(spheres["radius"])
    # By their number: the nodes and weights on (−1, 1), and cos φ and sin φ for half the circle.
    rules = np.zeros((_MOST_NODES + 1, 4, _MOST_NODES))
    for nodes in range(1, _MOST_NODES + 1):
        angles = pi * (np.arange(nodes) + 0.5) / nodes
        rules[nodes, :, :nodes] = *leggauss(nodes), np.cos(angles), np.sin(angles)
    centres = np.stack([spheres[axis] * (n / 2**32) for axis in "xyz"], 1)
    edges = np.outer(spheres["radius"] * (n / SHELLS[-1]), SHELLS)
    found = np.empty((count, len(SHELLS) - 1))
    threads.over(count, _integrate, found, centres, edges, rules, padded[0], box, ghosts)
    return found.reshape(-1) / n**3


@inline
def _spline(t: float) -> tuple[float, float, float, float]:
    s = 1 - t
    return s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6


@inline
def _wrapped(index: int, n: int) -> int:
    return index + n if index < 0 else index - n if index >= n else index


@inline
def _value(
    grid: np.ndarray, box: Box, ghosts: tuple[int, int], x: float, y: float, z: float
) -> float:
    """The field at a place in cells, or 0 if that is another chunk's."""
    nx, ny, n = grid.shape
    left, front, below = np.floor(x), np.floor(y), np.floor(z)
    i, j, k = _wrapped(int(left), n), _wrapped(int(front), n), _wrapped(int(below), n)
    if not (box[0][0] <= i < box[0][1] and box[1][0] <= j < box[1][1]):
        return 0.0
    i, j = i - box[0][0] + ghosts[0], j - box[1][0] + ghosts[1]
    wx, wy, wz = _spline(x - left), _spline(y - front), _spline(z - below)
    k0, k2, k3, total = _wrapped(k - 1, n), _wrapped(k + 1, n), _wrapped(k + 2, n), 0.0
    for a in range(4):
        for b in range(4):
            row = grid[_wrapped(i + a - 1, nx), _wrapped(j + b - 1, ny)]
            along = wz[0] * row[k0] + wz[1] * row[k] + wz[2] * row[k2] + wz[3] * row[k3]
            total += wx[a] * wy[b] * along
    return total


@kernel
def _integrate(
    start: int,
    stop: int,
    found: np.ndarray,
    centres: np.ndarray,
    edges: np.ndarray,
    rules: np.ndarray,
    grid: np.ndarray,
    box: Box,
    ghosts: tuple[int, int],
) -> None:
    """Lengths are in cells. A shell that is wider than the box gets 0."""
    for halo in range(start, stop):
        x, y, z = centres[halo, 0], centres[halo, 1], centres[halo, 2]
        for shell in range(found.shape[1]):
            inner, outer, total = edges[halo, shell], edges[halo, shell + 1], 0.0
            half, radial = (outer - inner) / 2, min(2 + int(outer - inner), _MOST_NODES)
            for node in range(radial if 2 * outer <= grid.shape[2] else 0):
                r = inner + half * (1 + rules[radial, 0, node])
                angular = min(2 + int(_NODES_PER_CELL * r), _MOST_NODES)
                rule, weight = rules[angular], half * rules[radial, 1, node] * r * r * pi / angular
                for ring in range(angular):
                    height, across = r * rule[0, ring], r * np.sqrt(1 - rule[0, ring] ** 2)
                    for step in range(angular):
                        dx, dy = across * rule[2, step], across * rule[3, step]
                        pair = _value(grid, box, ghosts, x + dx, y + dy, z + height)
                        pair += _value(grid, box, ghosts, x - dx, y - dy, z + height)
                        total += weight * rule[1, ring] * pair
            found[halo, shell] = total
