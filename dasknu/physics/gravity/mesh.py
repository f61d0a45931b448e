"""The mesh between particles and gravity: density in, accelerations out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, Collection, PerChunk, map_chunks
from dasknu.parallel.chunks.ghosts import Ghosts
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import columns_of
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.modes import Modes, to_grids, to_modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.jit import kernel
from dasknu.parallel.kernels.simd import floats_at, store
from dasknu.parallel.kernels.stencils import (
    LANES,
    Weights,
    gradient,
    gradient_weights,
    row_scratch,
    wrap_row,
)
from dasknu.physics.gravity import assignment, slopes
from dasknu.physics.gravity.assignment import Patch, Vectors
from dasknu.physics.gravity.influence import optimised

Offset = tuple[float, ...]
"""In cells, along each axis."""

SPLINE_SLOPE = 0
"""The `gradient_order` that differentiates the spline itself: see `slopes.py`."""


@dataclass(frozen=True)
class Mesh:
    """An n³ mesh over a box of side `box_size` (Mpc/h)."""

    n: int
    box_size: float
    layout: Layout
    order: int = 2
    """Of the assignment's spline."""
    gradient_order: int = 4
    """Of the finite differences. `SPLINE_SLOPE` needs the order 3, and no `optimal`."""
    interlaced: bool = False
    """Average the density with that of particles moved by half a cell, to cancel aliases."""
    optimal: bool = False
    """Use the optimal influence function, not the plain inverse Laplacian."""
    damping: float = 0.0
    """Weaken the force by exp(−damping (k × cell)²)."""
    home: int | None = None
    """The size of the mesh whose chunks hold the particles, if that is another."""
    shift: Offset = (0.0, 0.0, 0.0)
    """Cells by which the particles are moved for their own gravity, and for that alone."""

    @property
    def cell(self) -> float:
        """Mpc/h."""
        return self.box_size / self.n

    def for_spectra(self, n: int) -> "Mesh":
        """The mesh on which the same particles' spectrum is measured."""
        home, unmoved = self.home or self.n, (0.0, 0.0, 0.0)
        return replace(self, n=n, order=4, interlaced=True, home=home, shift=unmoved)

    def centred_on(self, site: Sequence[float], per_side: int) -> "Mesh":
        """The mesh for a lattice with a site at this place (Mpc/h), with its points between sites.

        On the mesh points, cloud-in-cell weights have a kink, and density would not respond
        linearly to small displacements.
        """
        spacing = self.n / per_side
        shift = (spacing / 2 - round(x / self.cell / spacing, 9) % 1 * spacing for x in site)
        return replace(self, shift=tuple(shift))

    @property
    def _offsets(self) -> list[Offset]:
        return [tuple(s + more for s in self.shift) for more in (0.0, 0.5)[: 1 + self.interlaced]]

    def _moved(self, field: Modes, offset: Offset, sign: int) -> Modes:
        for axis, cells in enumerate(offset):
            if cells:
                field = field.along(partial(phase_shift, sign * cells * self.cell), [axis])
        return field

    def _ghosts(self, more: int = 0) -> Ghosts:
        mismatch = 0 if self.home in (None, self.n) else ceil(self.n / (self.home or 1)) + 1
        reach = (self.order + 1) // 2 + self.interlaced + any(self.shift) + mismatch
        return Ghosts(self.n, self.layout, reach + more)

    def _patches(self, ghosts: Ghosts, offset: Offset = (0, 0, 0)) -> PerChunk:
        boxes = ghosts.boxes()
        return PerChunk([assignment.patch_of(self.n, box, self.order, offset) for box in boxes])

    def density(
        self,
        particles: Collection,
        count: int,
        weight: str | None = None,
        offset: Offset = (0, 0, 0),
    ) -> da.Array:
        """The density of `count` particles over its mean, each weighted by the column `weight`."""
        return self._ghosts().fold(self.deposited(particles, count, weight, offset))

    def deposited(
        self,
        particles: Collection,
        count: int,
        weight: str | None = None,
        offset: Offset = (0, 0, 0),
        onto: Blocks | None = None,
    ) -> Blocks:
        """Each chunk's `density` with its ghost cells, added `onto` one that this overwrites."""
        patches, mass = self._patches(self._ghosts(), offset), self.n**3 / count
        return map_chunks("deposit", _deposit, particles, patches, mass, weight, onto)

    def contrast(self, particles: Collection, count: int, weight: str | None = None) -> Modes:
        """The particles' density contrast, with the assignment's smoothing undone."""
        return self.contrast_of(partial(self.deposited, particles, count, weight))

    def contrast_of(self, deposit: Callable[[Offset], Blocks]) -> Modes:
        """The same, of whatever is `deposited` at each offset that the mesh asks for."""

        def modes(offset: Offset) -> Modes:
            grid = self._ghosts().fold(deposit(offset))
            return self._moved(to_modes(grid, self.box_size), offset, 1)

        field, *other = map(modes, self._offsets)
        return self.deconvolved((field + other[0]) * 0.5 if other else field)

    def deconvolved(self, field: Modes) -> Modes:
        return field.along(partial(assignment.inverse_window, self.cell, self.order))

    def potentials(self, label: str, potential: Modes) -> tuple[Ghosts, dict[Offset, Blocks]]:
        """At each of the mesh's offsets, the grid whose gradient is the force, with its ghosts."""
        ghosts = self._ghosts(self.gradient_order // 2)
        # Reading the mesh at a particle smooths once more.
        potential = self.deconvolved(potential.on(self.n))
        if self.damping:
            potential = potential * partial(_damped, self.damping * self.cell**2)
        if self.optimal:
            potential = optimised(potential, self.order, self.gradient_order, self.interlaced)
        moved = {offset: self._moved(potential, offset, -1) for offset in self._offsets}
        return ghosts, {at: ghosts.fill(label, to_grids(each)) for at, each in moved.items()}

    def force_fields(self, label: str, potential: Modes) -> list[Blocks]:
        """For each chunk, the `ForceField`s of `potential` (in units of c²), to be averaged."""
        (ghosts, grids), order = self.potentials(label, potential), self.gradient_order
        return [
            map_chunks(label, force_field, padded, order, self.cell, self._patches(ghosts, offset))
            for offset, padded in grids.items()
        ]

    def read(self, label: str, particles: dd.DataFrame, fields: Sequence[Modes]) -> Blocks:
        """Up to three fields at the particles: the first columns of each chunk's (N, 4) array."""
        ghosts = self._ghosts()
        vectors: Blocks | None = None
        for axis, field in enumerate(fields):
            padded = ghosts.fill(fft.LABEL, to_grids(self.deconvolved(field.on(self.n))))
            vectors = map_chunks(fft.LABEL, _interleaved, vectors, padded, axis)
        return map_chunks(label, _read, particles, vectors, self._patches(ghosts))


@dataclass(frozen=True)
class ForceField:
    """−∇ψ (h/Mpc) on one chunk, with the three components of each point side by side."""

    values: Vectors | np.ndarray
    """A flat array holds −ψ over the cell's width instead, for `slopes.differentiate`."""
    patch: Patch


def phase_shift(distance: float, k: np.ndarray) -> np.ndarray:
    """The factor that turns f(x) into f(x + distance)."""
    return np.exp(1j * k * distance)


def _damped(scale: float, k: np.ndarray) -> np.ndarray:
    return np.exp(-scale * k**2)


def _deposit(
    frame: pd.DataFrame, patch: Patch, mass: float, weight: str | None, onto: np.ndarray | None
) -> np.ndarray:
    columns = columns_of(frame)
    weights, mesh = columns[weight] if weight else None, None if onto is None else writable(onto)
    return assignment.deposit(patch, [columns[axis] for axis in "xyz"], mass, weights, mesh)


def _interleaved(vectors: Vectors | None, padded: tuple[np.ndarray], axis: int) -> Vectors:
    """With a grid as one of three components. The first makes `vectors`, and stands for all."""
    (grid,) = padded
    vectors = Vectors.empty(grid.shape) if vectors is None else Vectors(map(writable, vectors))
    threads.over(len(grid), _set_component, vectors.addresses(grid.shape), grid, axis)
    return vectors


@kernel
def _set_component(start: int, stop: int, planes: np.ndarray, grid: np.ndarray, axis: int) -> None:
    size = grid.shape[1] * grid.shape[2]
    for i in range(start, stop):
        out, plane = floats_at(planes[i]), floats_at(np.int64(grid[i].ctypes.data))
        for p in range(size):
            if axis:
                out[3 * p + axis] = plane[p]
            else:
                out[3 * p] = out[3 * p + 1] = out[3 * p + 2] = plane[p]


def _read(frame: pd.DataFrame, vectors: Vectors, patch: Patch) -> np.ndarray:
    columns = columns_of(frame)
    return assignment.read(patch, [columns[axis] for axis in "xyz"], vectors)


def force_field(padded: tuple[np.ndarray], order: int, cell: float, patch: Patch) -> ForceField:
    """By differences of this `order`, on cells in Mpc/h."""
    (potential,) = padded
    if order == SPLINE_SLOPE:
        return ForceField(slopes.with_spare_points(potential, -1 / cell), patch)
    (nx, _, nz), weights = potential.shape, gradient_weights(order, -1 / cell)
    vectors = Vectors.empty(potential.shape)
    planes = vectors.addresses(potential.shape)
    threads.over(nx, lambda *span: _gradient(*span, planes, potential, weights, row_scratch(4, nz)))
    return ForceField(vectors, patch)


@kernel
def _gradient(
    start: int,
    stop: int,
    planes: np.ndarray,
    potential: np.ndarray,
    weights: Weights,
    rows: np.ndarray,
) -> None:
    _, ny, nz = potential.shape
    padded, x, y, z = rows[0], rows[1], rows[2], rows[3]
    for i in range(start, stop):
        for j in range(ny):
            wrap_row(padded, potential[i, j])
            for first in range(0, nz, LANES):
                k = min(first, nz - LANES)
                components = gradient(potential, padded, i, j, k, weights)
                for axis in range(3):
                    store(rows[1 + axis], k, components[axis])
            out = floats_at(planes[i] + 12 * j * nz)
            for k in range(nz):
                out[3 * k], out[3 * k + 1], out[3 * k + 2] = x[k], y[k], z[k]
