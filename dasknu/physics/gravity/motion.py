"""Cold matter as particles.

Their columns are the position x, y, z (uint32 fractions of the box), the momentum per mass
px, py, pz (a dx/dτ in units of c, float32) and an id.
"""

from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, blocks_of, map_chunks
from dasknu.parallel.chunks.partitions import columns_of, frame_of, migrate
from dasknu.parallel.fourier.modes import Modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import prefetch
from dasknu.physics.gravity.assignment import (
    BATCH,
    Patch,
    Positions,
    Vectors,
    batch_scratch,
    interpolate,
    locate,
)
from dasknu.physics.gravity.mesh import ForceField, Mesh
from dasknu.physics.gravity.slopes import differentiate

LABEL = "kick-drift"
POSITION, MOMENTUM = ("x", "y", "z"), ("px", "py", "pz")


class Relativistic(NamedTuple):
    """For fast particles, whose kick gains, and whose drift loses, the factor √(1 + p²/a²)."""

    a_force: float
    a_momenta: float
    """Of the new ones."""
    gauge_loss: float
    """See `Background.gauge_loss`."""


def empty_frame(count: int) -> pd.DataFrame:
    """The columns and types for `count` particles."""
    types = dict.fromkeys(POSITION, "u4") | dict.fromkeys(MOMENTUM, "f4")
    types["id"] = "u4" if count <= 2**32 else "u8"
    return pd.DataFrame({name: np.empty(0, dtype) for name, dtype in types.items()})


def kick_drift(
    particles: dd.DataFrame,
    mesh: Mesh,
    potential: Modes,
    kick: float,
    drift: float,
    relativistic: Relativistic | None = None,
    consume: bool = False,
) -> tuple[dd.DataFrame, Blocks]:
    """p −= kick ∇ψ, then x += drift p; both factors in Mpc/h.

    Returns the particles, each in its new chunk, and each chunk's sum of p². To `consume`
    `particles` is to overwrite them: then all that reads them must lead to `potential`. With
    no drift, the result shares its positions with `particles`.
    """
    *earlier, last = mesh.force_fields(LABEL, potential)
    kick, chunks = kick / (1 + len(earlier)), blocks_of(particles)
    copied: tuple[str, ...] = () if consume else MOMENTUM + (POSITION if drift else ())
    for force in earlier:
        kicked = map_chunks(LABEL, kicked_partition, chunks, force, kick, 0.0, relativistic, copied)
        chunks, copied = kicked.item(0), ()
    factors = kick, drift / mesh.box_size, relativistic, copied
    moved = map_chunks(LABEL, kicked_partition, chunks, last, *factors)
    frame = moved.item(0).frame(particles)
    if drift:
        frame = migrate(frame, mesh.home or mesh.n, bool(relativistic), consume)
    return frame, moved.item(1)


def kicked_partition(
    frame: pd.DataFrame,
    force: ForceField,
    kick: float,
    drift: float,
    fast: Relativistic | None,
    copied: tuple[str, ...],
) -> tuple[pd.DataFrame, float]:
    """And its Σ p². `drift` is in boxes, and the columns not `copied` are overwritten."""
    new = columns_of(frame)
    new |= {name: writable(new[name], name not in copied) for name in POSITION + MOMENTUM}
    arrays = [tuple(new[name] for name in names) for names in (POSITION, MOMENTUM)]
    squares = np.empty(-(-len(frame) // BATCH))
    scales = fast and tuple(
        map(np.float32, (fast.a_force**-2, fast.a_momenta**-2, fast.gauge_loss))
    )
    factors = np.float32(kick), np.float32(drift * 2**32), scales
    values, patch = force.values, force.patch
    field = values.addresses(patch.shape) if isinstance(values, Vectors) else values

    def batches(start: int, stop: int) -> None:
        scratch = (
            np.empty(4 * BATCH, np.float32),
            np.empty(BATCH, np.float32),
            *batch_scratch(patch),
            np.empty(12 * BATCH, np.float32) if field is values else None,
        )
        _advance(start, stop, squares, *arrays, field, patch, *factors, *scratch)

    threads.over(len(squares), batches)
    return frame_of(new), float(squares.sum())


@kernel
def _advance(
    start: int,
    stop: int,
    squares: np.ndarray,
    positions: Positions,
    momenta: Positions,
    field: np.ndarray,
    patch: Patch,
    kick: float,
    drift: float,
    scales: tuple[float, float, float] | None,
    force: np.ndarray,
    gamma: np.ndarray,
    indices: np.ndarray,
    shares: np.ndarray,
    lanes: np.ndarray | None,
) -> None:
    for batch in range(start, stop):
        first, square = batch * BATCH, np.float32(0)
        count = locate(indices, shares, positions, first, patch)
        for axis in range(3):
            # Six streams in short bursts are more than the processor follows by itself.
            for p in range(first, first + BATCH, 16):
                prefetch(momenta[axis], p)
        if isinstance(field[0], np.int64):
            interpolate(force, field, count, patch, indices, shares)
        else:
            differentiate(force, field, count, patch, indices, shares, lanes)
        if scales is not None:
            _lorentz(gamma, momenta, first, count, scales[0])
            for p in range(count):
                gamma[p] -= scales[2] * (gamma[p] - np.float32(1) / gamma[p])
        for axis in range(3):
            row, f = momenta[axis][first:], force[axis:]
            for p in range(count):
                factor = kick if scales is None else kick * gamma[p]
                row[p] = momentum = row[p] + factor * f[4 * p]
                square += momentum * momentum
        squares[batch] = square
        if drift == 0:
            continue
        if scales is not None:
            _lorentz(gamma, momenta, first, count, scales[1])
        for axis in range(3):
            x, row = positions[axis][first:], momenta[axis][first:]
            for p in range(count):
                if scales is None:
                    x[p] = x[p] + np.int32(np.rint(drift * row[p]))
                else:
                    # A fast particle can go round the box in one step.
                    x[p] = x[p] + np.int64(drift * row[p] / gamma[p])


@inline
def _lorentz(gamma: np.ndarray, momenta: Positions, first: int, count: int, scale: float) -> None:
    x, y, z = momenta[0][first:], momenta[1][first:], momenta[2][first:]
    for p in range(count):
        gamma[p] = np.sqrt(np.float32(1) + scale * (x[p] * x[p] + y[p] * y[p] + z[p] * z[p]))
