"""The bins of the haloes' statistics, and how far a run resolves them. This needs only NumPy."""

from math import ceil, floor, log10, pi
from typing import NamedTuple

import numpy as np

from dasknu.physics.matter.matter_recipe import MatterRecipe
from dasknu.physics.units import CRITICAL_DENSITY

OVERDENSITY = 200

SHELLS = np.concatenate([[0], 10 ** (np.arange(-8, 9) / 8)])
"""The edges of a sphere and of the profiles' shells around it, in units of R200m."""

RADII = np.sqrt(SHELLS[1:-1] * SHELLS[2:])
"""Of the shells."""

WITHIN_R200M = int(np.searchsorted(SHELLS, 1))
"""So many of the sphere and the shells."""

MASS_FUNCTION_BINS, PROFILE_BINS = 5, 2
"""In a decade of mass."""

LEAST_TRUSTED = 200
"""Particles."""

RESOLVING_CELLS = 2
"""A grid resolves radii of so many cells, which is π over half its Nyquist frequency."""

MESH_HALO_CELLS = 4
"""The R200m, in cells of gravity's mesh, from which a mesh alone holds a halo together."""

_SOFT_HALO = 15
"""The same in softening lengths, for pair forces."""

_SPLINE = 2.8
"""The softening lengths beyond which the force is Newton's."""


def mass_edges(box_size: float, count: int, per_decade: int) -> np.ndarray:
    """In M☉/h: whole decades that hold every halo of `count` particles, whatever the cosmology."""
    whole = log10(CRITICAL_DENSITY * box_size**3)
    low = floor(whole - log10(10 * count))
    high = max(min(ceil(whole), 16), low + 1)
    return 10 ** (np.arange(low * per_decade, high * per_decade + 1) / per_decade)


def middles(edges: np.ndarray) -> np.ndarray:
    return np.sqrt(edges[:-1] * edges[1:])


class Resolution(NamedTuple):
    radius: float
    """Mpc/h, from which gravity is not softened."""
    mass: float
    """M☉/h, from which the mass function holds."""


def softened(softening: float, density: float, particle_mass: float) -> Resolution:
    """With pair forces of this ε (Mpc/h). `density` is cold matter's, in (M☉/h)/(Mpc/h)³."""
    return _resolution(_SPLINE * softening, _SOFT_HALO * softening, density, particle_mass)


def resolution_of(matter: MatterRecipe, Omega_cb: float) -> Resolution:
    density, cell = CRITICAL_DENSITY * Omega_cb, matter.box_size / matter.scheme.n
    mass = density * (matter.box_size / matter.per_side) ** 3
    if (force := matter.short_range).resolves_particles:
        return softened(force.softening, density, mass)
    return _resolution(RESOLVING_CELLS * cell, MESH_HALO_CELLS * cell, density, mass)


def _resolution(radius: float, R200m: float, density: float, particle_mass: float) -> Resolution:
    held = 4 / 3 * pi * R200m**3 * OVERDENSITY * density
    return Resolution(radius, max(held, LEAST_TRUSTED * particle_mass))
