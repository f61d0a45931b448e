"""The source terms: pressure, stress, gravity, and the work done by the expansion.

The stress σ_ij = (∂_i ∂_j − δ_ij ∇²/3) χ comes from a scalar χ. Under its mean weight 1 + w it
pulls like a pressure, ∂_j σ_ij = ⅔ ∂_i ∇²χ, so the closure hands over the exact sum
`pressure` = δΠ + ⅔ (1 + w) ∇²χ. Differences of χ serve only where they are a small correction:
to recover δΠ, and for the departure of the local weight from its mean.
"""

from typing import NamedTuple

import numpy as np

from dasknu.parallel import threads
from dasknu.parallel.jit import kernel
from dasknu.physics.hydro import Fluid, empty_like
from dasknu.physics.hydro.tiles import length_of, load, over_tiles, store, strides_of
from dasknu.physics.stencils import gradient_row, gradient_weights, laplacian_row, row_scratch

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
    def reach(self) -> int:
        """Cells that it reads on each side."""
        return max(self.gradient_order // 2, _STRESS_REACH if self.local_stress else 1)


def apply_sources(
    fluid: Fluid, potential: np.ndarray, pressure: np.ndarray, stress: np.ndarray, kick: Kick
) -> Fluid:
    """The fluid after the kick. `stress` is χ, in (Mpc/h)²; `potential` is in units of c²."""
    new, (nx, _, nz) = empty_like(fluid), potential.shape
    # One stencil for both gradients, or hydrostatic balance would come out wrong.
    weights = gradient_weights(kick.gradient_order, kick.impulse / kick.cell)
    scalars = map(np.float32, (kick.w, kick.expansion, 2 / 3 * (1 + kick.w) / kick.cell**2))
    arguments = (new, fluid, potential, pressure, stress, weights, *scalars)
    threads.over(nx, lambda *span: _kick(*span, row_scratch(10, nz), *arguments))
    if kick.local_stress:
        factor = np.float32(-(1 + kick.w) * kick.impulse / (2 * kick.cell**3))
        over_tiles(stress.shape, _STRESS_REACH, 9, _local_stress, new, fluid[0], stress, factor)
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
    weights: np.ndarray,
    w: float,
    expansion: float,
    stress_share: float,
) -> None:
    pull, push, curvature = rows[0:4], rows[4:8], rows[8:10]
    laplacian, inertia, mean = curvature[0], curvature[1], np.float32(1) + w
    for i in range(start, stop):
        for j in range(potential.shape[1]):
            gradient_row(pull, potential, i, j, weights)
            gradient_row(push, pressure, i, j, weights)
            laplacian_row(curvature, stress, i, j)
            delta, total, out = old[0][i, j], pressure[i, j], new[0][i, j]
            for k in range(len(out)):
                excess = total[k] - stress_share * laplacian[k]
                inertia[k] = mean + delta[k] + excess
                out[k] = delta[k] + expansion * (w * delta[k] - excess)
            for axis in range(3):
                current, out = old[axis + 1][i, j], new[axis + 1][i, j]
                gravity, gradient = pull[axis], push[axis]
                for k in range(len(out)):
                    out[k] = current[k] - (gradient[k] + inertia[k] * gravity[k])


@kernel
def _local_stress(
    tiles: np.ndarray,
    work: np.ndarray,
    new: Fluid,
    delta: np.ndarray,
    stress: np.ndarray,
    factor: float,
) -> None:
    """Add the force of δ σ_ij: what the local weight D + Π adds to the mean one."""
    weight, chi, out, tensor = work[0], work[1], work[2], work[3:9]
    for t in range(len(tiles)):
        tile = tiles[t]
        load(weight, delta, tile, _STRESS_REACH)
        load(chi, stress, tile, _STRESS_REACH)
        strides, length = strides_of(tile, _STRESS_REACH), length_of(tile, _STRESS_REACH)
        margin = strides[0] + strides[1] + strides[2]
        # tensor[i] is δ σ_ii, and tensor[3 + i] is δ σ_jk for the other two axes.
        for i in range(3):
            di, dj, dk = strides[i], strides[(i + 1) % 3], strides[(i + 2) % 3]
            _tensor(tensor[i], tensor[3 + i], weight, chi, margin, length - margin, di, dj, dk)
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            di, dj, dk, at = strides[i], strides[j], strides[k], 2 * margin
            a, b = tensor[i, at + di :], tensor[i, at - di :]
            c, d = tensor[3 + k, at + dj :], tensor[3 + k, at - dj :]
            e, f = tensor[3 + j, at + dk :], tensor[3 + j, at - dk :]
            force = out[at:]
            for p in range(length - 2 * at):
                force[p] = factor * (a[p] - b[p] + c[p] - d[p] + e[p] - f[p])
            store(new[i + 1], out, tile, _STRESS_REACH, True)


@kernel
def _tensor(
    diagonal: np.ndarray,
    shear: np.ndarray,
    weight: np.ndarray,
    chi: np.ndarray,
    start: int,
    stop: int,
    di: int,
    dj: int,
    dk: int,
) -> None:
    weight, diagonal, shear = weight[start:], diagonal[start:], shear[start:]
    a, b, c, d = chi[start + di :], chi[start - di :], chi[start + dj :], chi[start - dj :]
    e, f = chi[start + dk :], chi[start - dk :]
    for p in range(stop - start):
        across = c[p] + d[p] + e[p] + f[p]
        diagonal[p] = weight[p] * (np.float32(2) * (a[p] + b[p]) - across) * np.float32(1 / 3)
    a, b = chi[start + dj + dk :], chi[start - dj - dk :]
    c, d = chi[start + dj - dk :], chi[start - dj + dk :]
    for p in range(stop - start):
        shear[p] = weight[p] * (a[p] + b[p] - c[p] - d[p]) * np.float32(1 / 4)
