"""The flux terms, D' = −∂·J and J_i' = −∂_j(J_i J_j / (inertia × D)), by MacCormack's method."""

from itertools import product

import numpy as np

from dasknu.parallel.jit import kernel
from dasknu.physics.hydro import LEAST_DENSITY, Fluid, empty_like
from dasknu.physics.hydro.tiles import Corner, length_of, load, over_tiles, store, strides_of

REACH = 1
"""Cells that a step reads on each side."""

DIRECTIONS = [(sign, sign * y, sign * z) for y, z in product((1, -1), repeat=2) for sign in (1, -1)]
"""The predictor's directions, in the order of their turns: each is followed by its opposite."""

_ONE, _HALF = np.float32(1), np.float32(0.5)


def advect(fluid: Fluid, step: float, inertia: float, turn: int) -> Fluid:
    """The fluid after one step, given as time over the cell's size."""
    new, direction = empty_like(fluid), DIRECTIONS[turn % len(DIRECTIONS)]
    factors = np.float32(step), np.float32(1 / inertia)
    over_tiles(fluid[0].shape, REACH, 12, _advect, new, fluid, direction, *factors)
    return new


@kernel
def _advect(
    tiles: np.ndarray,
    work: np.ndarray,
    new: Fluid,
    old: Fluid,
    direction: Corner,
    step: float,
    mobility: float,
) -> None:
    now, predicted, velocity, out = work[0:4], work[4:8], work[8:11], work[11]
    sx, sy, sz = direction
    rates = np.float32(sx * step), np.float32(sy * step), np.float32(sz * step)
    for t in range(len(tiles)):
        tile = tiles[t]
        for c in range(4):
            load(now[c], old[c], tile, REACH)
        dx, dy, dz = strides_of(tile, REACH)
        ahead, behind = (sx * dx, sy * dy, sz * dz), (-sx * dx, -sy * dy, -sz * dz)
        length = length_of(tile, REACH)

        # U* = U − step Σ ±[F(U) one cell ahead − F(U)], for the tile and the cells behind it.
        start, stop = (0, length - dx) if sx > 0 else (dx, length)
        start, stop = start + (sy < 0) * dy + (sz < 0), stop - (sy > 0) * dy - (sz > 0)
        _velocity(velocity, now, 0, length, mobility)
        for c in range(4):
            _stage(predicted[c], now[c], now, velocity, c, start, stop, ahead, rates, False)

        # U → ½ (U + U* − step Σ ±[F(U*) − F(U*) one cell behind]).
        _velocity(velocity, predicted, start, stop, mobility)
        start, stop = dx + dy + dz, length - dx - dy - dz
        for c in range(4):
            _stage(out, now[c], predicted, velocity, c, start, stop, behind, rates, True)
            store(new[c], out, tile, REACH, False)


@kernel
def _velocity(velocity: np.ndarray, u: np.ndarray, start: int, stop: int, mobility: float) -> None:
    delta, jx, jy, jz = u[0, start:], u[1, start:], u[2, start:], u[3, start:]
    vx, vy, vz = velocity[0, start:], velocity[1, start:], velocity[2, start:]
    for p in range(stop - start):
        factor = mobility / max(_ONE + delta[p], LEAST_DENSITY)
        vx[p], vy[p], vz[p] = jx[p] * factor, jy[p] * factor, jz[p] * factor


@kernel
def _stage(
    out: np.ndarray,
    first: np.ndarray,
    u: np.ndarray,
    velocity: np.ndarray,
    c: int,
    start: int,
    stop: int,
    offsets: Corner,
    rates: tuple[float, float, float],
    is_corrector: bool,
) -> None:
    """One component's predictor or corrector, from the fluxes of `u` here and at `offsets`."""
    (ox, oy, oz), (rx, ry, rz) = offsets, rates
    out, first, here = out[start:], first[start:], u[c, start:]
    # The density's flux is the current; a current's is itself times the velocity.
    v = u[1:] if c == 0 else velocity
    vx, vy, vz = v[0, start:], v[1, start:], v[2, start:]
    wx, wy, wz = v[0, start + ox :], v[1, start + oy :], v[2, start + oz :]
    qx, qy, qz = u[c, start + ox :], u[c, start + oy :], u[c, start + oz :]
    for p in range(stop - start):
        q = here[p]
        if c == 0:
            change = rx * (wx[p] - vx[p]) + ry * (wy[p] - vy[p]) + rz * (wz[p] - vz[p])
        else:
            change = rx * qx[p] * wx[p] + ry * qy[p] * wy[p] + rz * qz[p] * wz[p]
            change -= q * (rx * vx[p] + ry * vy[p] + rz * vz[p])
        out[p] = _HALF * (first[p] + q + change) if is_corrector else q - change
