"""What the short-range force states about itself before anything runs.

Its constants are empirical, and serve only to forecast the work, so they change no result.
`python -m scripts.validation.running.time_left pairs` sets the forecast against real runs.
"""

from dataclasses import dataclass
from math import sqrt
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.gravity.lattice import Lattice
from dasknu.physics.gravity.pairs.cost import PER_PARTICLE
from dasknu.physics.time_steps import Integrator, whole_steps

if TYPE_CHECKING:
    from dasknu.physics.gravity.mesh import Mesh
    from dasknu.physics.gravity.short_range import ShortRange

_NEIGHBOURS = 22.0
"""The pairs evaluated for a particle of a lattice, over the particles in a cube of their reach."""

_ALL_LEVELS = 1.4
"""The pairs of a step with individual sub-steps, over those of one sum of the whole force."""

_SUMS = 6.0
"""What a particle's part in all the sums of such a step costs besides, over `PER_PARTICLE`."""

_HALO_PULL = 1.5e-4
"""h/Mpc. Once haloes exist, sub-steps last about sqrt(softening / (this × a)) at any resolution."""

_COLLAPSE_SIGMA = 0.5
"""The linear rms of δ on the particles' lattice when the first haloes form."""

_INDIVIDUAL_STEPS = 3
"""The fastest particles' individual sub-steps, for each shared one beyond the first."""

_CLUSTERED_WAVES = 2
"""The k × reach up to which the variance of δ adds to a particle's neighbours."""

_OWN_BYTES, _BORROWED_BYTES = 72, 100
"""For each particle: the rungs, the points, their groups and the forces; and the same for what a
chunk borrows, which may be twice its own."""


class PairWork(NamedTuple):
    """Of one step of gravity."""

    steps: int = 0
    """Its sub-steps."""
    pairs: float = 0.0
    """Their whole cost, in pairs."""


@dataclass(frozen=True)
class MeshAlone:
    """The interface, and the recipe of `pm`."""

    split: float | None = None
    """The reach of the pairs, in cells. None is no reach at all, or for `Pairs` the whole box."""
    softening: float = 0.0
    """Mpc/h."""
    is_spline: bool = True

    resolves_particles: ClassVar[bool] = False

    def scratch(self, layout: Layout) -> float:
        """Bytes for each particle."""
        return 0

    def expected(self, lattice: Lattice, n: int, a: float, span: float) -> PairWork:
        """The work of a step of `span` (Mpc/h) from `a`, on an n³ mesh."""
        return PairWork()

    def build(self, integrator: Integrator, mesh: "Mesh", count: int) -> "ShortRange":
        from dasknu.physics.gravity.short_range import ShortRange

        return ShortRange(integrator)


@dataclass(frozen=True)
class Pairs(MeshAlone):
    is_individual: bool = False
    accuracy: float = 1.0

    resolves_particles: ClassVar[bool] = True

    def scratch(self, layout: Layout) -> float:
        return _OWN_BYTES + _BORROWED_BYTES * (layout.count > 1)

    def expected(self, lattice: Lattice, n: int, a: float, span: float) -> PairWork:
        count, lowest = lattice.per_side**3, 2 * np.pi / lattice.box_size
        sigma = lattice.spectrum.sigma
        formed = min(sigma(lowest, lowest * lattice.per_side / 2, a) / _COLLAPSE_SIGMA, 1) ** 2
        steps = whole_steps(self.accuracy * formed * sqrt(_HALO_PULL * a / self.softening) * span)
        if not self.split:
            return PairWork(steps, steps * count**2)
        reach = self.split / n
        # Neighbours outnumber a lattice's by the variance of δ over the pairs' reach.
        excess = sigma(lowest, max(_CLUSTERED_WAVES / (reach * lattice.box_size), lowest), a) ** 2
        pairs = _NEIGHBOURS * reach**3 * count * (1 + excess)
        if self.is_individual:
            fastest = 1 + _INDIVIDUAL_STEPS * (steps - 1)
            return PairWork(fastest, count * (_ALL_LEVELS * pairs + _SUMS * PER_PARTICLE))
        return PairWork(steps, steps * count * (pairs + PER_PARTICLE))

    def build(self, integrator: Integrator, mesh: "Mesh", count: int) -> "ShortRange":
        from dasknu.physics.gravity.pairs.individual_steps import IndividualSteps
        from dasknu.physics.gravity.pairs.shared_steps import SharedSteps
        from dasknu.physics.gravity.pairs.softening import Softening

        kind = IndividualSteps if self.is_individual else SharedSteps
        radius, softening = (
            self.split and self.split * mesh.cell,
            Softening(self.softening, self.is_spline),
        )
        return kind(integrator, mesh, count, softening, radius, self.accuracy)
