"""Spherical harmonics of HEALPix maps: angular power spectra, and the shear."""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import ducc0
import numpy as np
from astropy_healpix import healpix_to_lonlat, npix_to_nside

from dasknu.parallel.kernels import threads
from dasknu.physics.lightcone.pixels import directions, rings

_REFINEMENTS = 3
"""Of a map's harmonics, since a plain sum over HEALPix's pixels is not exact."""


def _grid(nside: int) -> dict[str, Any]:
    """As ducc0's transforms take it."""
    sizes, starts = rings(nside)
    longitude, latitude = healpix_to_lonlat(starts, nside, order="ring")
    angles = {"theta": np.pi / 2 - latitude.rad, "phi0": longitude.rad}
    return angles | {
        "nphi": sizes.astype("u8"),
        "ringstart": starts.astype("u8"),
        "nthreads": threads.count(),
    }


def shear_of(kappa: np.ndarray) -> np.ndarray:
    """γ₁ and γ₂ of a RING map of κ, as HEALPix's Q and U.

    The E mode is √((ℓ + 2)(ℓ − 1)/(ℓ(ℓ + 1))) κ, which is tangential around a mass. From
    ℓ = 2 nside it fades to nothing at 3 nside, since a sharp end would ring around every peak.
    """
    nside = int(npix_to_nside(len(kappa)))
    grid, rest = _grid(nside) | {"lmax": 3 * nside - 1}, kappa[None].astype("f4")
    area, ell = np.float32(4 * np.pi / len(kappa)), np.arange(1, 3 * nside)
    modes = np.zeros((2, 3 * nside * (3 * nside + 1) // 2), "c8")
    for left in range(_REFINEMENTS, -1, -1):
        more = area * ducc0.sht.adjoint_synthesis(map=rest, spin=0, **grid)
        modes[:1] += more
        if left:
            rest -= ducc0.sht.synthesis(alm=more, spin=0, **grid)
    fading = np.cos(np.pi / 2 * np.clip(ell / nside - 2, 0, 1)) ** 2
    factors = np.append(0, fading * np.sqrt((ell + 2) * (ell - 1) / (ell * (ell + 1.0)))).astype(
        "f4"
    )
    modes[0] *= np.concatenate([factors[order:] for order in range(3 * nside)])
    return ducc0.sht.synthesis(alm=modes, spin=2, **grid)


def angular_power(values: np.ndarray) -> np.ndarray:
    """C_ℓ of a RING map from ℓ = 0 to 2 nside, with the pixels' smoothing undone."""
    top = 2 * (nside := int(npix_to_nside(len(values))))
    contrast = (values - values.mean(dtype="f8"))[None].astype("f8")
    (modes,) = ducc0.sht.adjoint_synthesis(map=contrast, lmax=top, spin=0, **_grid(nside))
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


class BandPowers(NamedTuple):
    ell: np.ndarray
    C_ell: np.ndarray
    """Over (map, band)."""


def band_powers(maps: Any, nside: int) -> BandPowers:
    """From ℓ = 2 to 2 nside, of maps over (map, pixel), which are read one at a time."""
    edges = band_edges(2, 2 * nside)
    rows = [in_bands(angular_power(np.asarray(maps[i])), edges) for i in range(maps.shape[0])]
    return BandPowers(in_bands(np.arange(2 * nside + 1.0), edges), np.array(rows))
