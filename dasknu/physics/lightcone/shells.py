"""The shells of a light cone, and how much each of them lenses. Distances are comoving Mpc/h."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dasknu.physics.time_steps import scale_factor
from dasknu.physics.universe.background import H0, Background

_NODES = 32
"""In the integral across one shell."""


def distance(background: Background, a: Any) -> Any:
    """From which light that left at scale factor `a` arrives today, in a flat universe."""
    return np.where(a < 1, background.tau(1.0) - background.tau(a), 0.0)[()]


def scale_factor_at(background: Background, reach: Any) -> Any:
    """The inverse of `distance`."""
    return np.where(reach > 0, background.a_of_tau(background.tau(1.0) - reach), 1.0)[()]


@dataclass(frozen=True)
class Shells:
    """`count` shells of equal width, numbered from the observer out to `max_redshift`."""

    background: Background
    max_redshift: float
    count: int
    nside: int

    @property
    def pixels(self) -> int:
        return 12 * self.nside**2

    @cached_property
    def depth(self) -> float:
        return float(distance(self.background, scale_factor(self.max_redshift)))

    @property
    def width(self) -> float:
        return self.depth / self.count

    @property
    def edges(self) -> np.ndarray:
        return np.linspace(0, self.depth, self.count + 1)

    @property
    def redshifts(self) -> np.ndarray:
        """Of the `edges`."""
        inner = 1 / scale_factor_at(self.background, self.edges[:-1]) - 1
        return np.append(inner, self.max_redshift)

    @property
    def volumes(self) -> np.ndarray:
        """Of one pixel of each shell, in (Mpc/h)³."""
        return 4 * np.pi / 3 * np.diff(self.edges**3) / self.pixels

    def between(self, near: float, far: float) -> range:
        """The shells that hold any distance from `near` to `far`."""
        first, last = (min(int(each / self.width), self.count - 1) for each in (near, far))
        return range(first, last + 1)

    def lensing(self, redshifts: Any, shares: Any) -> np.ndarray:
        """κ for a δ of 1 in each shell: a row for cold matter, and one for the neutrinos.

        The sources lie at the ascending `redshifts`, each with its share of them. In Born's
        approximation κ = (3/2) H₀² ∫ dχ χ (1 − χ/χ_s) Σ Ω δ / a.
        """
        places = (np.arange(self.count)[:, None] + (np.arange(_NODES) + 0.5) / _NODES) * self.width
        a, background = scale_factor_at(self.background, places), self.background
        weight = efficiency(background, places, redshifts, shares) * self.width / _NODES
        return np.stack([(weight * omega).sum(axis=1) for omega in densities(background, a)])


def densities(background: Background, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The comoving densities of cold matter and of massive neutrinos, over today's critical."""
    Omega_nu = sum((one.Omega * one.r(a) for one in background.species), np.zeros_like(a))
    return np.full_like(a, background.Omega_cb), Omega_nu


def efficiency(background: Background, places: np.ndarray, redshifts: Any, shares: Any) -> Any:
    """dκ/dχ (h/Mpc) for Ω δ = 1 at the distances `places`, for sources as in `Shells.lensing`."""
    sources = distance(background, 1 / (1 + np.asarray(redshifts, "f8")))
    shares, behind = np.asarray(shares, "f8"), np.searchsorted(sources, places, side="right")
    inverse = np.divide(shares, sources, out=np.zeros_like(shares), where=sources > 0)
    total, per_distance = (
        np.append(np.cumsum(x[::-1])[::-1], 0)[behind] for x in (shares, inverse)
    )
    a = scale_factor_at(background, places)
    return 1.5 * H0**2 * places * (total - places * per_distance) / a
