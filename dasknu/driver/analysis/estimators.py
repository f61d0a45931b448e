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
    grid = as_cube(field)
    return _measured(grid_modes(grid, box_size, layout_for(len(grid), 0, box_size)))


def particle_spectrum(positions: Any, box_size: float, mesh: int) -> xr.Dataset:
    """As `field_spectrum`, of particles of equal mass at (N, 3) `positions` in Mpc/h.

    It is interlaced and deconvolved on a `mesh`³ grid. Its `shot_noise` is not subtracted.
    """
    points = as_vectors(positions, "positions")
    count, layout = len(points), layout_for(mesh, len(points), box_size)
    result = frame_spectrum(binned(points, box_size, mesh, layout), count, box_size, mesh, layout)
    return result.assign_attrs(shot_noise=box_size**3 / count)


def frame_spectrum(
    particles: dd.DataFrame, count: int, box_size: float, mesh: int, layout: Layout
) -> xr.Dataset:
    return _measured(frame_modes(particles, count, box_size, mesh, layout))


def is_number(value: Any, low: float, high: float, kinds: str = "iuf") -> bool:
    """Whether it is one number in that range, also as an array of no dimensions."""
    value = np.asarray(value)
    return value.ndim == 0 and value.dtype.kind in kinds and bool(low <= value <= high)


def as_cube(field: Any) -> da.Array:
    grid = _lazy(field, "field")
    if grid.ndim != 3 or len(set(grid.shape)) != 1 or len(grid) < _LEAST:
        raise InputError(
            f"The field must be a cube of {_LEAST} cells a side or more, not {grid.shape}."
        )
    return grid


def as_vectors(array: Any, noun: str) -> da.Array:
    points = _lazy(array, noun)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise InputError(f"The {noun} must have the shape (N, 3), not {points.shape}.")
    return points


def grid_modes(grid: da.Array, box_size: float, layout: Layout) -> Modes:
    n = len(grid)
    grid = grid.rechunk((tuple(shape_of(box)[0] for box in layout.real(n)), -1, -1))
    single = map_chunks("spectrum", np.ascontiguousarray, grid.astype(np.float32)).array(n)
    return to_modes(single, box_size)


def in_rows(points: da.Array, layout: Layout) -> da.Array:
    """With one block of rows for each chunk."""
    return points.rechunk((tuple(b - a for a, b in split(len(points), layout.count)), -1))


def binned(points: da.Array, box_size: float, mesh: int, layout: Layout) -> dd.DataFrame:
    """The particles at `points` (Mpc/h), in the chunks of a `mesh`³ grid."""
    rows = in_rows(points, layout)
    blocks = Blocks(rows.dask, rows.name, [(rows.name, i, 0) for i in range(layout.count)], layout)
    frames = map_chunks("spectrum", _frame, blocks, box_size).frame(_frame(np.empty((0, 3)), 1.0))
    return migrate(frames, mesh, anywhere=True)


def frame_modes(
    particles: dd.DataFrame, count: int, box_size: float, mesh: int, layout: Layout
) -> Modes:
    """Of particles binned to the mesh, weighted by their column `weight` if they have one."""
    weight = "weight" if "weight" in particles.columns else None
    return Mesh(mesh, box_size, layout).for_spectra(mesh).contrast(particles, count, weight)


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
    cell_bytes, have = _INTERLACED_BYTES if particles else _FIELD_BYTES, available_memory()
    fixed = PROCESS_BYTES + _PARTICLE_BYTES * particles
    if (need := fixed + cell_bytes * n**3) <= have:
        return
    largest = int((0.85 * max(have - fixed, 0) / cell_bytes) ** (1 / 3))
    cure = f"a mesh of {largest}, or with " if particles and largest >= _LEAST else ""
    raise InputError(
        f"A spectrum on a mesh of {n} cells a side needs {format_bytes(need)} of memory, and "
        f"there is {format_bytes(have)}. It would fit with {cure}more memory."
    )


def available_memory() -> float:
    """Bytes, of the default client's workers or else of this process."""
    try:
        workers = default_client().scheduler_info(n_workers=-1)["workers"].values()
    except ValueError:
        return min(probe().memory.values())
    return sum(worker["memory_limit"] or np.inf for worker in workers) or np.inf


def _lazy(array: Any, noun: str) -> da.Array:
    array = array.data if isinstance(array, xr.DataArray) else array
    array = array if isinstance(array, da.Array) else np.asarray(array)
    if array.dtype.kind not in "biuf":
        raise InputError(f"The {noun} must hold real numbers, not {array.dtype}.")
    return array if isinstance(array, da.Array) else da.from_array(array, -1, name=False)


def _frame(positions: np.ndarray, box_size: float) -> pd.DataFrame:
    if not np.isfinite(positions).all():
        raise InputError("The positions must be finite.")
    return frame_of({axis: fixed_point(positions[:, i], box_size) for i, axis in enumerate("xyz")})


def computed(blocks: Blocks) -> list[Any]:
    """Each chunk's small value."""
    return list(dask.compute(*(Delayed(k, blocks.graph, layer=blocks.name) for k in blocks.keys)))


def over_shells(field: Modes, name: str, dimensions: tuple[str, ...], sums: Blocks) -> xr.Dataset:
    """The mean power from the chunks' `sums` over a field's shells, with their `modes` and `k`."""
    shells = spectra.shell_averages(field.n, field.box_size, {})
    k, modes = (("k", shells[each], {"units": POWER[each].units}) for each in ("k", "modes"))
    power = dimensions, np.sum(computed(sums), 0) / shells["modes"], {"units": POWER["P_cb"].units}
    return xr.Dataset({name: power, "modes": modes}, {"k": k})


def _measured(field: Modes) -> xr.Dataset:
    return over_shells(field, "P", ("k",), spectra.cross_power(field, field))
