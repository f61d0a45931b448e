"""Haloes of any particles, and their statistics, on whichever Dask scheduler is in use."""

from collections.abc import Mapping
from math import ceil, floor, inf, log10
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr
from dask.dataframe.utils import make_meta

from dasknu.analysis.arguments import (
    as_column,
    as_cube,
    as_vectors,
    box_side,
    mesh_side,
    number,
    rate_with,
    warn,
)
from dasknu.analysis.modes import grid_modes
from dasknu.errors import InputError
from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.chunks.partitions import columns_of
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.clustering.multipoles import ELLS
from dasknu.physics.gravity.motion import MOMENTUM, POSITION
from dasknu.physics.haloes import bins, catalogue, profiles, statistics
from dasknu.physics.haloes.catalogue import UNKNOWN, Matter, Neutrinos, Sample
from dasknu.physics.haloes.cells import cells_of
from dasknu.physics.haloes.domain import LABEL, Domain
from dasknu.physics.units import CRITICAL_DENSITY
from dasknu.plausibility.expansion import hubble_cautions, hubble_in
from dasknu.products.haloes import variables as known
from dasknu.products.haloes.arrays import as_edges, in_chunks, spread
from dasknu.products.haloes.flags import changed
from dasknu.products.haloes.plausibility import mass_cautions, radius_cautions
from dasknu.store.variables import Variable


def find_haloes(
    positions: Any,
    box_size: float,
    Omega_cb: float,
    *,
    velocities: Any = None,
    ids: Any = None,
    redshift: float = 0.0,
    hubble: float | None = None,
    delta_nu: Any = None,
    Omega_nu: float | None = None,
    linking_length: float = 0.2,
    min_particles: int = 20,
) -> dd.DataFrame:
    """The haloes, largest first, of particles of equal mass at (N, 3) `positions` in Mpc/h.

    The columns are a store's, with x, y, z and vx, vy, vz for its vectors. `ids` default to the
    particles' rows. M200c, M500c and Mvir take `hubble`, H(z)/H0, or else flat ΛCDM.
    `neutrino_mass` needs the n³ grid `delta_nu` and `Omega_nu`.
    """
    keys = changed({"linking_length": linking_length, "min_particles": min_particles})
    Omega_cb, z = number(Omega_cb, "Omega_cb", 1e-3, 10), number(redshift, "redshift", -0.9, 1e6)
    if delta_nu is not None and Omega_nu is None:
        raise InputError("delta_nu needs Omega_nu, which turns it into a mass.")
    Omega_nu = 0.0 if Omega_nu is None else number(Omega_nu, "Omega_nu", 0, 1)
    rate = _hubble(hubble, 1 / (1 + z), Omega_cb + Omega_nu)
    points = as_vectors(positions, "positions")
    grid = None if delta_nu is None else as_cube(delta_nu, "grid delta_nu")
    count = len(points)
    columns = {"id": da.arange(count) if ids is None else as_column(ids, "ids", count, "iu")}
    if velocities is not None:
        columns["velocities"] = as_vectors(velocities, "velocities")
    domain = spread(box_size, count, 8, grid)
    mass = CRITICAL_DENSITY * Omega_cb * domain.box_size**3 / count
    cold = Sample(in_chunks(domain, points, "positions", **columns), count, mass)
    neutrinos = (
        UNKNOWN if grid is None else Neutrinos(_modes(grid, domain), CRITICAL_DENSITY * Omega_nu)
    )
    matter = Matter(cold, cold, rate**2 / (1 + z) ** 3 / Omega_cb, neutrinos, 1 / (1 + z))
    haloes, _ = catalogue.find_haloes(domain, matter, keys.linking_length, keys.min_particles)
    like = _in_units(make_meta(haloes), 1.0)
    return map_chunks(LABEL, _in_units, haloes, domain.box_size).frame(like)


def _hubble(given: Any, a: float, Omega_m: float) -> float:
    """H(z)/H0, by default that of flat ΛCDM."""
    if not (flat := hubble_in(a, Omega_m)) > 0:
        raise InputError(f"No flat universe with Ω_m = {Omega_m:g} reaches z = {1 / a - 1:g}.")
    if given is None:
        return flat
    hubble = number(given, "hubble, which is H(z)/H0,", 0.1, 10 * flat)
    warn(hubble_cautions(hubble, a, Omega_m, f"hubble={hubble:g}"))
    return hubble


def _checked_masses(values: da.Array, box_size: float) -> tuple[float, float]:
    """The least and the greatest, in M☉/h."""
    sums = values.min(), values.max(), values.sum(dtype=np.float64)
    least, greatest, total = map(float, dask.compute(*sums))
    if not 0 < least <= greatest < inf:
        raise InputError("The masses must be positive and finite.")
    warn(mass_cautions(greatest, total, box_size))
    return least, greatest


def mass_function(masses: Any, box_size: float, edges: Any = None) -> xr.Dataset:
    """`count`, and `dn_dlnM` with its Poisson `error` in (h/Mpc)³, over `mass`.

    `edges` default to five in a decade. They and `masses` are in M☉/h.
    """
    box, values = box_side(box_size), as_column(masses, "masses")
    least, greatest = _checked_masses(values, box) if len(values) else (1e14, 1e14)
    if edges is None:
        low, high = (bins.MASS_FUNCTION_BINS * log10(each) for each in (least, greatest))
        edges = 10 ** (
            np.arange(floor(low - 1e-9), ceil(high + 1e-9) + 1) / bins.MASS_FUNCTION_BINS
        )
    edges = as_edges(edges, "edges")
    found = statistics.abundance(da.histogram(values, edges)[0].compute(), edges, box)
    variables = {name: known.abundance_variable(name, "mass") for name in found}
    return _dataset(found | {"mass": bins.middles(edges)}, known.MASS_FUNCTION | variables)


