"""The force while the particles still form a lattice.

A lattice's density has spikes at its own frequencies that are far higher than any early
perturbation. Exact forces between its sites grow short waves more slowly than a fluid would. And a
mesh that folds the spikes onto long waves pulls on them as if they were structure. So an early
force stands in: that of the continuous sheet, or of a mesh that is matched to the lattice.
"""

from dataclasses import dataclass, replace
from math import inf, pi
from typing import NamedTuple

from scipy.optimize import brentq

from dasknu.physics.linear.rough_spectrum import RoughSpectrum

ORDERS = {"cic": 2, "tsc": 3, "pcs": 4}
"""The points that each spline spans."""

SWITCH_SIGMA = 0.75
"""The linear rms of δ, up to the particles' Nyquist frequency, at which the early force ends.
Sooner, the lattice still slows the growth. Later, the first haloes lack the force between pairs."""

SHARED_KICK_SIGMA = 0.7
"""The same where no step ends there. The two forces then share the next kick, which comes to the
same as a switch one step later, when the rms has grown by about 7%."""

_ONE_LOOP = 61 / 35
"""Short waves with the displacement s along an axis lower P by (61/105) k²s² at one loop. So does a
force that is weaker by three times that share, if s grows linearly."""

_FINEST_SPLIT = 4.0
"""With a shorter reach, in cells, P³M leaves too much of the force between sites to its mesh."""

_LEAST_DISPLACEMENT = 5e-4
"""Over the box's side. Ewald's table of images errs by more than a smaller one pulls."""

_GREATEST_DISPLACEMENT = 7.0
"""Along an axis, over the rms of its length. That is twelve standard deviations."""


class Scheme(NamedTuple):
    """How a mesh turns particles into forces. See `Mesh`."""

    n: int
    order: int
    gradient_order: int
    interlaced: bool
    optimal: bool

    @property
    def is_plain(self) -> bool:
        """Cloud-in-cell on one mesh, which loses power on a lattice and never gains any."""
        return self.order == 2 and not self.interlaced


@dataclass(frozen=True)
class EarlyForce:
    """A mesh that gives the whole force before the scale factor `a_end`."""

    scheme: Scheme
    a_end: float
    """Above 1 if it lasts until today."""
    reach: float | None = None
    """For the sheet: how far (Mpc/h) a particle can get from its site. None is a matched mesh."""
    damping: float = 0.0
    """Its `Mesh.damping` today, which grows as the linear variance does."""
    later_damping: float = 0.0
    """That of the config's own mesh."""

    @property
    def is_sheet(self) -> bool:
        return self.reach is not None


@dataclass(frozen=True)
class Lattice:
    """`per_side`³ particles in a box of side `box_size` (Mpc/h), from `a_initial` on."""

    spectrum: RoughSpectrum
    box_size: float
    per_side: int
    a_initial: float
    switch_sigma: float = SWITCH_SIGMA
    is_gaussian: bool = True
    """Whether its displacements are known to be nearly Gaussian, with the spectrum's rms."""

    @property
    def _band(self) -> tuple[float, float]:
        return 2 * pi / self.box_size, pi * self.per_side / self.box_size

    def sigma(self, a: float) -> float:
        """The linear rms of δ in the modes that it holds."""
        return self.spectrum.sigma(*self._band, a)

    def time_of(self, sigma: float) -> float:
        """The scale factor at which it has this `sigma`; above 1 if that is not before today."""

        def excess(a: float) -> float:
            return self.sigma(a) - sigma

        if excess(1.0) <= 0:
            return 2.0
        return 0.0 if excess(1e-3) >= 0 else float(brentq(excess, 1e-3, 1.0, xtol=1e-12))

    def sheet(self) -> EarlyForce:
        force = self.matched(Scheme(2 * self.per_side, 4, 6, interlaced=False, optimal=True))
        moved = self.spectrum.displacement(*self._band, min(max(force.a_end, 1e-3), 1))
        return replace(force, reach=_GREATEST_DISPLACEMENT * moved if self.is_gaussian else inf)

    def matched(self, scheme: Scheme) -> EarlyForce:
        """The force of a mesh, less what the waves that the lattice lacks would take from it.

        They would stir the flow, which slows its collapse as a pressure does. A plain mesh loses
        more than that by itself.
        """
        missing = self.spectrum.displacement(self._band[1], inf, 1.0) ** 2 / 3
        damping = 0.0 if scheme.is_plain else _ONE_LOOP * missing * (scheme.n / self.box_size) ** 2
        return EarlyForce(scheme, self.time_of(self.switch_sigma), damping=damping)

    def stand_in(self, scheme: Scheme, split: float | None, has_pairs: bool) -> Scheme | None:
        """The matched mesh that stands in for a force, if that would distort the lattice.

        `split` is the reach of the pairs, in cells; with None they span the box.
        """
        count = self.per_side
        if has_pairs and split:
            is_fine = scheme.order > 2 and scheme.gradient_order > 2 and split >= _FINEST_SPLIT
            return None if is_fine and scheme.n % count == 0 else _free_of_aliases(count)
        if has_pairs:
            moved = self.spectrum.displacement(*self._band, self.a_initial) / self.box_size
            return _free_of_aliases(count) if moved < _LEAST_DISPLACEMENT else None
        n = next(n for n in range(min(scheme.n, count), count + 1) if count % n == 0)
        if scheme.is_plain and scheme.n <= count:
            return None if n == scheme.n else scheme._replace(n=n)
        return _free_of_aliases(n)


def _free_of_aliases(n: int) -> Scheme:
    """Nearly the force of a continuous fluid, wherever the sites lie."""
    return Scheme(n, order=4, gradient_order=6, interlaced=True, optimal=False)
