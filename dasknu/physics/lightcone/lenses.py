"""κ for planes of sources, with each lens weighted at its own distance.

A lens at r gives κ in proportion to 1/r − 1/r_s. So two sums serve all the sources behind it: that
of the weights times depth/r, and that of the weights alone. A step keeps such a pair for each
slab between two planes of sources. Lengths are fractions of the box.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import floor, inf, log2, pi
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from dasknu.parallel.kernels import threads
from dasknu.physics.lightcone.shells import Shells, densities, distance, efficiency, scale_factor_at
from dasknu.physics.time_steps import scale_factor
from dasknu.physics.universe.background import H0

_DEGREE = 6
"""Of the polynomial in r that stands for Ω/a within a step."""

_HEADROOM = 4096
"""A pixel's whole numbers can hold so many times the mean."""


class Lenses(NamedTuple):
    """One species in one step."""

    planes: np.ndarray
    """The far edges of the slabs. Lenses beyond the last count for nothing."""
    first: int
    """The first source that lies behind the first slab."""
    series: tuple[float, ...]
    """A lens's weight, as a polynomial in (r − `middle`)/`half`, from the highest power."""
    middle: float
    half: float
    depth: float
    nearest: float
    """A particle that is closer counts as if it were here."""
    scale: float
    """κ for a weight × (1/r − 1/r_s) of one."""

    def stretched(self, factor: float) -> "Lenses":
        """For making the same sums with all lengths so many times as long."""
        names = "planes", "middle", "half", "depth", "nearest"
        return self._replace(**{name: getattr(self, name) * factor for name in names})

    def weight(self, r: np.ndarray) -> np.ndarray:
        return np.polyval(self.series, (r - self.middle) / self.half)


NO_LENSES = Lenses(np.empty(0), 0, (0.0,) * (_DEGREE + 1), 0.0, 1.0, 1.0, 1.0, 0.0)


@dataclass(frozen=True)
class SourcePlanes:
    shells: Shells
    redshifts: tuple[float, ...]
    """Ascending."""
    box_size: float
    """Mpc/h."""
    per_side: int
    """Of the particles."""

    @cached_property
    def distances(self) -> np.ndarray:
        times = np.array([scale_factor(z) for z in self.redshifts])
        return distance(self.shells.background, times) / self.box_size

    @cached_property
    def means(self) -> np.ndarray:
        """The κ that the particles would give if they were evenly spread."""
        background, (nodes, weights) = self.shells.background, np.polynomial.legendre.leggauss(64)
        found = []
        for z, reach in zip(self.redshifts, self.box_size * self.distances, strict=True):
            lensing = efficiency(background, reach * (nodes + 1) / 2, [z], [1.0])
            found.append(background.Omega_cb * reach / 2 * weights @ lensing)
        return np.array(found)

    def of_particles(self, near: float, far: float) -> Lenses:
        """With weights that are large enough to be added up as whole numbers, in any order."""
        shells, lenses = self.shells, self._between(near, far, 0)
        per_pixel = 4 * pi / 3 * (lenses.depth * self.per_side) ** 3 / shells.pixels
        usual = (1.5 * per_pixel + lenses.depth / lenses.nearest) * (1 + shells.max_redshift)
        unit = 2.0 ** min(floor(log2(2**62 / _HEADROOM / (usual * shells.background.Omega_cb))), 40)
        scale = lenses.scale * shells.pixels / (4 * pi * self.per_side**3 * unit)
        return lenses._replace(series=tuple(unit * each for each in lenses.series), scale=scale)

    def of_neutrinos(self, near: float, far: float) -> Lenses:
        """For weights that are multiplied by δ r² dr."""
        return self._between(near, far, 1)

    def _between(self, near: float, far: float, species: int) -> Lenses:
        background, depth = self.shells.background, self.shells.depth / self.box_size
        near, far = max(near, 0), min(far, depth)
        first, last = np.searchsorted(self.distances, [near, far], side="right").tolist()
        planes = self.distances[first : last + 1].copy()
        if last + 1 < len(self.distances):
            planes[-1] = inf
        middle, half = (near + far) / 2, max(far - near, 1e-9) / 2
        nodes = np.cos(np.linspace(0, pi, 2 * _DEGREE))
        a = scale_factor_at(background, (middle + half * nodes) * self.box_size)
        fit = Polynomial.fit(nodes, densities(background, a)[species] / a, _DEGREE, domain=[-1, 1])
        lengths, scale = (middle, half, depth, 0.5 / self.per_side), 1.5 * (H0 * self.box_size) ** 2
        return Lenses(planes, first, tuple(fit.coef[::-1].tolist()), *lengths, scale)


def added(kappa: np.ndarray, sources: np.ndarray, lenses: Lenses, sums: Sequence[Any]) -> None:
    """Add to κ over (source, pixel) what several chunks' `sums` over (slab, pixel, 2) give."""

    def block(pixels: slice) -> None:
        in_front = sum((each[:, pixels] for each in sums[1:]), sums[0][:, pixels]).cumsum(0, "f8")
        for source in range(lenses.first, len(sources)):
            near, plain = in_front[min(source - lenses.first, len(in_front) - 1)].T
            kappa[source, pixels] += lenses.scale * (near / lenses.depth - plain / sources[source])

    if len(lenses.planes):
        threads.in_blocks(kappa.shape[1], block)