def halo_profiles(
    centres: Any,
    R200m: Any,
    box_size: float,
    *,
    positions: Any = None,
    delta_nu: Any = None,
    M200m: Any = None,
    edges: Any = None,
) -> xr.Dataset:
    """Stacked `delta_cb` of particles at `positions`, and `delta_nu` of an n³ grid, over `radius`.

    Lengths are in Mpc/h. With the haloes' `M200m` and the `edges` of its bins, also over `mass`.
    """
    if positions is None and delta_nu is None:
        raise InputError("Give positions, delta_nu or both, whose profiles are wanted.")
    if (M200m is None) != (edges is None):
        raise InputError("Give both M200m and the edges of its bins, or neither.")
    points = None if positions is None else as_vectors(positions, "positions")
    grid = None if delta_nu is None else as_cube(delta_nu, "grid delta_nu")
    at = as_vectors(centres, "centres")
    radii, count = as_column(R200m, "R200m", len(at)), 0 if points is None else len(points)
    masses = da.ones(len(at)) if M200m is None else as_column(M200m, "M200m", len(at))
    cuts = np.array([0.5, 2]) if edges is None else as_edges(edges, "edges")
    domain = spread(box_size, count, 8, grid)
    least, greatest = map(float, dask.compute(radii.min(), radii.max()))
    if not 0 < least <= greatest < domain.box_size / 2:
        raise InputError("Every R200m must be positive, and less than half of box_size.")
    warn(radius_cautions(greatest))
    haloes = domain.hold(columns_of, in_chunks(domain, at, "centres", R200m=radii, M200m=masses))
    around, shares, excess = profiles.spheres_around(domain, haloes), None, None
    if points is not None:
        cells = domain.hold(cells_of, in_chunks(domain, points, "positions"), count)
        shares = profiles.of_particles(domain, around, cells, count)
    if grid is not None:
        excess = profiles.of_field(domain, around, _modes(grid, domain))
    found = profiles.stacked(domain, haloes, around, shares, excess, cuts)
    if grid is not None:
        least = bins.RESOLVING_CELLS * domain.box_size / len(grid)
        found["resolved_nu"] = found["distance"] >= least
    result = _dataset(found, known.PROFILES)
    return result.isel(mass=0, drop=True) if edges is None else result


def halo_spectra(
    centres: Any,
    positions: Any,
    box_size: float,
    mesh: int,
    *,
    velocities: Any = None,
    aH: float | None = None,
) -> xr.Dataset:
    """`P_hh` of haloes at `centres`, and `P_h_cb` and `bias` against particles at `positions`.

    With the haloes' `velocities` in km/s, and `aH`, which is H/(1 + z) in km/s per Mpc/h, also
    `P_hh_multipoles` along z. The attribute `shot_noise` is not subtracted.
    """
    at, points = as_vectors(centres, "centres"), as_vectors(positions, "positions")
    rate, mesh = rate_with(velocities, aH), mesh_side(mesh)
    moving = {"velocities": as_vectors(velocities, "velocities")} if rate else {}
    domain = spread(box_size, len(points), mesh)
    haloes = in_chunks(domain, at, "centres", **moving)
    matter = in_chunks(domain, points, "positions")
    clustering = statistics.Clustering(domain, mesh, matter, len(points))
    found: dict[str, Any] = clustering.of(haloes, len(at)) | clustering.shells
    if rate:
        found |= {"P_hh_multipoles": clustering.multipoles(haloes, len(at), 1 / rate), "ell": ELLS}
    return _dataset(found, known.HALO_POWER).assign_attrs(shot_noise=domain.box_size**3 / len(at))


def _modes(grid: da.Array, domain: Domain) -> Modes:
    finite = da.isfinite(grid)
    is_finite, mean = dask.compute(finite.all(), da.where(finite, grid, 0).mean(dtype=np.float64))
    if not is_finite:
        raise InputError("delta_nu must be finite.")
    if abs(mean) > 0.01:
        warn([f"delta_nu has a mean of {mean:.3g}. It must be a contrast, ρ/ρ̄ − 1, with none."])
    return grid_modes(grid, domain.box_size, domain.layout)


def _in_units(haloes: pd.DataFrame, box_size: float) -> pd.DataFrame:
    vectors = {
        "position": {axis: haloes[axis] * (box_size / 2**32) for axis in POSITION},
        "velocity": {f"v{name[1]}": haloes[name] for name in MOMENTUM},
    }
    columns: dict[str, Any] = {}
    for name in known.CATALOGUE:
        columns |= vectors.get(name) or {name: haloes[name]}
    return pd.DataFrame(columns).set_axis(pd.Index(haloes["row"], name="halo"))


def _dataset(values: Mapping[str, Any], variables: Mapping[str, Variable]) -> xr.Dataset:
    """With the store's names, for one redshift and one sample."""
    arrays = {}
    for name, each in values.items():
        dimensions, _, units, long_name = variables[name]
        kept = [axis for axis in dimensions if axis not in ("redshift", "number_density")]
        arrays[name] = kept, np.asarray(each), {"units": units, "long_name": long_name}
    return xr.Dataset(arrays)
