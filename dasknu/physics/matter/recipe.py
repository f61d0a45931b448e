"""How cold matter is to be followed, known before anything runs."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint, particle_bytes
from dasknu.physics.gravity.lattice import OVERSHOOT, STIRRING, Scheme
from dasknu.physics.time_steps import Integrator

if TYPE_CHECKING:
    from dasknu.physics.matter.component import ColdMatter


@dataclass(frozen=True)
class Pairs:
    split: float | None
    """Their reach, in cells. None is the whole box."""
    softening: float
    """Mpc/h."""
    is_spline: bool


@dataclass(frozen=True)
class MatterRecipe:
    box_size: float
    """Mpc/h."""
    per_side: int
    """Of the particles."""
    scheme: Scheme
    pairs: Pairs | None
    integrator: Integrator
    accuracy: float
    lpt_order: int | None
    """None for particles from a file."""
    matched: Scheme | None
    """What should give the force while the particles form a lattice, if not `scheme`."""
    a_melted: float
    """Until when `matched` gives the force; 0 if it never does."""
    is_centred: bool
    """Whether a cloud-in-cell mesh is shifted off the lattice's sites."""
    strain: float
    """The linear rms of δ today, in the modes that the lattice holds."""

    def footprint(self, layout: Layout) -> Footprint:
        particles = self.per_side**3

        def on_mesh(scheme: Scheme) -> int:
            # The density's modes, the potential and the force.
            return (20 + 16 * scheme.interlaced) * scheme.n**3

        # Making the particles takes as much again as they do, and so does a migration.
        scratch = max(on_mesh(self.scheme), (28 + 12 * (layout.count > 1)) * particles)
        if self.a_melted and self.matched:
            scratch = max(scratch, on_mesh(self.matched))
        if self.pairs:
            # The particles before and after a sub-step, the cell lists and the forces.
            scratch = max(scratch, 72 * particles + 4 * self.scheme.n**3)
        return Footprint(held=particle_bytes(particles), scratch=scratch)

    def build(self, layout: Layout) -> "ColdMatter":
        from dasknu.physics.gravity.mesh import Mesh
        from dasknu.physics.gravity.pairs.force import PairForce
        from dasknu.physics.gravity.pairs.softening import Softening
        from dasknu.physics.matter.component import ColdMatter

        mesh = Mesh(box_size=self.box_size, layout=layout, **self.scheme._asdict())
        matter = ColdMatter(self.per_side, mesh, self.integrator, self.lpt_order or 2)
        if pairs := self.pairs:
            radius = pairs.split * mesh.cell if pairs.split else None
            softening, count = Softening(pairs.softening, pairs.is_spline), self.per_side**3
            force = PairForce(mesh, count, softening, radius, self.integrator, self.accuracy)
            matter = replace(matter, pairs=force)
        if self.a_melted and self.matched:
            stirring = STIRRING * (self.strain * self.matched.n / self.per_side) ** 2
            damping = 0.0 if self.matched.is_plain else stirring
            matched = replace(mesh, **self.matched._asdict(), damping=damping, home=mesh.n)
            matter = replace(matter, lattice_mesh=matched, a_melted=self.a_melted)
            if self.scheme.optimal and damping and not self.pairs and mesh.n < self.per_side:
                matter = replace(matter, mesh=replace(mesh, damping=OVERSHOOT))
        return matter.on_lattice([mesh.cell / 2] * 3) if self.is_centred else matter
