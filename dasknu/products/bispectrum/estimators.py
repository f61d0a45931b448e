"""Bispectra of any grid or particles, on whichever Dask scheduler is in use."""

from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.arguments import (
    as_cube,
    as_vectors,
    box_side,
    is_number,
    mesh_side,
)
from dasknu.analysis.modes import available_memory, computed, grid_modes, layout_for, particle_modes
from dasknu.errors import InputError
from dasknu.parallel.chunks.blocks import blocks_of
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.clustering.bins import WIDEST, BadBins, Bins, choose_bins
from dasknu.physics.clustering.bispectrum import bispectrum_sums
from dasknu.physics.clustering.triangles import triangle_means, triangle_sums
from dasknu.physics.footprint import PROCESS_BYTES, format_bytes
from dasknu.products.bispectrum.variables import BISPECTRUM


def field_bispectrum(
    field: Any, box_size: float, k_max: float | None = None, width: int | None = None
) -> xr.Dataset:
    """`B` in (Mpc/h)⁶ over `triangle`, with its sides in h/Mpc, of a periodic n³ grid.

    Bins are `width` fundamental frequencies wide, and end below `k_max`. By default at most 16
    reach half the Nyquist frequency. No window is undone.
    """
    grid, box = as_cube(field), box_side(box_size)
    layout, bins = layout_for(len(grid), 0), bins_for(box, len(grid), len(grid), 0, k_max, width)
    return bispectrum_of(grid_modes(grid, box, layout), bins)


def particle_bispectrum(
    positions: Any, box_size: float, mesh: int, k_max: float | None = None, width: int | None = None
) -> xr.Dataset:
    """As `field_bispectrum`, of particles as in `particle_spectrum`. No noise is subtracted."""
    points, box, mesh = as_vectors(positions, "positions"), box_side(box_size), mesh_side(mesh)
    count, layout = len(points), layout_for(mesh, len(points))
    bins = bins_for(box, mesh, mesh, count, k_max, width)
    field = particle_modes(points, box, mesh, layout)
    return bispectrum_of(field, bins).assign_attrs(shot_noise=box**3 / count)


def bins_for(
    box_size: float, mesh: int, resolved: int, particles: int, k_max: Any, width: Any
) -> Bins:
    """As `choose_bins`. Raises `InputError`, also if their grids cannot fit in memory."""
    if not (k_max is None or is_number(k_max, 1e-30, 1e30)):
        raise InputError(f"k_max must be a positive number, in h/Mpc, not {k_max}.")
    if not (width is None or is_number(width, 1, WIDEST, "iu")):
        raise InputError(
            f"width must be a whole number of fundamental frequencies, from 1 to {WIDEST}, not "
            f"{width}."
        )
    try:
        k_max, width = k_max and float(k_max), width and int(width)
        bins = choose_bins(box_size, mesh, resolved, k_max, width)
    except BadBins as error:
        raise InputError(f"{error.culprit}: {error}") from None
    # Dask may make several bins' grids at once, and keeps the field's modes until the last.
    need = PROCESS_BYTES + 16 * particles + 8 * mesh**3 + 2 * bins.scratch
    if need > (have := available_memory()):
        raise InputError(
            f"A bispectrum of {bins.count} bins up to k = "
            f"{2 * np.pi / box_size * bins.edges[-1]:.3g} h/Mpc needs {format_bytes(need)} of "
            f"memory, and there is {format_bytes(have)}. Use fewer bins, or end them sooner."
        )
    return bins


def bispectrum_of(field: Modes, bins: Bins) -> xr.Dataset:
    box, layout = field.box_size, blocks_of(field.terms[0][0]).layout
    columns, _ = triangle_means(bins, box, computed(triangle_sums(bins, box, layout, [])))
    cut = Modes.of(field.on(bins.grid(layout)).evaluate(), box)
    B = np.sum(computed(bispectrum_sums(cut, bins)), axis=0) / columns["triangles"]
    result = xr.Dataset({"B": ("triangle", B, {"units": BISPECTRUM["B_cb"].units})})
    for name, values in columns.items():
        dimensions, _, units, long_name = BISPECTRUM[name]
        result[name] = dimensions, values, {"units": units, "long_name": long_name}
    return result
