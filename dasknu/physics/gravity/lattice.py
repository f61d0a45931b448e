"""The force while the particles still form a lattice.

A lattice's density has spikes at its own frequencies that are far higher than any early
perturbation. A mesh that resolves them, or that folds them onto long waves, pulls on them as if
they were structure, and small errors of the force add up over the sites and the e-folds of growth.
So until the lattice has melted, the force comes from a mesh that is matched to it.
"""

from math import pi
from typing import NamedTuple

from scipy.optimize import brentq

from dasknu.physics.linear.rough_spectrum import RoughSpectrum

ORDERS = {"cic": 2, "tsc": 3, "pcs": 4}
"""The points that each spline spans."""

MELTED = 1.0
"""The linear rms of δ, up to the particles' Nyquist frequency, at which the spikes are gone."""

STIRRING = 0.06
"""The shorter waves that a lattice lacks would stir the flow, and slow its collapse as a pressure
does. The matched force is weakened by exp(−this × rms² × (k × spacing)²) in their stead."""

OVERSHOOT = 0.015
"""The damping of an optimal influence function on a mesh that is coarser than the particles. It
undoes the window right up to its Nyquist frequency, where it would add power."""

LEAST_DISPLACEMENT = 5e-4
"""Over the box's side. Ewald's table of images errs by more than a smaller one pulls."""

_FINEST_SPLIT = 4.0
"""With a shorter reach, in cells, P³M leaves too much of the force between sites to its mesh."""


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


def lattice_scheme(scheme: Scheme, per_side: int, split: float | None = None) -> Scheme | None:
    """What stands in for `scheme` on a lattice of `per_side`³ particles, if anything must.

    `split` is the reach of P³M's pairs, in cells. They too wait until the lattice has melted.
    """
    if split:
        is_fine = scheme.order > 2 and scheme.gradient_order > 2 and split >= _FINEST_SPLIT
        is_matched = scheme.n % per_side == 0
        return None if is_fine and is_matched else free_of_aliases(per_side)
    n = next(n for n in range(min(scheme.n, per_side), per_side + 1) if per_side % n == 0)
    if scheme.is_plain and scheme.n <= per_side:
        return None if n == scheme.n else scheme._replace(n=n)
    return free_of_aliases(n)


def free_of_aliases(n: int) -> Scheme:
    """Nearly the force of a continuous fluid, wherever the sites lie."""
    return Scheme(n, order=4, gradient_order=6, interlaced=True, optimal=False)


def strain(spectrum: RoughSpectrum, box_size: float, per_side: int, a: float) -> float:
    """The linear rms of δ in the modes that the lattice holds. `box_size` is in Mpc/h."""
    return spectrum.rms(2 * pi / box_size, pi * per_side / box_size, a)


def melting_time(spectrum: RoughSpectrum, box_size: float, per_side: int) -> float:
    """The scale factor at which the lattice has melted; above 1 if it lasts until today."""

    def excess(a: float) -> float:
        return strain(spectrum, box_size, per_side, a) - MELTED

    if excess(1.0) <= 0:
        return 2.0
    return 0.0 if excess(1e-3) >= 0 else float(brentq(excess, 1e-3, 1.0, xtol=1e-12))
