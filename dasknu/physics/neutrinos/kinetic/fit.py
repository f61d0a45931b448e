"""A smooth factor of |k| that turns a guess at a field into the best match of a noisy sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from dasknu.parallel.fourier.modes import Table
from dasknu.physics.fields.spectra import shell_averages

_SPREAD, _REACH = 0.5, 2.0
"""Of what is expected before any measurement: the factor's rms departure from 1, and the range in
ln k over which it changes."""

_LEAST_ERROR = 0.005
"""Of one shell. It keeps the fit smooth where the particles have next to no noise."""

_NODES = 48
"""The wavenumbers, even in ln k, at which the factor is tabulated and checkpointed."""


class Comparison(NamedTuple):
    """One chunk's `cross_power` sums for one component of a field, over the shells."""

    guess: np.ndarray
    """Of the guess with itself."""
    cross: np.ndarray
    """Of the guess with the sample."""
    found: np.ndarray
    """Of the sample with itself."""


def fitted(chunks: Sequence[Sequence[Comparison]], n: int, box_size: float) -> Table:
    """From each chunk's comparisons, one for each component, on an n³ grid.

    Each shell's regression has no bias from the noise, and an error that its residual gives. A
    Gaussian process joins the shells, and returns to 1 where they say nothing.
    """
    components = np.sum(chunks, axis=0)
    (guess, cross, found), shells = components.sum(axis=0), shell_averages(n, box_size, {})
    nodes = np.geomspace(shells["k"][0], shells["k"][-1], _NODES)
    if not (used := guess > 0).any():
        return Table(nodes, np.ones(_NODES))
    k, ratio = shells["k"][used], cross[used] / guess[used]
    variance = np.maximum(found[used] / guess[used] - ratio**2, 0) / shells["modes"][used]
    noise = np.diag(variance / len(components) + _LEAST_ERROR**2)
    scale = np.diag(noise + _SPREAD**2) ** -0.5
    weights = scale * solve(
        (_covariance(k, k) + noise) * np.outer(scale, scale), scale * (ratio - 1), assume_a="pos"
    )
    return Table(nodes, np.maximum(1 + _covariance(nodes, k) @ weights, 0))


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Matérn's, of order 5/2."""
    x = np.sqrt(5) * np.abs(np.log(first[:, None] / second)) / _REACH
    return _SPREAD**2 * (1 + x + x**2 / 3) * np.exp(-x)
