"""Linear theory's δf at each particle: its start, and what outputs subtract to cut its noise.

Each multipole of `Distribution` is cut down to a few products of a function of k and one of q. A
product is then a few grids, read at the particle and multiplied by functions of its momentum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.partitions import columns_of
from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics.gravity.mesh import Mesh
from dasknu.physics.gravity.motion import MOMENTUM
from dasknu.physics.linear.distribution import Q_TOP, Distribution, occupation, quadrature

LABEL = "neutrinos"

_POINTS, _SOLVED = 1024, 64
"""Of a function of q, evenly spaced in √q: as the particles read it, and as it is worked out."""

_ISOTROPIC, _ALONG, _DIAGONAL, _ACROSS = range(4)
"""What multiplies grid c of three: 1; q̂_c; q̂_c² − 1/3; the product of the other two q̂."""


@dataclass(frozen=True, eq=False)
class Perturbation:
    """δf of the momenta up to `q_max`, with `ranks` products for l = 0 (at most 3), 1 and 2."""

    distribution: Distribution
    q_max: float
    ranks: tuple[int, ...] = (3, 3, 2)

    @property
    def _top(self) -> float:
        return min(self.q_max, Q_TOP)

    @cached_property
    def _products(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each l, functions over (product, k) and over (product, q) whose sum is Δ_l."""
        q, coarse = (np.linspace(0, self._top**0.5, count) ** 2 for count in (_POINTS, _SOLVED))
        shifts, weight = self.distribution.shifts(coarse), np.sqrt(coarse**1.5 * occupation(coarse))
        # Every k counts alike.
        size = np.linalg.norm(shifts * weight, axis=(0, 2))
        found = []
        for multipole, rank in zip(shifts, self.ranks, strict=False):
            scaled = multipole / size[:, None]
            left, values, right = np.linalg.svd(scaled * weight, full_matrices=False)
            radial = CubicSpline(coarse**0.5, (left[:, :rank] / values[:rank]).T @ scaled, axis=1)
            found.append((right[:rank] @ (multipole * weight).T, radial(q**0.5)))
        # The cut must leave the density as it was.
        (spatial, radial), points = found[0], quadrature(0, self._top)
        nodes = np.array([np.interp(points[0], q, each) for each in radial])
        each = np.array([self._density(row[None], *points)[0] for row in nodes])
        lack = self.density - each @ spatial
        found[0] = spatial + np.outer(each, lack) / (each @ each), radial
        return found

    def _density(self, monopole: np.ndarray, q: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.distribution.moments_of(np.array([monopole] * 3), q, weights)[0]

    @cached_property
    def density(self) -> np.ndarray:
        """What it adds to the species' δ, as a ratio to δ_cb over linear theory's k."""
        return self.distribution.moments(0, self._top)[0]

    def _terms(self, matter: Modes) -> Iterator[tuple[int, list[Modes], np.ndarray]]:
        k = self.distribution.linear.k
        (spatial, radial), *higher = self._products
        yield _ISOTROPIC, [matter * Table(k, each) for each in spatial], radial
        for order, products in enumerate(higher, 1):
            for spatial, radial in zip(*products, strict=True):
                field, same = matter * Table(k, spatial), np.array([radial] * 3)
                if order == 1:
                    field = field * np.reciprocal
                    yield _ALONG, [field.derivative(axis) for axis in range(3)], -3 * same
                    continue
                slopes = [field.inverse_laplacian().derivative(axis) for axis in range(3)]
                yield _DIAGONAL, [slopes[c].derivative(c) for c in range(3)], -7.5 * same
                yield _ACROSS, [slopes[c - 1].derivative((c + 1) % 3) for c in range(3)], -15 * same

    def at(self, particles: dd.DataFrame, mesh: Mesh, matter: Modes, temperature: float) -> Blocks:
        """δf at each chunk's particles, for the contrast of cold `matter`. `temperature` is T/m."""
        q = np.linspace(0, self._top**0.5, _POINTS) ** 2
        slope, scale = -occupation(q) * (1 - occupation(q)), 1 / (temperature * self._top)
        total: Any = None
        for kind, fields, radial in self._terms(matter.on(mesh.n).below_nyquist()):
            tables = np.zeros((_POINTS, 3), np.float32)
            tables[:, : len(radial)] = (radial * slope).T
            if total is not None:
                fields = [each.after(total) for each in fields]
            values = mesh.read(LABEL, particles, fields)
            total = map_chunks(LABEL, _added, total, particles, values, kind, tables, scale)
        return total


def _added(
    earlier: np.ndarray | None,
    frame: pd.DataFrame,
    values: np.ndarray,
    kind: int,
    tables: np.ndarray,
    scale: float,
) -> np.ndarray:
    total = threads.zeros((len(frame),), np.float32) if earlier is None else writable(earlier)
    momenta = tuple(columns_of(frame)[name] for name in MOMENTUM)
    threads.over(len(frame), _add, total, momenta, values, kind, tables, np.float32(scale))
    return total


@kernel
def _add(
    start: int,
    stop: int,
    total: np.ndarray,
    momenta: tuple[np.ndarray, ...],
    values: np.ndarray,
    kind: int,
    tables: np.ndarray,
    scale: float,
) -> None:
    one, third = np.float32(1), np.float32(1 / 3)
    for p in range(start, stop):
        x, y, z = momenta[0][p] * scale, momenta[1][p] * scale, momenta[2][p] * scale
        size = np.sqrt(x * x + y * y + z * z)
        if not 0 < size < 1:
            continue
        x, y, z = x / size, y / size, z / size
        if kind == _ISOTROPIC:
            x, y, z = one, one, one
        elif kind == _DIAGONAL:
            x, y, z = x * x - third, y * y - third, z * z - third
        elif kind == _ACROSS:
            x, y, z = y * z, z * x, x * y
        place = np.sqrt(size) * np.float32(_POINTS - 1)
        row = min(int(place), _POINTS - 2)
        share, angular = place - np.float32(row), (x, y, z)
        for c in range(3):
            radial = tables[row, c] + share * (tables[row + 1, c] - tables[row, c])
            total[p] += radial * angular[c] * values[p, c]
