"""The flux terms of `maccormack`, by Kurganov and Tadmor's central scheme.

Faces are reconstructed with the monotonised central limiter, and time advances by Heun's method.
Pressure is a source, so the only wave speed of these fluxes is that of the flow.
"""

from typing import Any

import numpy as np

from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import load, maximum, minimum, store
from dasknu.physics.hydro import LEAST_DENSITY, Fluid, empty_like, tiles
from dasknu.physics.hydro.tiles import WIDE

_HALO = 2
REACH = 2 * _HALO
"""Cells that a step reads on each side."""


def advect(
    fluid: Fluid, step: float, inertia: float, turn: int = 0, out: Fluid | None = None
) -> Fluid:
    """The fluid after one step, given as time over the cell's size. It has no `turn` to take."""
    factors = np.float32(step), np.float32(1 / inertia)
    guess, new = empty_like(fluid), out or empty_like(fluid)
    tiles.over(fluid[0].shape, _HALO, 16, _stage, guess, fluid, fluid, False, *factors)
    tiles.over(fluid[0].shape, _HALO, 16, _stage, new, guess, fluid, True, *factors)
    return new


@kernel
def _stage(
    share: np.ndarray,
    work: np.ndarray,
    new: Fluid,
    old: Fluid,
    first: Fluid,
    is_second: bool,
    step: float,
    mobility: float,
) -> None:
    """An Euler step from `old`; the second is averaged with `first`."""
    u, total, slope, flux, layer = work[0:4], work[4:8], work[8:12], work[12:16], work.shape[1]
    for t in range(len(share)):
        tile = share[t]
        (dx, dy), length = tiles.strides_of(tile, _HALO), tiles.length_of(tile, _HALO)
        for c in range(4):
            tiles.fetch(u[c], old[c], tile, _HALO)
            tiles.fetch(total[c], first[c], tile, _HALO)
        weight = np.float32(0.5 if is_second else 1.0)
        for p in range(0, 4 * layer, WIDE):
            store(total, p, (1 - weight) * load(total, p, WIDE) + weight * load(u, p, WIDE))
        for axis, d in enumerate((dx, dy, 1)):
            for c in range(4):
                for p in range(c * layer + d, c * layer + length - d, WIDE):
                    store(slope, p, _half_slope(u, p, d))
            for p in range(d, length - 2 * d, WIDE):
                _face(flux, u, slope, p, d, axis, mobility)
            for c in range(4):
                for p in range(c * layer + 2 * d, c * layer + length - 2 * d, WIDE):
                    outflow = load(flux, p, WIDE) - load(flux, p - d, WIDE)
                    store(total, p, load(total, p, WIDE) - weight * step * outflow)
        for c in range(4):
            tiles.put(new[c], total[c], tile, _HALO, False)


@inline
def _half_slope(u: np.ndarray, p: int, d: int) -> Any:
    behind, ahead = load(u, p, WIDE) - load(u, p - d, WIDE), load(u, p + d, WIDE) - load(u, p, WIDE)
    central = 0.25 * (behind + ahead)
    rising, falling = (
        minimum(minimum(behind, ahead), central),
        maximum(maximum(behind, ahead), central),
    )
    return maximum(rising, 0) + minimum(falling, 0)


@inline
def _sides(u: np.ndarray, slope: np.ndarray, p: int, d: int) -> Any:
    left = load(u, p, WIDE) + load(slope, p, WIDE)
    return left, load(u, p + d, WIDE) - load(slope, p + d, WIDE)


@inline
def _face(
    flux: np.ndarray, u: np.ndarray, slope: np.ndarray, p: int, d: int, axis: int, mobility: float
) -> None:
    """The fluxes through the face between p and p + d."""
    layer = u.shape[1]
    delta, normal = _sides(u, slope, p, d), _sides(u, slope, (1 + axis) * layer + p, d)
    left = mobility * normal[0] / maximum(1 + delta[0], LEAST_DENSITY)
    right = mobility * normal[1] / maximum(1 + delta[1], LEAST_DENSITY)
    speed = maximum(maximum(left, right), -1 * minimum(left, right))
    store(flux, p, 0.5 * (normal[0] + normal[1] - speed * (delta[1] - delta[0])))
    for c in range(1, 4):
        j = _sides(u, slope, c * layer + p, d)
        store(flux, c * layer + p, 0.5 * (j[0] * left + j[1] * right - speed * (j[1] - j[0])))
