"""Angular spectra of maps, and what the run's own P(k) predicts for them."""

from functools import cache
from itertools import product

import ducc0
import numpy as np
import xarray as xr
from astropy_healpix import healpix_to_lonlat, npix_to_nside
from scipy.interpolate import make_interp_spline

from dasknu.analysis.runs import spectra_of
from dasknu.physics.lightcone.limber import Power, limber
from dasknu.physics.lightcone.pixels import directions, rings
from dasknu.physics.universe.background import Background


def angular_power(values: np.ndarray) -> np.ndarray:
    """C_ℓ of a RING map from ℓ = 0 to 2 nside, with the pixels' smoothing undone."""
    nside = int(npix_to_nside(len(values)))
    top, (sizes, starts) = 2 * nside, rings(nside)
    longitude, latitude = healpix_to_lonlat(starts, nside, order="ring")
    (modes,) = ducc0.sht.adjoint_synthesis(
        map=(values - values.mean(dtype="f8"))[None].astype("f8"),
        theta=np.pi / 2 - latitude.rad,
        phi0=longitude.rad,
        nphi=sizes.astype("u8"),
        ringstart=starts.astype("u8"),
        lmax=top,
        spin=0,
        nthreads=0,
    )
    orders, degrees = np.triu_indices(top + 1)
    sums = np.bincount(degrees, np.abs(modes) ** 2 * np.where(orders, 2, 1))
    ell = np.arange(top + 1)
    window = np.exp(-ell * (ell + 1) * _pixel_variance() / nside**2 / 2)
    return sums * (4 * np.pi / len(values)) ** 2 / (2 * ell + 1) / window


@cache
def _pixel_variance(nside: int = 16) -> float:
    """The mean square angle of a pixel's points from its centre, times nside²."""
    pixels, nodes = np.arange(12 * nside**2), 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    points = np.array([directions(nside, pixels, *at) for at in product(nodes, repeat=2)], "f8")
    return float(points.var(axis=0).sum(axis=0).mean()) * nside**2


def in_bands(spectrum: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean over the modes with ℓ from each of `edges` up to the next."""
    modes = 2 * np.arange(edges[-1]) + 1.0
    weighted = modes * spectrum[: edges[-1]]
    return np.add.reduceat(weighted, edges[:-1]) / np.add.reduceat(modes, edges[:-1])


def band_edges(first: int, last: int, ratio: float = 1.3) -> np.ndarray:
    """For `in_bands`: even in ln ℓ, with `last` in the last band."""
    count = max(round(np.log((last + 1) / first) / np.log(ratio)), 1)
    return np.unique(np.rint(np.geomspace(first, last + 1, count + 1)).astype(int))


def own_power(run: xr.DataTree, background: Background) -> Power:
    """The run's P_total at any time, and 0 for waves that it did not measure.

    Between outputs, ln(P/D²) is linear in D². Before the first it tends to linear theory.
    """
    spectra = spectra_of(run)
    # Where the neutrinos' grid ends they no longer cluster, and P_total follows P_cb.
    total = spectra["P_total"].values
    shares = total / spectra["P_cb"].values
    total = np.where(
        np.isnan(total), spectra["P_cb"].values * np.nanmin(shares, 1, keepdims=True), total
    )
    is_known = np.isfinite(total).all(axis=0)
    growth = background.growth(1 / (1 + spectra["redshift"].values)) ** 2
    rows = np.vstack([spectra["P_total_linear"].values[:1], total])[:, is_known]
    scaled = np.log(rows / np.append(growth[0], growth)[:, None])
    history = make_interp_spline(np.append(0, growth), scaled, k=1)
    ln_k = np.log(spectra["k"].values[is_known])
    lowest = 2 * np.pi / run.attrs["config"]["box_size"]

    def power(k: np.ndarray, a: float) -> np.ndarray:
        now = background.growth(a) ** 2
        return now * np.exp(np.interp(np.log(k), ln_k, history(now), right=-np.inf)) * (k >= lowest)

    return power


def own_limber(run: xr.DataTree, background: Background, redshift: float, top: int) -> np.ndarray:
    """C_ℓ of κ from ℓ = 0 to `top`, by Limber's integral of the run's spectra."""
    return limber(background, redshift, np.arange(top + 1), own_power(run, background))
