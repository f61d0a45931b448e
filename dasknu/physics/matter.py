"""Cold matter as particles.

Their columns are the position x, y, z (uint32 fractions of the box), the momentum per mass
px, py, pz (a dx/dτ in units of c, float32) and an id.
"""

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel import threads
from dasknu.parallel.blocks import Blocks, map_chunks
from dasknu.parallel.jit import kernel
from dasknu.parallel.modes import Modes
from dasknu.parallel.particles import columns_of, frame_of, migrate
from dasknu.physics.assignment import BATCH, Patch, Positions, batch_scratch, interpolate, locate
from dasknu.physics.mesh import ForceField, Mesh

POSITION, MOMENTUM = ("x", "y", "z"), ("px", "py", "pz")


def empty_frame(count: int) -> pd.DataFrame:
    """The columns and types for `count` particles."""
    types = dict.fromkeys(POSITION, "u4") | dict.fromkeys(MOMENTUM, "f4")
    types["id"] = "u4" if count <= 2**32 else "u8"
    return pd.DataFrame({name: np.empty(0, dtype) for name, dtype in types.items()})


def kick_drift(
    particles: dd.DataFrame, mesh: Mesh, potential: Modes, kick: float, drift: float
) -> tuple[dd.DataFrame, Blocks]:
    """p −= kick ∇ψ, then x += drift p; both factors in Mpc/h.

    Returns the particles, each in its new chunk, and each chunk's sum of p².
    """
    force = mesh.force_field("kick-drift", potential)
    moved = map_chunks("kick-drift", _kick_drift, particles, force, kick, drift / mesh.box_size)
    frame = moved.item(0).frame(particles._meta)
    return (migrate(frame, mesh.n) if drift else frame), moved.item(1)


def _kick_drift(
    frame: pd.DataFrame, force: ForceField, kick: float, drift: float
) -> tuple[pd.DataFrame, float]:
    old = columns_of(frame)
    new = old | {name: np.empty_like(old[name]) for name in POSITION + MOMENTUM}
    arrays = [
        tuple(c[name] for name in names) for c in (old, new) for names in (POSITION, MOMENTUM)
    ]
    squares = np.empty(-(-len(frame) // BATCH))
    factors = np.float32(kick), np.float32(drift * 2**32)

    def batches(start: int, stop: int) -> None:
        scratch = np.empty(4 * BATCH, np.float32), *batch_scratch(force.patch)
        _advance(start, stop, squares, *arrays, force.vectors, force.patch, *factors, *scratch)

    threads.over(len(squares), batches)
    return frame_of(new), float(squares.sum())


@kernel
def _advance(
    start: int,
    stop: int,
    squares: np.ndarray,
    x_old: Positions,
    p_old: Positions,
    x_new: Positions,
    p_new: Positions,
    vectors: np.ndarray,
    patch: Patch,
    kick: float,
    drift: float,
    force: np.ndarray,
    indices: np.ndarray,
    shares: np.ndarray,
) -> None:
    for batch in range(start, stop):
        first, square = batch * BATCH, np.float32(0)
        count = locate(indices, shares, x_old, first, patch)
        interpolate(force, vectors, count, patch, indices, shares)
        for axis in range(3):
            x0, p0, f = x_old[axis][first:], p_old[axis][first:], force[axis:]
            x1, p1 = x_new[axis][first:], p_new[axis][first:]
            for p in range(count):
                momentum = p0[p] + kick * f[4 * p]
                p1[p] = momentum
                x1[p] = x0[p] + np.int32(np.rint(drift * momentum))
                square += momentum * momentum
        squares[batch] = square
