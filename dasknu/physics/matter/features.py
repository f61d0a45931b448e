"""What a cut-off, or another feature in the user's own spectrum, takes from a run's accuracy.

The labels are calibrated on cold dark matter with a power law from inflation.
`python -m scripts.validation.initial.spectra labels haloes` checks these further limits.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, pi

import numpy as np

from dasknu.physics.gravity.lattice import Lattice
from dasknu.physics.linear.reshaping import K_RANGE, UNCHANGED

_SMOOTH = 0.1
"""The greatest departure of ln P from a power law times the config's own that is no feature."""

_REACH = 0.9
"""The share of the particles' Nyquist frequency up to which a run follows a feature."""

_DEPTH = 1e-5
"""Where a cut-off leaves this share of the power, the lattice's aliases can exceed the rest."""

_COLLAPSED = 0.7
"""The linear rms of δ from which shells cross, and so fill in the power beyond a cut-off."""

_SPURIOUS = 10.1
"""Filaments break into false haloes below this times ρ d/k², where d is the particles' spacing and
k³P peaks at k (Wang and White, astro-ph/0702575)."""


@dataclass(frozen=True)
class Features:
    """Wavenumbers are in h/Mpc."""

    lattice: Lattice

    @cached_property
    def _k(self) -> np.ndarray:
        """From the box's fundamental to twice the particles' Nyquist frequency."""
        return 2 * pi / self.lattice.box_size * np.geomspace(1, self.lattice.per_side, 400)

    @cached_property
    def _ln_factor(self) -> np.ndarray:
        return np.log(self.lattice.spectrum.reshaping(self._k))

    @cached_property
    def are_present(self) -> bool:
        line = np.polynomial.Polynomial.fit(np.log(self._k), self._ln_factor, 1)
        return bool(np.abs(self._ln_factor - line(np.log(self._k))).max() > _SMOOTH)

    def k_limit(self, a: float) -> float:
        """Up to which P_cb can hold."""
        if not self.are_present:
            return inf
        fallen = np.maximum.accumulate(self._ln_factor) - self._ln_factor
        is_empty = (fallen > -np.log(_DEPTH)) & (self.lattice.sigma(a) < _COLLAPSED)
        return float(self._k[is_empty].min(initial=_REACH * self._k[-1] / 2))

    def sigmas(self, n: int, a: float) -> list[float]:
        """Each linear rms of δ on an n³ grid at which the force's error counts.

        Haloes are about as compact without the waves beyond a cut-off. So the run's own rms is then
        joined by that of the config's spectrum, scaled so that the same waves have collapsed.
        """
        grid = replace(self.lattice, per_side=n)
        if (own := grid.sigma(a)) < _COLLAPSED or not self.are_present:
            return [own]
        spectrum, k = grid.spectrum, self._k
        plain = replace(spectrum, reshaping=UNCHANGED)
        collapsed = float(np.interp(_COLLAPSED, spectrum.sigma_below(k, k[0], a), k))
        scale = _COLLAPSED / plain.sigma(k[0], collapsed, a)
        return [own, scale * replace(grid, spectrum=plain).sigma(a)]

    @property
    def spurious_volume(self) -> float:
        """The mass below which haloes may be false, over the mean density, in (Mpc/h)³."""
        if not self.are_present:
            return 0.0
        k = np.geomspace(self._k[0], K_RANGE[1], 2000)
        peak = k[np.argmax(k**3 * self.lattice.spectrum.power(k, 1.0))]
        return float(_SPURIOUS * self.lattice.box_size / self.lattice.per_side / peak**2)
