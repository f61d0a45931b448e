"""The force between two particles that the mesh leaves out, and its parts by distance.

The mesh gives the force of each particle smeared into a cloud of radius R and density ∝ (1 − x²)²,
where x = r/R. Inside, that force is r (35 − 42x² + 15x⁴)/(8R³); outside it is exactly 1/r². The
pairs add the difference from a softened point, which is negative beyond R and clipped there.

A pull is a force over the distance, in units of R⁻³. It falls with the distance.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from dasknu.physics.gravity.pairs.softening import Softening, spline_mass


def cloud(radius: float, k: np.ndarray) -> np.ndarray:
    """The cloud's Fourier transform."""
    x = k * radius
    exact = 105 * ((15 - 6 * x**2) * np.sin(x) - (15 - x**2) * x * np.cos(x)) / x**7
    return np.where(x < 0.3, 1 - x**2 / 18 + x**4 / 792, exact)


class Law(NamedTuple):
    """The pull less `least`, from zero up to `most`. Lengths are fractions of the box."""

    radius: float
    """R."""
    softening: Softening
    reach: float
    """Beyond it this part is zero."""
    least: float = 0.0
    most: float = inf
    is_refined: bool = True
    """Whether 1/r³ holds to 10⁻⁶, or only to the 10⁻³ of the processor's estimate of a root."""

    def pull(self, x: float) -> float:
        """The whole of it, at x ≤ 1."""
        floor, spline = self.softening.over(self.radius).terms
        if x < spline:
            u = max(x / spline, 1e-6)
            point = spline_mass.py_func(u, max(u - 0.5, 0)) / (u * spline) ** 3  # type: ignore[attr-defined]
        else:
            point = (x * x + floor) ** -1.5
        return max(float(point) - (35 - 42 * x**2 + 15 * x**4) / 8, 0.0)

    def between(self, inner: float, outer: float) -> "Law":
        """The part that is zero beyond x = `outer`, and has a constant pull within `inner`."""
        least = self.pull(outer) if outer < 1 else 0.0
        return self._replace(reach=outer * self.radius, least=least, most=self.pull(inner) - least)
