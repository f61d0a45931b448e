"""Snapshots, written by the workers.

Zarr's files are regular and a layout's chunks need not be, so the data first moves to workers that
each own whole files.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, Collection, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Span
from dasknu.parallel.chunks.partitions import columns_of
from dasknu.parallel.chunks.redistribute import Spans, flatten, make_plan, redistribute
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.clusters.interpreter import release_memory
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.threads import split
from dasknu.physics.gravity.motion import MOMENTUM, POSITION
from dasknu.physics.units import LIGHT_SPEED
from dasknu.store.arrays import ArraySpec, group, write_whole
from dasknu.store.folder import Folder
from dasknu.store.variables import COMPONENT, XYZ, Variable

LABEL = "output"

_CUBE = 48
"""A grid's chunks are cubes of at most this side, so that a slice along any axis is cheap. A file
holds one layer of them."""

_ROWS, _ROWS_PER_FILE = 2**17, 2**22
"""Of particles or haloes."""

_VECTORS = {"position": POSITION, "velocity": MOMENTUM}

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


def _in_threads(files: list[tuple[slice, slice]], write: Callable[[slice, slice], Any]) -> None:
    """A file is held about three times while it is written, so at most a third of them are."""
    shares = split(len(files), max(min(len(files) // 3, threads.count()), 1))
    threads.each(lambda i: [write(*each) for each in files[slice(*shares[i])]], len(shares))


def write_grids(
    folder: Folder,
    path: str,
    runner: Runner,
    variables: Mapping[str, Variable],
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
        nodes |= write_whole(folder, f"{path}/{axis}", variables[axis], np.arange(n) * box_size / n)
    spec = ArraySpec(f"{path}/delta", variables["delta"], delta.shape, cube, layer)
    grids: list[tuple[ArraySpec, tuple[int, ...], da.Array]] = [(spec, (), delta)]
    if velocity:
        nodes |= write_whole(folder, f"{path}/component", COMPONENT, np.arange(3))
        sizes = (3, *delta.shape), (1, *cube), (1, *layer)
        spec = ArraySpec(f"{path}/velocity", variables["velocity"], *sizes)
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
    _in_threads(
        _files(span, side), lambda there, here: spec.write(folder, slab[0][here], (*index, there))
    )
    # Zarr's small buffers would stay in memory beside the next grids, at a run's peak.
    release_memory()


def write_rows(
    folder: Folder,
    path: str,
    runner: Runner,
    frame: dd.DataFrame,
    variables: Mapping[str, Variable],
    box_size: float,
    a: float,
) -> Nodes:
    """Write `variables` of a submitted dataframe in its order, and return their metadata.

    `position` and `velocity` are made of the columns that particles have. The rest are columns.
    """
    ends = np.cumsum([0, *runner.compute(map_chunks(LABEL, len, frame))]).tolist()
    total = ends[-1]
    per_file = _even(max(total, 1), _ROWS_PER_FILE)
    rows = _even(per_file, _ROWS)
    per_file = rows * -(-per_file // rows)
    specs = {}
    for name, variable in variables.items():
        sizes = [(size, 3)[: len(variable.dimensions)] for size in (total, rows, per_file)]
        if name == "id":
            variable = variable._replace(dtype=frame.dtypes["id"].str)
        specs[name] = ArraySpec(f"{path}/{name}", variable, *sizes)
    if total:
        names = [column for name in variables for column in _VECTORS.get(name, [name])]
        columns = map_chunks(LABEL, _columns, frame, names)
        data, spans = _in_whole_files([[s] for s in pairwise(ends)], total, per_file, [columns])
        where = spans, per_file, folder, specs
        runner.compute(map_chunks(LABEL, _write_rows, data, names, *where, box_size, a))
    nodes = write_whole(folder, f"{path}/component", COMPONENT, np.arange(3))
    return nodes | {spec.path: spec.metadata() for spec in specs.values()}


def coordinates(column: np.ndarray, box_size: float) -> np.ndarray:
    """uint32 fractions of the box as float32 lengths."""
    lengths = (column * (box_size / 2**32)).astype("f4")
    # Rounding to float32 can carry a particle onto the far wall.
    lengths[lengths >= np.float32(box_size)] = 0
    return lengths


def _columns(frame: pd.DataFrame, names: Sequence[str]) -> tuple[np.ndarray, ...]:
    columns = columns_of(frame)
    return tuple(columns[name] for name in names)


def _write_rows(
    data: tuple[np.ndarray, ...],
    names: Sequence[str],
    span: Span,
    per_file: int,
    folder: Folder,
    specs: dict[str, ArraySpec],
    box_size: float,
    a: float,
) -> None:
    def write(there: slice, here: slice) -> None:
        columns = {name: column[here] for name, column in zip(names, data, strict=True)}
        for name, spec in specs.items():
            if name == "position":
                values = np.stack([coordinates(columns[axis], box_size) for axis in POSITION], 1)
            elif name == "velocity":
                values = np.stack([columns[axis] * (LIGHT_SPEED / a) for axis in MOMENTUM], 1)
            else:
                values = columns[name]
            spec.write(folder, values, there)

    _in_threads(_files(span, per_file), write)
