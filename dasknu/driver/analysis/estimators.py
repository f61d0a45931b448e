"""The run's own estimator, for any grid or particles, on whichever Dask scheduler is in use."""

from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed
from distributed import default_client

from dasknu.driver.planning.footprint import PROCESS_BYTES, format_bytes
from dasknu.driver.store.variables import POWER
from dasknu.errors import InputError
from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.layout import MIN_WIDTH, Layout, shape_of
from dasknu.parallel.chunks.partitions import fixed_point, frame_of, migrate
from dasknu.parallel.clusters.resources import probe
from dasknu.parallel.fourier.modes import Modes, to_modes
from dasknu.parallel.kernels.threads import split
from dasknu.physics.fields import spectra
from dasknu.physics.gravity.mesh import Mesh

_CHUNK = 2**25
"""Cells or particles."""

_LEAST = 8

# At the peak: for each cell of a particles' mesh and of a given grid, and for each particle.
_INTERLACED_BYTES, _FIELD_BYTES, _PARTICLE_BYTES = 16, 8, 16


def field_spectrum(field: Any, box_size: float) -> xr.Dataset:
    """`P` in (Mpc/h)³ and `modes` over `k` in h/Mpc, of a periodic n³ grid such as a `delta`.

    `field` is a NumPy, Dask or xarray array, and `box_size` is in Mpc/h. No window is undone.
    """
    grid = _lazy(field)
    if grid.ndim != 3 or len(set(grid.shape)) != 1 or len(grid) < _LEAST:
        raise InputError(
            f"The field must be a cube of {_LEAST} cells a side or more, not {grid.shape}."
        )
    n, layout = len(grid), layout_for(len(grid), 0, box_size)
    grid = grid.rechunk((tuple(shape_of(box)[0] for box in layout.real(n)), -1, -1))
    single = map_chunks("spectrum", np.ascontiguousarray, grid.astype(np.float32)).array(n)
    return _measured(to_modes(single, box_size))


def particle_spectrum(positions: Any, box_size: float, mesh: int) -> xr.Dataset:
    """As `field_spectrum`, of particles of equal mass at (N, 3) `positions` in Mpc/h.

    It is interlaced and deconvolved on a `mesh`³ grid. Its `shot_noise` is not subtracted.
    """
    points = _lazy(positions)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise InputError(f"The positions must have the shape (N, 3), not {points.shape}.")
    layout = layout_for(mesh, len(points), box_size)
    rows = points.rechunk((tuple(b - a for a, b in split(len(points), layout.count)), -1))
    blocks = Blocks(rows.dask, rows.name, [(rows.name, i, 0) for i in range(layout.count)], layout)
    frames = map_chunks("spectrum", _frame, blocks, box_size).frame(_frame(np.empty((0, 3)), 1.0))
    result = frame_spectrum(
        migrate(frames, mesh, anywhere=True), len(points), box_size, mesh, layout
    )
    return result.assign_attrs(shot_noise=box_size**3 / len(points))


def frame_spectrum(
    particles: dd.DataFrame, count: int, box_size: float, mesh: int, layout: Layout
) -> xr.Dataset:
    """Of particles binned to the mesh, weighted by their column `weight` if they have one."""
    weight = "weight" if "weight" in particles.columns else None
    return _measured(
        Mesh(mesh, box_size, layout).for_spectra(mesh).contrast(particles, count, weight)
    )


def layout_for(n: int, particles: int, box_size: float) -> Layout:
    """For a spectrum on an n³ mesh. Raises `InputError` if that cannot fit in memory."""
    if not (isinstance(n, int | np.integer) and n >= _LEAST):
        raise InputError(
            f"The mesh must be a whole number of {_LEAST} cells a side or more, not {n}."
        )
    if not 0 < box_size < np.inf:
        raise InputError(f"box_size must be positive, not {box_size}.")
    _check_memory(int(n), particles)
    return Layout(min(-(-max(n**3, particles) // _CHUNK), n // MIN_WIDTH), 1)


def _check_memory(n: int, particles: int) -> None:
    cell_bytes, have = _INTERLACED_BYTES if particles else _FIELD_BYTES, _memory()
    fixed = PROCESS_BYTES + _PARTICLE_BYTES * particles
    if (need := fixed + cell_bytes * n**3) <= have:
        return
    largest = int((0.85 * max(have - fixed, 0) / cell_bytes) ** (1 / 3))
    cure = f"a mesh of {largest}, or with " if particles and largest >= _LEAST else ""
    raise InputError(
        f"A spectrum on a mesh of {n} cells a side needs {format_bytes(need)} of memory, and "
        f"there is {format_bytes(have)}. It would fit with {cure}more memory."
    )


def _memory() -> float:
    """Bytes, of the default client's workers or else of this process."""
    try:
        workers = default_client().scheduler_info(n_workers=-1)["workers"].values()
    except ValueError:
        return min(probe().memory.values())
    return sum(worker["memory_limit"] or np.inf for worker in workers) or np.inf


def _lazy(array: Any) -> da.Array:
    array = array.data if isinstance(array, xr.DataArray) else array
    return (
        array if isinstance(array, da.Array) else da.from_array(np.asarray(array), -1, name=False)
    )


def _frame(positions: np.ndarray, box_size: float) -> pd.DataFrame:
    if not np.isfinite(positions).all():
        raise InputError("The positions must be finite.")
    return frame_of({axis: fixed_point(positions[:, i], box_size) for i, axis in enumerate("xyz")})


def _measured(field: Modes) -> xr.Dataset:
    sums = spectra.cross_power(field, field)
    total = np.sum(
        dask.compute(*(Delayed(key, sums.graph, layer=sums.name) for key in sums.keys)), 0
    )
    shells = spectra.shell_averages(field.n, field.box_size, {})

    def described(name: str, values: np.ndarray) -> Any:
        return "k", values, {"units": POWER[name].units}

    columns = {
        "P": described("P_cb", total / shells["modes"]),
        "modes": described("modes", shells["modes"]),
    }
    return xr.Dataset(columns, {"k": described("k", shells["k"])})
