"""Limber's integral for the spectrum of κ, and the multipoles that a run resolves."""

from collections.abc import Callable
from math import ceil, floor, pi
from typing import NamedTuple

import numpy as np

from dasknu.physics.lightcone.shells import densities, distance, efficiency, scale_factor_at
from dasknu.physics.matter.trust import TOLERANCE, Trust
from dasknu.physics.time_steps import scale_factor
from dasknu.physics.universe.background import Background

Power = Callable[[np.ndarray, float], np.ndarray]
"""P of total matter in (Mpc/h)³, of k in h/Mpc and one scale factor."""

_NODES = 256
"""Of the midpoint rule along the line of sight."""

_LOWEST_ELL = 10
"""Below it Limber's approximation itself is off by per cent."""

_BEYOND_BOX = 0.02
"""The share of C_ℓ that may come from waves longer than the box."""

_HALO_BOOST, _GREATEST_BOOST = 0.35, 30
"""Haloes raise the linear spectrum by about 1 + the first × Δ⁴/a, and by at most the second. This
rough model only weights the errors along the line of sight, and spares a plan a non-linear
spectrum. `python -m scripts.validation.products.lightcone limber` checks the range that results."""


class MultipoleRange(NamedTuple):
    """It includes both ends, and is empty if `last` is below `first`."""

    first: int
    last: int


def limber(background: Background, redshift: float, ell: np.ndarray, power: Power) -> np.ndarray:
    """C_ℓ of κ for sources at `redshift`."""
    step = distance(background, scale_factor(redshift)) / _NODES
    places = (np.arange(_NODES) + 0.5) * step
    times = scale_factor_at(background, places)
    kernel = efficiency(background, places, [redshift], [1.0]) * sum(densities(background, times))
    spectra = [power((ell + 0.5) / r, a) for r, a in zip(places, times.tolist(), strict=True)]
    return (kernel / places) ** 2 * step @ np.array(spectra)


def trusted_multipoles(trust: Trust, redshift: float, nside: int) -> MultipoleRange:
    """The ℓ at which C_ℓ of κ holds to 5%.

    Each ℓ sees all wavenumbers above ℓ/χ_s, the highest of them close by. So the errors of P are
    summed along the line of sight: those of the force, and the particles' shot noise.
    """
    spectrum, box = trust.spectrum, trust.matter.box_size
    times = np.linspace(scale_factor(redshift), 1, 5)
    limits = [max(trust.k_cb(a), 1e-9) for a in times.tolist()]

    def true(k: np.ndarray, a: float) -> np.ndarray:
        linear = spectrum.power(k, a)
        boost = 1 + _HALO_BOOST * (k**3 * linear / (2 * pi**2)) ** 2 / a
        return linear * np.minimum(boost, _GREATEST_BOOST)

    def error(k: np.ndarray, a: float) -> np.ndarray:
        lost = np.minimum(TOLERANCE * (k / np.interp(a, times, limits)) ** 2, 1) * true(k, a)
        return np.maximum(lost, (box / trust.matter.per_side) ** 3 * (k > trust.k_lattice))

    def missing(k: np.ndarray, a: float) -> np.ndarray:
        return true(k, a) * (k < 2 * pi / box)

    ell = np.geomspace(1, 1e5, 200)
    whole, wrong, long = (
        limber(spectrum.background, redshift, ell, f) for f in (true, error, missing)
    )
    first = np.interp(-_BEYOND_BOX, np.maximum.accumulate(-long / whole), ell)
    last = np.interp(TOLERANCE, np.maximum.accumulate(wrong / whole), ell, left=0)
    # Above nside, what the pixels alias no longer makes up a small part.
    return MultipoleRange(max(ceil(first), _LOWEST_ELL), min(floor(last), nside))
