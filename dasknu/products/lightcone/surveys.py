"""κ and the shear of a stored run, for any sources."""

import logging
import os
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dasknu.analysis.runs import as_run, stored_plan
from dasknu.errors import InputError
from dasknu.physics.lightcone.limber import accuracy
from dasknu.physics.lightcone.shells import Shells
from dasknu.products.lightcone.maps import finished_lightcone, shells_of
from dasknu.products.lightcone.variables import SHEAR, SOURCE, VARIABLES
from dasknu.store.migration import stored_config

logger = logging.getLogger(__name__)

_PIECES = 4000
"""Into which the sources' range of redshift is cut, at the least."""

_NOTABLE = 0.01
"""An error of C_ℓ from the shells that is worth a warning."""

_FARTHEST = 2000
"""The redshift up to which sources may lie. No light comes from farther than 1100."""


def convergence(
    run: xr.DataTree | str | os.PathLike[str],
    z: ArrayLike,
    n_of_z: ArrayLike,
    *,
    partial: bool = False,
) -> xr.DataArray:
    """κ over `pixel`, in Born's approximation, for sources with the distribution `n_of_z`.

    `run` is an opened run or its path. `n_of_z` is the number for each unit of redshift at the
    ascending `z`, in any normalisation: linear between them, and zero outside. A single z is one
    plane of sources. One of the run's own planes gives its stored map, and all other sources a sum
    of the stored shells.

    C_ℓ holds to 5% from the attribute `ell_trusted_min` to `ell_trusted_max`. `shell_error` is the
    size of its fractional error from the shells' width, which that range allows for.

    Raises `InputError` if any sources lie behind the cone's end. With `partial` it gives the part
    of their κ that the cone's lenses make, and `lens_share` is that part's share of the variance.
    """
    if not isinstance(partial, bool | np.bool_):
        raise InputError(f"partial must be True or False, not {partial!r}.")
    run = as_run(run)
    lightcone, shells = finished_lightcone(run), shells_of(run)
    planes, shares = _sources(z, n_of_z, shells.max_redshift, partial)
    config, is_stored = stored_config(run.attrs), np.isclose(lightcone[SOURCE], planes[0], 1e-9, 0)
    if len(planes) == 1 and is_stored.any():
        kappa = lightcone["kappa"][int(is_stored.argmax())].values.astype("f8")
        is_binned = config.lightcone.kappa_from == "shells"
    else:
        kappa, is_binned = _summed(lightcone, shells, planes, shares), True
    trust = stored_plan(run).trust
    found = accuracy(trust, shells, planes, shares, is_binned, config.lightcone.shuffle)
    if found.shell_error > _NOTABLE:
        logger.warning(
            "This κ is a sum of shells %.3g Mpc/h wide, which changes its C_ell by up to %.0f%%. "
            "Run with a smaller lightcone.shell_width, or with these lightcone.source_redshifts.",
            shells.width,
            100 * found.shell_error,
        )
    if found.lens_share < 1:
        logger.warning(
            "This is only the part of κ from lenses below z = %g, about %.3g%% of its variance.",
            shells.max_redshift,
            round(100 * found.lens_share, 1),
        )
    attributes = {key: lightcone.attrs[key] for key in ("nside", "ordering")}
    attributes |= dict(zip(("ell_trusted_min", "ell_trusted_max"), found.trusted, strict=True))
    attributes |= {"shell_error": found.shell_error, "lens_share": found.lens_share}
    attributes |= lightcone["kappa"].attrs
    return xr.DataArray(kappa, dims="pixel", name="kappa", attrs=attributes)


def shear(
    run: xr.DataTree | str | os.PathLike[str],
    z: ArrayLike,
    n_of_z: ArrayLike,
    *,
    partial: bool = False,
) -> xr.Dataset:
    """`gamma1` and `gamma2` over `pixel`, in the convention of HEALPix's Q and U.

    The arguments and the attributes are those of `convergence`.
    """
    from dasknu.products.lightcone.harmonics import shear_of

    kappa = convergence(run, z, n_of_z, partial=partial)
    maps = {
        name: ("pixel", values, kappa.attrs | {"long_name": VARIABLES[name].long_name})
        for name, values in zip(SHEAR, shear_of(kappa.values), strict=True)
    }
    shared = {key: value for key, value in kappa.attrs.items() if key not in ("units", "long_name")}
    return xr.Dataset(maps, attrs=shared)


def _summed(lightcone: xr.Dataset, shells: Shells, planes: Any, shares: Any) -> np.ndarray:
    kappa, weights = np.zeros(shells.pixels), shells.lensing(planes, shares)
    for name, species in zip(("delta_cb", "delta_nu"), weights, strict=True):
        for shell in np.flatnonzero(species):
            kappa += species[shell] * lightcone[name][shell].values
    return kappa


def _sources(z: Any, n_of_z: Any, depth: float, partial: bool) -> tuple[np.ndarray, np.ndarray]:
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
    if partial and z[-1] > _FARTHEST:
        raise InputError(f"z must be at most {_FARTHEST}, not {z[-1]:g}. The CMB is at 1090.")
    planes, shares = z, np.ones(1)
    if len(z) > 1:
        walls = np.union1d(z, np.linspace(z[0], np.clip(depth, z[0], z[-1]), _PIECES))
        walls = np.union1d(walls, np.linspace(z[0], z[-1], _PIECES * partial))
        planes = (walls[1:] + walls[:-1]) / 2
        shares = np.interp(planes, z, density / density.max()) * np.diff(walls)
    # A measured n(z) may dip below zero, and κ is linear in it.
    if (negative := -shares[shares < 0].sum() / shares[shares > 0].sum()) >= 1:
        raise InputError("n_of_z must have a positive integral, but is mostly negative.")
    if negative > 0.05:
        logger.warning("n_of_z is negative in places, by %.0f%% of the rest.", 100 * negative)
    is_seen = (planes <= depth) | partial
    # The far tail of a Gaussian is no reason to refuse.
    if (behind := abs(shares[~is_seen]).sum() / shares.sum()) > 1e-4:
        raise InputError(
            f"{100 * behind:.3g}% of these sources lie behind the cone's end, at z = {depth:g}, "
            "so their κ would lack lenses. End z there, raise lightcone.max_redshift, or ask for "
            "the part that the cone's lenses make with partial=True."
        )
    is_seen &= shares != 0
    return planes[is_seen], shares[is_seen] / shares[is_seen].sum()
