"""The source terms: pressure, stress, gravity, and the work done by the expansion.

The stress σ_ij = (∂_i ∂_j − δ_ij ∇²/3) χ comes from a scalar χ. Under its mean weight 1 + w it
pulls like a pressure, ∂_j σ_ij = ⅔ ∂_i ∇²χ, so the closure hands over the exact sum
`pressure` = δΠ + ⅔ (1 + w) ∇²χ. Differences of χ serve only where they are a small correction:
to recover δΠ, and for the departure of the local weight from its mean.
"""

from typing import Any, NamedTuple

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import load, store
from dasknu.parallel.kernels.stencils import (
    LANES,
    Weights,
    gradient,
    gradient_weights,
    laplacian,
    row_scratch,
    wrap_row,
)
from dasknu.physics.hydro import Fluid, empty_like, tiles
from dasknu.physics.hydro.tiles import WIDE

_STRESS_REACH = 2


class Kick(NamedTuple):
    """One application of the sources."""

    impulse: float
    """∫ a r dτ, in Mpc/h."""
    expansion: float
    """3 Δln a."""
    w: float
    cell: float
    """Mpc/h."""
    gradient_order: int
    local_stress: bool

    @property
    def reaches(self) -> tuple[int, ...]:
        """Cells that it reads on each side: of δ and J, the potential, pressure and stress."""
        delta, stress = (1, _STRESS_REACH) if self.local_stress else (0, 1)
        return delta, 0, 0, 0, self.gradient_order // 2, self.gradient_order // 2, stress

    @property
    def reach(self) -> int:
        return max(self.reaches)


def apply_sources(
    fluid: Fluid,
    potential: np.ndarray,
    pressure: np.ndarray,
    stress: np.ndarray,
    kick: Kick,
    out: Fluid | None = None,
) -> Fluid:
    """The fluid after the kick. `stress` is χ, in (Mpc/h)²; `potential` is in units of c².

    The current of `out` may be that of `fluid`.
    """
    new, (nx, _, nz) = out or empty_like(fluid), potential.shape
    # One stencil for both gradients, or hydrostatic balance would come out wrong.
    weights = gradient_weights(kick.gradient_order, kick.impulse / kick.cell)
    scalars = map(np.float32, (kick.w, kick.expansion, 2 / 3 * (1 + kick.w) / kick.cell**2))
    arguments = (new, fluid, potential, pressure, stress, weights, *scalars)
    threads.over(nx, lambda *span: _kick(*span, row_scratch(3, nz), *arguments))
    if kick.local_stress:
        factor = np.float32(-(1 + kick.w) * kick.impulse / (2 * kick.cell**3))
        tiles.over(stress.shape, _STRESS_REACH, 7, _local_stress, new, fluid[0], stress, factor)
    return new


@kernel
def _kick(
    start: int,
    stop: int,
    rows: np.ndarray,
    new: Fluid,
    old: Fluid,
    potential: np.ndarray,
    pressure: np.ndarray,
    stress: np.ndarray,
    weights: Weights,
    w: float,
    expansion: float,
    stress_share: float,
) -> None:
    _, ny, nz = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            wrap_row(rows[0], potential[i, j])
            wrap_row(rows[1], pressure[i, j])
            wrap_row(rows[2], stress[i, j])
            # The last vector may overlap the one before, so its current is read first.
            last = (i * ny + j + 1) * nz - LANES
            ends = load(old[1], last, LANES), load(old[2], last, LANES), load(old[3], last, LANES)
            for first in range(0, nz, LANES):
                k = min(first, nz - LANES)
                at = (i * ny + j) * nz + k
                pull = gradient(potential, rows[0], i, j, k, weights)
                push = gradient(pressure, rows[1], i, j, k, weights)
                delta, curvature = load(old[0], at, LANES), laplacian(stress, rows[2], i, j, k)
                excess = load(pressure, at, LANES) - stress_share * curvature
                inertia = (1 + w) + delta + excess
                store(new[0], at, delta + expansion * (w * delta - excess))
                now = load(old[1], at, LANES), load(old[2], at, LANES), load(old[3], at, LANES)
                x, y, z = ends if at == last else now
                store(new[1], at, x - (push[0] + inertia * pull[0]))
                store(new[2], at, y - (push[1] + inertia * pull[1]))
                store(new[3], at, z - (push[2] + inertia * pull[2]))


@kernel
def _local_stress(
    share: np.ndarray,
    work: np.ndarray,
    new: Fluid,
    delta: np.ndarray,
    stress: np.ndarray,
    factor: float,
) -> None:
    """Add the force of δ σ_ij: what the local weight D + Π adds to the mean one."""
    weight, chi, xx, yy = work[0], work[1], work[2], work[3]
    xy, xz, yz = work[4], work[5], work[6]
    for t in range(len(share)):
        tile = share[t]
        tiles.fetch(weight, delta, tile, _STRESS_REACH)
        tiles.fetch(chi, stress, tile, _STRESS_REACH)
        dx, dy = tiles.strides_of(tile, _STRESS_REACH)
        for p in range(dx + dy, tiles.length_of(tile, _STRESS_REACH) - dx - dy, WIDE):
            scaled = factor * load(weight, p, WIDE)
            x, y, z = _both(chi, p, dx), _both(chi, p, dy), _both(chi, p, 1)
            third = (x + y + z) * (1 / 3)
            store(xx, p, scaled * (x - third))
            store(yy, p, scaled * (y - third))
            store(xy, p, 0.25 * scaled * (_across(chi, p + dx, dy) - _across(chi, p - dx, dy)))
            store(xz, p, 0.25 * scaled * (_across(chi, p + dx, 1) - _across(chi, p - dx, 1)))
            store(yz, p, 0.25 * scaled * (_across(chi, p + dy, 1) - _across(chi, p - dy, 1)))
        # The weights have served, so their space takes one component of the force at a time.
        start, stop = 2 * (dx + dy), tiles.length_of(tile, _STRESS_REACH) - 2 * (dx + dy)
        for axis in range(3):
            for p in range(start, stop, WIDE):
                if axis == 0:
                    force = _across(xx, p, dx) + _across(xy, p, dy) + _across(xz, p, 1)
                elif axis == 1:
                    force = _across(xy, p, dx) + _across(yy, p, dy) + _across(yz, p, 1)
                else:
                    force = _across(xz, p, dx) + _across(yz, p, dy)
                    force -= _across(xx, p, 1) + _across(yy, p, 1)
                store(weight, p, force)
            tiles.put(new[axis + 1], weight, tile, _STRESS_REACH, True)


@inline
def _both(flat: np.ndarray, p: int, stride: int) -> Any:
    return load(flat, p + stride, WIDE) + load(flat, p - stride, WIDE)


@inline
def _across(flat: np.ndarray, p: int, stride: int) -> Any:
    return load(flat, p + stride, WIDE) - load(flat, p - stride, WIDE)
