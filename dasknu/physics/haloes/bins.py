"""The bins of the haloes' statistics, and how far a run resolves them. This needs only NumPy."""

from math import ceil, floor, log10, pi
from typing import NamedTuple

import numpy as np

from dasknu.physics.matter.features import Features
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


_RESOLVED = {
    "Mvir": (200, 4, 2),
    "M500c": (200, 4, 3),
    "sigma_v": (200, 4, 2),
    "v_max": (200, 4, 2),
    "r_max": (1000, 7, 5),
    "concentration": (1000, 7, 5),
}
"""For some of the catalogue's columns: the particles that Rvir must hold, and its least size over
`Resolution.radius`, with pair forces and with a mesh alone.
`python -m scripts.validation.products.halo_properties resolved` checks them."""


def overdensities(critical: float) -> dict[str, float]:
    """Over cold matter's mean density, which is 1/`critical` of the critical one.

    They are by the ending of their mass's name, with the virial one first. That is the fit of
    Bryan and Norman (astro-ph/9710107) for a flat universe, at cold matter's Ω(z).
    """
    x = 1 / critical - 1
    # The fit turns over beyond Ω = 2, which only a faulty H(z) can give.
    virial = (18 * pi**2 + 82 * min(x, 1) - 39 * min(x, 1) ** 2) * critical
    return {"vir": virial, "200m": OVERDENSITY, "200c": 200 * critical, "500c": 500 * critical}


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
    is_mesh: bool = False
    """Whether a mesh alone gives the force."""

    def of_columns(self, particle_mass: float, density: float, critical: float) -> dict[str, float]:
        """The Mvir (M☉/h) from which each column holds, by the name of its attribute.

        `density` is cold matter's, in (M☉/h)/(Mpc/h)³, and 1/`critical` of the critical one.
        """
        unit = 4 / 3 * pi * self.radius**3 * overdensities(critical)["vir"] * density
        return {
            f"mass_trusted_{name}": max(particles * particle_mass, radii[self.is_mesh] ** 3 * unit)
            for name, (particles, *radii) in _RESOLVED.items()
        }


def softened(softening: float, density: float, particle_mass: float) -> Resolution:
    """With pair forces of this ε (Mpc/h). `density` is cold matter's, in (M☉/h)/(Mpc/h)³."""
    return _resolution(_SPLINE * softening, _SOFT_HALO * softening, density, particle_mass)


def resolution_of(matter: MatterRecipe, Omega_cb: float) -> Resolution:
    density, cell = CRITICAL_DENSITY * Omega_cb, matter.box_size / matter.scheme.n
    mass = density * (matter.box_size / matter.per_side) ** 3
    if (force := matter.short_range).resolves_particles:
        found = softened(force.softening, density, mass)
    else:
        found = _resolution(RESOLVING_CELLS * cell, MESH_HALO_CELLS * cell, density, mass)
    spurious = density * Features(matter.lattice).spurious_volume
    return Resolution(found.radius, max(found.mass, spurious), not force.resolves_particles)


def _resolution(radius: float, R200m: float, density: float, particle_mass: float) -> Resolution:
    held = 4 / 3 * pi * R200m**3 * OVERDENSITY * density
    return Resolution(radius, max(held, LEAST_TRUSTED * particle_mass))
