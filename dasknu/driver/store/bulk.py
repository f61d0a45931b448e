"""Snapshots, written by the workers.

Zarr's files are regular and a layout's chunks need not be, so the data first moves to workers that
each own whole files.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.driver.store.arrays import ArraySpec, group, write_whole
from dasknu.driver.store.folder import Folder
from dasknu.driver.store.variables import COMPONENT, GRID, PARTICLES, XYZ
from dasknu.parallel.chunks.blocks import Blocks, Collection, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Span
from dasknu.parallel.chunks.partitions import columns_of
from dasknu.parallel.chunks.redistribute import Spans, flatten, make_plan, redistribute
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.kernels.threads import split
from dasknu.physics.gravity.motion import MOMENTUM, POSITION
from dasknu.physics.units import LIGHT_SPEED

LABEL = "output"

_CUBE = 48
"""A grid's chunks are cubes of at most this side, so that a slice along any axis is cheap. A file
holds one layer of them."""

_ROWS, _ROWS_PER_FILE = 2**17, 2**22
"""Of particles."""

Nodes = dict[str, dict[str, Any]]
"""Zarr metadata by path."""


def _even(total: int, most: int) -> int:
    """The size, up to `most`, that cuts `total` into the fewest and most equal pieces."""
    return -(-total // -(-total // most))


def _in_whole_files(
    sources: Sequence[Spans], length: int, per_file: int, data: Sequence[Collection]
) -> tuple[Blocks, PerChunk]:
    """`data` cut along its first axis at file boundaries, and each chunk's span."""
    files = split(-(-length // per_file), len(sources))
    spans = [(min(a * per_file, length), min(b * per_file, length)) for a, b in files]
    if len(sources) == 1:
        return map_chunks(LABEL, flatten, *data), PerChunk(spans)
    rest = [(0, length)] * (len(sources[0]) - 1)
    plan = make_plan(sources, [(span, *rest) for span in spans])
    return redistribute(LABEL, "regroup", plan, data), PerChunk(spans)


def _files(span: Span, per_file: int) -> list[tuple[slice, slice]]:
    """For each file in `span`: its rows in the array, and in the chunk."""
    start, stop = span
    ends = [(first, min(first + per_file, stop)) for first in range(start, stop, per_file)]
    return [(slice(a, b), slice(a - start, b - start)) for a, b in ends]


def write_grids(
    folder: Folder,
    path: str,
    runner: Runner,
    box_size: float,
    delta: da.Array,
    velocity: Sequence[da.Array] | None = None,
) -> tuple[list[Blocks], Nodes]:
    """The lazy writes of one component's grids, and the metadata to publish after them."""
    n = delta.shape[0]
    side = _even(n, _CUBE)
    cube, layer = (side,) * 3, (side, *[side * -(-n // side)] * 2)
    nodes = {path: group()}
    for axis in XYZ:
        nodes |= write_whole(folder, f"{path}/{axis}", GRID[axis], np.arange(n) * box_size / n)
    spec = ArraySpec(f"{path}/delta", GRID["delta"], delta.shape, cube, layer)
    grids: list[tuple[ArraySpec, tuple[int, ...], da.Array]] = [(spec, (), delta)]
    if velocity:
        nodes |= write_whole(folder, f"{path}/component", COMPONENT, np.arange(3))
        sizes = (3, *delta.shape), (1, *cube), (1, *layer)
        spec = ArraySpec(f"{path}/velocity", GRID["velocity"], *sizes)
        grids += [(spec, (axis,), grid) for axis, grid in enumerate(velocity)]
    writes = []
    for spec, index, grid in grids:
        slabs, spans = _in_whole_files(runner.layout.real(n), n, side, [grid])
        writes.append(map_chunks(LABEL, _write_slab, slabs, spans, side, folder, spec, index))
        nodes[spec.path] = spec.metadata()
    return writes, nodes


def _write_slab(
    slab: tuple[np.ndarray], span: Span, side: int, folder: Folder, spec: ArraySpec, index: Any
) -> None:
    for there, here in _files(span, side):
        spec.write(folder, slab[0][here], (*index, there))


def write_particles(
    folder: Folder,
    path: str,
    runner: Runner,
    particles: dd.DataFrame,
    box_size: float,
    a: float,
    mass: float,
) -> Nodes:
    """Write submitted particles of `mass` (M☉/h), and return the metadata to publish."""
    ends = np.cumsum([0, *runner.compute(map_chunks(LABEL, len, particles))]).tolist()
    total = ends[-1]
    per_file = _even(total, _ROWS_PER_FILE)
    rows = _even(per_file, _ROWS)
    per_file = rows * -(-per_file // rows)
    specs = {}
    for name, variable in PARTICLES.items():
        sizes = [(size, 3)[: len(variable.dimensions)] for size in (total, rows, per_file)]
        if name == "id":
            variable = variable._replace(dtype=particles.dtypes["id"].str)
        specs[name] = ArraySpec(f"{path}/{name}", variable, *sizes)
    sources = [[span] for span in pairwise(ends)]
    columns = map_chunks(LABEL, _columns, particles)
    data, spans = _in_whole_files(sources, total, per_file, [columns])
    runner.compute(
        map_chunks(LABEL, _write_rows, data, spans, per_file, folder, specs, box_size, a)
    )
    nodes = {path: group(mass=mass, mass_units="Msun/h")}
    nodes |= write_whole(folder, f"{path}/component", COMPONENT, np.arange(3))
    return nodes | {spec.path: spec.metadata() for spec in specs.values()}


def _columns(frame: pd.DataFrame) -> tuple[np.ndarray, ...]:
    columns = columns_of(frame)
    return tuple(columns[name] for name in (*POSITION, *MOMENTUM, "id"))


def _write_rows(
    columns: tuple[np.ndarray, ...],
    span: Span,
    per_file: int,
    folder: Folder,
    specs: dict[str, ArraySpec],
    box_size: float,
    a: float,
) -> None:
    for there, here in _files(span, per_file):
        position = np.stack([(c[here] * (box_size / 2**32)).astype("f4") for c in columns[:3]], 1)
        # Rounding to float32 can carry a particle onto the far wall.
        position[position >= np.float32(box_size)] = 0
        specs["position"].write(folder, position, there)
        velocity = np.stack([c[here] * (LIGHT_SPEED / a) for c in columns[3:6]], 1)
        specs["velocity"].write(folder, velocity, there)
        specs["id"].write(folder, columns[6][here], there)
