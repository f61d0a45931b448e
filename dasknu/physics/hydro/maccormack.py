"""The flux terms, D' = −∂·J and J_i' = −∂_j(J_i J_j / (inertia × D)), by MacCormack's method."""

from itertools import product
from typing import Any

import numpy as np

from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import load, maximum, store
from dasknu.physics.hydro import LEAST_DENSITY, Fluid, empty_like, tiles
from dasknu.physics.hydro.tiles import WIDE

REACH = 1
"""Cells that a step reads on each side."""

_FASTEST = np.float32(0.6)
"""Cells a step, along one axis: a bound on predicted velocities, above what a step allows."""

DIRECTIONS = [(sign, sign * y, sign * z) for y, z in product((1, -1), repeat=2) for sign in (1, -1)]
"""The predictor's directions, in the order of their turns: each is followed by its opposite."""


def advect(fluid: Fluid, step: float, inertia: float, turn: int, out: Fluid | None = None) -> Fluid:
    """The fluid after one step, given as time over the cell's size."""
    new, direction = out or empty_like(fluid), DIRECTIONS[turn % len(DIRECTIONS)]
    factors = np.float32(step), np.float32(1 / inertia)
    tiles.over(fluid[0].shape, REACH, 10, _advect, new, fluid, direction, *factors)
    return new


@kernel
def _advect(
    share: np.ndarray,
    work: np.ndarray,
    new: Fluid,
    old: Fluid,
    direction: tuple[int, int, int],
    step: float,
    mobility: float,
) -> None:
    # Each holds δ, J and the factor that turns J into a velocity.
    now, predicted, layer = work[0:5], work[5:10], work.shape[1]
    sx, sy, sz = direction
    rates = np.float32(sx * step), np.float32(sy * step), np.float32(sz * step)
    for t in range(len(share)):
        tile = share[t]
        for c in range(4):
            tiles.fetch(now[c], old[c], tile, REACH)
        (dx, dy), length = tiles.strides_of(tile, REACH), tiles.length_of(tile, REACH)
        for p in range(0, length, WIDE):
            store(now, 4 * layer + p, mobility / maximum(1 + load(now, p, WIDE), LEAST_DENSITY))

        # U* = U − step Σ ±[F(U) one cell ahead − F(U)], for the tile and the cells behind it.
        start = (sx < 0) * dx + (sy < 0) * dy + (sz < 0)
        for p in range(start, start + length - dx - dy - 1, WIDE):
            u, change = _flux_differences(now, p, (sx * dx, sy * dy, sz), rates)
            for c in range(4):
                store(predicted, c * layer + p, u[c] - change[c])
            # Beside a peak the predictor can empty a cell, whose velocity would have no bound.
            current = maximum(u[1] - change[1], change[1] - u[1])
            for c in range(2, 4):
                current = maximum(current, maximum(u[c] - change[c], change[c] - u[c]))
            least = maximum(current * (step * mobility / _FASTEST), LEAST_DENSITY)
            store(predicted, 4 * layer + p, mobility / maximum(1 + u[0] - change[0], least))

        # U → ½ (U + U* − step Σ ±[F(U*) − F(U*) one cell behind]).
        for p in range(dx + dy + 1, length - dx - dy - 1, WIDE):
            u, change = _flux_differences(predicted, p, (-sx * dx, -sy * dy, -sz), rates)
            for c in range(4):
                at = c * layer + p
                store(now, at, 0.5 * (load(now, at, WIDE) + u[c] + change[c]))
        for c in range(4):
            tiles.put(new[c], now[c], tile, REACH, False)


@inline
def _flux_differences(u: np.ndarray, p: int, offsets: Any, rates: Any) -> Any:
    """δ and J at p, and for each of them Σ rate × (its flux at p + offset − its flux at p)."""
    layer = u.shape[1]
    delta, jx, jy = load(u, p, WIDE), load(u, layer + p, WIDE), load(u, 2 * layer + p, WIDE)
    jz = load(u, 3 * layer + p, WIDE)
    # The density's flux is the current; a current's is itself times the velocity.
    mass = -1 * (rates[0] * jx + rates[1] * jy + rates[2] * jz)
    speed = mass * load(u, 4 * layer + p, WIDE)
    x, y, z = jx * speed, jy * speed, jz * speed
    for axis in range(3):
        q = p + offsets[axis]
        current = rates[axis] * load(u, (1 + axis) * layer + q, WIDE)
        speed = current * load(u, 4 * layer + q, WIDE)
        mass += current
        x += speed * load(u, layer + q, WIDE)
        y += speed * load(u, 2 * layer + q, WIDE)
        z += speed * load(u, 3 * layer + q, WIDE)
    return (delta, jx, jy, jz), (mass, x, y, z)
