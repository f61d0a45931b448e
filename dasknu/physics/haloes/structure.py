"""The catalogue's masses, radii, velocities and concentrations."""

from functools import cache
from math import pi

import numpy as np

from dasknu.parallel.chunks.partitions import Columns
from dasknu.physics.haloes.bins import overdensities
from dasknu.physics.haloes.spheres import radius_of
from dasknu.physics.units import CRITICAL_DENSITY

_NEWTON = 3 * 100**2 / (8 * pi * CRITICAL_DENSITY)
"""G, in (km/s)² Mpc/M☉."""

_CONCENTRATIONS = 1, 100
"""A profile that is flatter or steeper than these gets the nearer one."""


def of_spheres(
    inside: np.ndarray, critical: float, count: int, box_size: float, mass: float, a: float
) -> Columns:
    """The columns that follow from what `enclosed` gives for the `overdensities`.

    There are `count` particles of this mean `mass` (M☉/h), in a box in Mpc/h.
    """
    *counts, peak, peak_radius, mean_radius = inside.T
    found = {}
    for (name, overdensity), particles in zip(overdensities(critical).items(), counts, strict=True):
        found[f"M{name}"] = mass * particles
        found[f"R{name}"] = box_size * radius_of(particles, overdensity, count)
    return found | {
        "v_max": np.sqrt(_NEWTON * mass * peak / (a * box_size)).astype("f4"),
        "r_max": (box_size * peak_radius).astype("f4"),
        "concentration": np.interp(box_size * mean_radius / found["Rvir"], *_nfw()).astype("f4"),
    }


@cache
def _nfw() -> tuple[np.ndarray, np.ndarray]:
    """The mean r/Rvir of the mass in an NFW halo, rising, and the halo's concentration."""
    c = np.geomspace(*_CONCENTRATIONS[::-1], 4000)
    mass = np.log1p(c) - c / (1 + c)
    return (c - np.log1p(c) - mass) / (c * mass), c
