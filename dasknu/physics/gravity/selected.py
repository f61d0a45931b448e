"""The mesh's kick of some of the particles, in less memory than a step takes.

The force is made one slab of the mesh at a time, and only the chosen momenta are copied.
"""

from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Box
from dasknu.parallel.chunks.partitions import Columns, columns_of, frame_of
from dasknu.parallel.fourier.modes import Modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.sorting import taken
from dasknu.physics.gravity.assignment import patch_of
from dasknu.physics.gravity.mesh import Mesh, force_field
from dasknu.physics.gravity.motion import LABEL, MOMENTUM, POSITION, kicked_partition

_SLABS = 24


def momenta_of(frame: pd.DataFrame, rows: np.ndarray) -> Columns:
    """Those that a partition has, of these rows."""
    columns = columns_of(frame)
    return {name: taken(columns[name], rows) for name in MOMENTUM if name in columns}


def at_rest(frame: pd.DataFrame) -> pd.DataFrame:
    """The same particles with no momenta, so that a kick leaves them with only its own."""
    zeros = {name: threads.zeros((len(frame),), np.float32) for name in MOMENTUM}
    return frame_of(columns_of(frame) | zeros)


def plus_momenta_of(momenta: Columns, frame: pd.DataFrame, rows: np.ndarray) -> Columns:
    more = momenta_of(frame, rows)
    threads.each(lambda i: np.add(more[MOMENTUM[i]], momenta[MOMENTUM[i]], more[MOMENTUM[i]]), 3)
    return more


def kicked_momenta(
    particles: dd.DataFrame, rows: Blocks, mesh: Mesh, potential: Modes, kick: float
) -> Blocks:
    """For each chunk, `momenta_of` its `rows` after p −= kick ∇ψ. `kick` is in Mpc/h."""
    ghosts, grids = mesh.potentials(LABEL, potential)
    where = mesh, PerChunk(ghosts.boxes()), ghosts.depth, list(grids)
    return map_chunks(LABEL, _kicked, particles, rows, kick / len(grids), *where, *grids.values())


def _kicked(
    frame: pd.DataFrame,
    rows: np.ndarray,
    kick: float,
    mesh: Mesh,
    box: Box,
    depth: int,
    offsets: list[Any],
    *grids: tuple[np.ndarray],
) -> Columns:
    columns, momenta, (first, end) = columns_of(frame), momenta_of(frame, rows), box[0]
    width, slabs = max(-(-(end - first) // _SLABS), depth), np.empty(len(rows), np.uint8)

    def locate(at: slice) -> None:
        slabs[at] = ((columns["x"][rows[at]].astype(np.int64) * mesh.n >> 32) - first) // width

    def kick_slab(slab: int, start: int) -> None:
        found = threads.in_blocks(
            len(rows), lambda at: np.flatnonzero(slabs[at] == slab) + at.start
        )
        if not len(places := np.concatenate(found)):
            return
        own, span = taken(rows, places), (start - depth, start + width + depth)
        some = frame_of({name: taken(columns[name], own) for name in POSITION + MOMENTUM})
        for offset, (grid,) in zip(offsets, grids, strict=True):
            planes = threads.concatenated(
                [grid[(i - first) % len(grid)][None] for i in range(*span)]
            )
            patch = patch_of(mesh.n, (span, *box[1:]), mesh.order, offset)
            force = force_field((planes,), mesh.gradient_order, mesh.cell, patch)
            some, _ = kicked_partition(some, force, kick, 0.0, None, ())
            del force
        new = columns_of(some)
        threads.each(lambda axis: momenta[MOMENTUM[axis]].put(places, new[MOMENTUM[axis]]), 3)

    threads.in_blocks(len(rows), locate)
    for slab, start in enumerate(range(first, end, width)):
        kick_slab(slab, start)
    return momenta
