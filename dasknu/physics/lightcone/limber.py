"""Limber's integral for the spectrum of κ, and the multipoles that a run resolves."""

from collections.abc import Callable
from functools import partial
from math import ceil, floor, pi
from typing import Any, NamedTuple

import numpy as np

from dasknu.physics.lightcone.copies import shuffle_error
from dasknu.physics.lightcone.shells import Shells, densities, distance, efficiency, scale_factor_at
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


class Accuracy(NamedTuple):
    """Of C_ℓ of one map of κ."""

    trusted: MultipoleRange
    """Where it holds to 5%."""
    shell_error: float
    """The size of its fractional error from the shells' width, at the worst resolved ℓ."""
    lens_share: float
    """The share of κ's variance at those ℓ that comes from lenses within the cone."""


class _Sight(NamedTuple):
    """Equal steps along the line of sight."""

    places: np.ndarray
    """Mpc/h."""
    times: np.ndarray
    kernel: np.ndarray
    """dκ/dχ for a δ of 1, in h/Mpc."""

    def spectra(self, ell: np.ndarray, power: Power) -> np.ndarray:
        """Over (place, ℓ): what each adds to C_ℓ for a `kernel` of 1."""
        pairs = zip(self.places, self.times.tolist(), strict=True)
        return np.array([power((ell + 0.5) / r, a) / r**2 for r, a in pairs]) * 2 * self.places[0]

    def integral(self, ell: np.ndarray, power: Power) -> np.ndarray:
        return self.kernel**2 @ self.spectra(ell, power)


def _sight(
    background: Background, redshifts: Any, shares: Any, reach: float, nodes: int = _NODES
) -> _Sight:
    places = (np.arange(nodes) + 0.5) * (reach / nodes)
    times = scale_factor_at(background, places)
    kernel = efficiency(background, places, redshifts, shares) * sum(densities(background, times))
    return _Sight(places, times, kernel)


def limber(background: Background, redshift: float, ell: np.ndarray, power: Power) -> np.ndarray:
    """C_ℓ of κ for sources at `redshift`."""
    reach = distance(background, scale_factor(redshift))
    return _sight(background, [redshift], [1.0], reach).integral(ell, power)


def accuracy(
    trust: Trust,
    shells: Shells,
    redshifts: Any,
    shares: Any,
    is_binned: bool = False,
    is_shuffled: bool = False,
) -> Accuracy:
    """For sources as in `Shells.lensing`. With `is_binned`, κ comes from that sum of shells.

    Each ℓ sees all wavenumbers above ℓ/χ_s, the highest of them close by. So the errors of P are
    summed along the line of sight: those of the force, the particles' shot noise, and the power
    that is lost at the walls of shuffled copies.
    """
    background, box, true = shells.background, trust.matter.box_size, partial(_rough, trust)
    behind = max(float(distance(background, scale_factor(redshifts[-1]))), 1e-6)
    sight = _sight(background, redshifts, shares, min(behind, shells.depth))
    times = np.linspace(scale_factor(min(redshifts[-1], shells.max_redshift)), 1, 5)
    limits = [max(trust.k_cb(a), 1e-9) for a in times.tolist()]

    def error(k: np.ndarray, a: float) -> np.ndarray:
        lost = np.minimum(TOLERANCE * (k / np.interp(a, times, limits)) ** 2, 1) * true(k, a)
        return np.maximum(lost, (box / trust.matter.per_side) ** 3 * (k > trust.k_lattice))

    def missing(k: np.ndarray, a: float) -> np.ndarray:
        return true(k, a) * (k < 2 * pi / box)

    ell = np.geomspace(1, 1e5, 200)
    whole, wrong, long = (sight.integral(ell, f) for f in (true, error, missing))
    if not whole.all():  # The sources are at the observer.
        return Accuracy(MultipoleRange(_LOWEST_ELL, 0), 0.0, 1.0)
    first = np.interp(-_BEYOND_BOX, np.maximum.accumulate(-long / whole), ell)
    wrong = np.maximum.accumulate(wrong / whole)
    # Above nside, what the pixels alias no longer makes up a small part.
    last = min(floor(np.interp(TOLERANCE, wrong, ell, left=0)), shells.nside)
    trusted = MultipoleRange(max(ceil(first), _LOWEST_ELL), last)

    held = np.arange(trusted.first, last + 1)
    quoted = held if len(held) else np.arange(min(_LOWEST_ELL, shells.nside), shells.nside + 1)
    shell_error, lens_share = 0.0, 1.0
    if is_shuffled:
        wrong += abs(_shuffled(sight, box, ell, true))
    if is_binned:
        # Runs confirm the size of this error, but not its sign where it is small.
        binning = abs(_binned(shells, redshifts, shares, behind, ell, true))
        shell_error, wrong = float(np.interp(quoted, ell, binning).max()), wrong + binning
    if len(held) and (is_shuffled or is_binned):
        trusted = _longest(held, np.interp(held, ell, wrong) <= TOLERANCE)
    if behind > shells.depth:
        every = _sight(background, redshifts, shares, behind, 4 * _NODES).integral(ell, true)
        ours, theirs = ((2 * quoted + 1) @ np.interp(quoted, ell, each) for each in (whole, every))
        lens_share = min(float(ours / theirs), 1.0)
    return Accuracy(trusted, shell_error, lens_share)


def _rough(trust: Trust, k: np.ndarray, a: float) -> np.ndarray:
    linear = trust.spectrum.power(k, a)
    boost = 1 + _HALO_BOOST * (k**3 * linear / (2 * pi**2)) ** 2 / a
    return linear * np.minimum(boost, _GREATEST_BOOST)


def _shuffled(sight: _Sight, box: float, ell: np.ndarray, power: Power) -> np.ndarray:
    """The fractional error of C_ℓ from the walls between copies of a `box` (Mpc/h), of which there
    are none in the observer's own."""
    a, k = float(np.median(sight.times)), (ell + 0.5) / sight.places[:, None]
    change = shuffle_error(lambda q: power(q / box, a), k * box) * (sight.places > box / 2)[:, None]
    spectra = sight.spectra(ell, power)
    return sight.kernel**2 @ (change * spectra) / (sight.kernel**2 @ spectra)


def _binned(
    shells: Shells, redshifts: Any, shares: Any, reach: float, ell: np.ndarray, power: Power
) -> np.ndarray:
    """The fractional error of C_ℓ. A shell's δ is a mean over its volume, so the sum of shells
    spreads each one's weight over it as χ², and not as the lensing kernel."""
    count = min(ceil(reach / shells.width), shells.count)
    each = max(2 * _NODES // count, 2)
    sight = _sight(shells.background, redshifts, shares, count * shells.width, count * each)
    squares, kernel = (values.reshape(count, each) for values in (sight.places**2, sight.kernel))
    binned = (squares * (kernel.sum(axis=1) / squares.sum(axis=1))[:, None]).reshape(-1)
    ours, exact = np.array([binned, sight.kernel]) ** 2 @ sight.spectra(ell, power)
    return ours / exact - 1 if exact.all() else np.full(len(ell), -1.0)


def _longest(ell: np.ndarray, holds: np.ndarray) -> MultipoleRange:
    """The longest unbroken run of the `ell` at which something `holds`."""
    starts, stops = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return MultipoleRange(int(ell[0]), 0)
    best = (stops - starts).argmax()
    return MultipoleRange(int(ell[starts[best]]), int(ell[stops[best] - 1]))
