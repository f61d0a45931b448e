"""Multipoles of any grid or particles, on whichever Dask scheduler is in use."""

from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.arguments import (
    as_cube,
    as_vectors,
    box_side,
    check_velocities,
    mesh_side,
    rate_with,
)
from dasknu.analysis.modes import grid_modes, layout_for, particle_modes
from dasknu.errors import InputError
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.clustering.multipoles import ELLS
from dasknu.physics.fields.spectra import multipole_power
from dasknu.products.power.estimators import over_shells


def field_multipoles(field: Any, box_size: float) -> xr.Dataset:
    """As `field_spectrum`, with `P_multipoles` over (`ell`, `k`), about the grid's last axis."""
    grid, box = as_cube(field), box_side(box_size)
    return multipoles_of(grid_modes(grid, box, layout_for(len(grid), 0)))


def particle_multipoles(
    positions: Any, box_size: float, mesh: int, velocities: Any = None, aH: float | None = None
) -> xr.Dataset:
    """As `particle_spectrum`, with `P_multipoles` over (`ell`, `k`), for a line of sight along z.

    Particles are moved by their (N, 3) peculiar `velocities` in km/s, over `aH`, which is
    H/(1 + z) in km/s per Mpc/h. Without both, `positions` are taken to be in redshift space.
    """
    points, box, mesh = as_vectors(positions, "positions"), box_side(box_size), mesh_side(mesh)
    count, layout, shifts = len(points), layout_for(mesh, len(points)), None
    if rate := rate_with(velocities, aH):
        flows = as_vectors(velocities, "velocities")
        if len(flows) != count:
            raise InputError(f"There are {count} positions and {len(flows)} velocities.")
        check_velocities(flows)
        shifts = flows * np.array([0, 0, 1 / rate])
    field = particle_modes(points, box, mesh, layout, shifts)
    return multipoles_of(field).assign_attrs(shot_noise=box**3 / count)


def multipoles_of(field: Modes) -> xr.Dataset:
    result = over_shells(field, "P_multipoles", ("ell", "k"), multipole_power(field, field))
    return result.assign_coords(ell=list(ELLS))
