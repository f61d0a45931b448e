"""The power spectrum of any grid or particles, by the run's own estimator."""

from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.arguments import as_cube, as_vectors, box_side, mesh_side
from dasknu.analysis.modes import computed, grid_modes, layout_for, particle_modes
from dasknu.parallel.chunks.blocks import Blocks
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.fields import spectra
from dasknu.products.power.variables import POWER


def field_spectrum(field: Any, box_size: float) -> xr.Dataset:
    """`P` in (Mpc/h)³ and `modes` over `k` in h/Mpc, of a periodic n³ grid such as a `delta`.

    `field` is a NumPy, Dask or xarray array, and `box_size` is in Mpc/h. No window is undone.
    """
    grid, box = as_cube(field), box_side(box_size)
    return spectrum_of(grid_modes(grid, box, layout_for(len(grid), 0)))


def particle_spectrum(positions: Any, box_size: float, mesh: int) -> xr.Dataset:
    """As `field_spectrum`, of particles of equal mass at (N, 3) `positions` in Mpc/h.

    It is interlaced and deconvolved on a `mesh`³ grid. Its `shot_noise` is not subtracted.
    """
    points, box, mesh = as_vectors(positions, "positions"), box_side(box_size), mesh_side(mesh)
    result = spectrum_of(particle_modes(points, box, mesh, layout_for(mesh, len(points))))
    return result.assign_attrs(shot_noise=box**3 / len(points))


def over_shells(field: Modes, name: str, dimensions: tuple[str, ...], sums: Blocks) -> xr.Dataset:
    """The mean power from the chunks' `sums` over a field's shells, with their `modes` and `k`."""
    shells = spectra.shell_averages(field.n, field.box_size, {})
    k, modes = (("k", shells[each], {"units": POWER[each].units}) for each in ("k", "modes"))
    power = dimensions, np.sum(computed(sums), 0) / shells["modes"], {"units": POWER["P_cb"].units}
    return xr.Dataset({name: power, "modes": modes}, {"k": k})


def spectrum_of(field: Modes) -> xr.Dataset:
    return over_shells(field, "P", ("k",), spectra.cross_power(field, field))
