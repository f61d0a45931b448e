"""A stored run's light cone, and the convergence for any sources."""

import logging
import os
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dasknu.analysis.runs import index_of, open_run
from dasknu.errors import InputError
from dasknu.physics.lightcone.shells import Shells
from dasknu.physics.linear import compute_background
from dasknu.store.migration import stored_config

logger = logging.getLogger(__name__)

_PIECES = 4000
"""Into which the sources' range of redshift is cut, at the least."""


def lightcone_of(run: xr.DataTree) -> xr.Dataset | None:
    return run["lightcone"].to_dataset() if "lightcone" in run.children else None


def finished_lightcone(run: xr.DataTree) -> xr.Dataset:
    if (lightcone := lightcone_of(run)) is None:
        raise InputError("This run has no light cone. Run with lightcone.max_redshift.")
    if "kappa" not in lightcone:
        raise InputError("This run's light cone is not complete yet. Continue with --resume.")
    return lightcone


def source_index(lightcone: xr.Dataset, redshift: float | None) -> int:
    """Of the sources at `redshift`, or else of the farthest."""
    return index_of(lightcone["source_redshift"].values, redshift, "κ for sources")


def complete_shells(lightcone: xr.Dataset) -> np.ndarray:
    """Their indices."""
    if "kappa" in lightcone:
        return np.arange(lightcone.sizes["shell"])
    return np.flatnonzero(lightcone["delta_cb"][:, -1].notnull().values)


def shells_of(run: xr.DataTree) -> Shells:
    """With the run's own expansion history."""
    config, lightcone = stored_config(run.attrs), run["lightcone"].to_dataset()
    background = compute_background(config.cosmology.to_physics())
    depth = float(lightcone["redshift_far"][-1])
    return Shells(background, depth, lightcone.sizes["shell"], lightcone.attrs["nside"])


def convergence(
    run: xr.DataTree | str | os.PathLike[str], z: ArrayLike, n_of_z: ArrayLike
) -> xr.DataArray:
    """κ over `pixel`, in Born's approximation, for sources with the distribution `n_of_z`.

    `run` is an opened run or its path. `n_of_z` is the number for each unit of redshift at the
    ascending `z`, in any normalisation: linear between them, and zero outside. A single z is one
    plane of sources. Raises `InputError` if any sources lie behind the cone's end.
    """
    if not isinstance(run, xr.DataTree | str | os.PathLike):
        raise InputError(f"run must be what open_run gives, or a path, not {type(run).__name__}.")
    run = run if isinstance(run, xr.DataTree) else open_run(run)
    lightcone, shells = finished_lightcone(run), shells_of(run)
    kappa = np.zeros(shells.pixels)
    weights = shells.lensing(*_sources(z, n_of_z, shells.max_redshift))
    for name, species in zip(("delta_cb", "delta_nu"), weights, strict=True):
        for shell in np.flatnonzero(species):
            kappa += species[shell] * lightcone[name][shell].values
    attributes = lightcone["kappa"].attrs | {
        key: lightcone.attrs[key] for key in ("nside", "ordering")
    }
    return xr.DataArray(kappa, dims="pixel", name="kappa", attrs=attributes)


def _sources(z: Any, n_of_z: Any, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """Planes of sources, with their shares."""
    try:
        z, density = (np.atleast_1d(np.asarray(each, "f8")) for each in (z, n_of_z))
    except (TypeError, ValueError):
        raise InputError("z and n_of_z must be lists of numbers.") from None
    if z.ndim > 1 or z.shape != density.shape or not z.size:
        shapes = f"{z.shape} and {density.shape}"
        raise InputError(f"z and n_of_z must be two lists of one length, not of shapes {shapes}.")
    if not (np.isfinite(z).all() and z[0] >= 0 and (np.diff(z) > 0).all()):
        raise InputError("z must be finite, from 0 or more, and strictly ascending.")
    if not (np.isfinite(density).all() and density.max() > 0):
        raise InputError("n_of_z must be finite, and somewhere positive.")
    planes, shares = z, np.ones(1)
    if len(z) > 1:
        walls = np.union1d(z, np.linspace(z[0], np.clip(depth, z[0], z[-1]), _PIECES))
        planes = (walls[1:] + walls[:-1]) / 2
        shares = np.interp(planes, z, density / density.max()) * np.diff(walls)
    # A measured n(z) may dip below zero, and κ is linear in it.
    if (negative := -shares[shares < 0].sum() / shares[shares > 0].sum()) >= 1:
        raise InputError("n_of_z must have a positive integral, but is mostly negative.")
    if negative > 0.05:
        logger.warning("n_of_z is negative in places, by %.0f%% of the rest.", 100 * negative)
    is_seen = planes <= depth
    # The far tail of a Gaussian is no reason to refuse.
    if (behind := abs(shares[~is_seen]).sum() / shares.sum()) > 1e-4:
        raise InputError(
            f"{100 * behind:.3g}% of these sources lie behind the cone's end, at z = {depth:g}, "
            "so their κ would lack lenses. End z there, or raise lightcone.max_redshift."
        )
    return planes[is_seen], shares[is_seen] / shares[is_seen].sum()
