"""How cold matter is to be followed, known before anything runs."""

from dataclasses import dataclass, replace
from math import inf, pi
from typing import TYPE_CHECKING

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint, particle_bytes
from dasknu.physics.gravity.lattice import EarlyForce, Lattice, Scheme
from dasknu.physics.gravity.pairs.pair_recipe import MeshAlone
from dasknu.physics.time_steps import Integrator

if TYPE_CHECKING:
    from dasknu.physics.matter.component import ColdMatter

_SHEET_WORK = 4.0
"""Of making and depositing the sheet's points, for each particle."""

_SPLINE_WORK = 1.5
"""The power of a spline's order as which the work of a particle grows. Both serve only forecasts
of the work, which `scripts/validation/running/time_left.py` checks."""


@dataclass(frozen=True)
class MatterRecipe:
    lattice: Lattice
    scheme: Scheme
    short_range: MeshAlone
    integrator: Integrator
    accuracy: float
    lpt_order: int | None
    """None for particles from a file."""
    early: EarlyForce | None
    """What gives the force instead while the particles form a lattice."""
    is_centred: bool
    """Whether a cloud-in-cell mesh is shifted off the lattice's sites."""
    origin: tuple[float, ...] | None = None
    """For the sheet of a file: one of its lattice's sites, in Mpc/h."""

    @property
    def box_size(self) -> float:
        """Mpc/h."""
        return self.lattice.box_size

    @property
    def per_side(self) -> int:
        """Of the particles."""
        return self.lattice.per_side

    @property
    def a_switch(self) -> float:
        """When the early force ends; 0 if there is none."""
        return self.early.a_end if self.early else 0.0

    @property
    def k_pull(self) -> float:
        """The k (h/Mpc) up to which matter pulls at all times, also in the linear limit."""
        early = self.per_side if self.has_sheet else (self.early or self).scheme.n
        return pi * min(self.scheme.n, early) / self.box_size

    @property
    def resolved(self) -> float:
        """The side of the mesh whose cells are as small as the force is sharp."""
        return inf if self.short_range.resolves_particles else self.scheme.n

    @property
    def has_sheet(self) -> bool:
        return bool(self.early and self.early.is_sheet)

    @property
    def stand_in(self) -> Scheme | None:
        """The matched mesh, if `scheme` and `short_range` would distort a lattice."""
        force = self.short_range
        return self.lattice.stand_in(self.scheme, force.split, force.resolves_particles)

    def with_early(self, early: EarlyForce | None) -> "MatterRecipe":
        """With this early force, unless that would end before the run begins."""
        is_used = early and early.a_end > self.lattice.a_initial
        return replace(self, early=early if is_used else None)

    def with_sheet(self) -> "MatterRecipe":
        """With the sheet, if the force is finer than the particles; else as `without_sheet`."""
        if self.resolved > self.per_side:
            return self.with_early(self.lattice.sheet())
        return self.without_sheet()

    def without_sheet(self) -> "MatterRecipe":
        """With a matched mesh, if the force needs one."""
        matched = self.stand_in
        return self.with_early(matched and self.lattice.matched(matched))

    def points(self, a: float) -> float:
        """The work of a step from `a`, in particles or cells of the default mesh."""
        scheme = self.early.scheme if self.early and a < self.a_switch else self.scheme
        meshes, spline = 1 + scheme.interlaced, (scheme.order / 2) ** _SPLINE_WORK
        sheet = _SHEET_WORK * (self.has_sheet and a < self.a_switch)
        return meshes * (scheme.n**3 + spline * self.per_side**3) + sheet * self.per_side**3

    def footprint(self, layout: Layout) -> Footprint:
        particles = self.per_side**3

        def on_mesh(scheme: Scheme) -> int:
            # The density's modes, the potential and the force.
            return (20 + 16 * scheme.interlaced) * scheme.n**3

        # Making the particles takes 16 bytes more than they do, and a migration a whole copy.
        scratch: float = max(on_mesh(self.scheme), (16 + 24 * (layout.count > 1)) * particles)
        if self.lpt_order == 3:
            # Twelve tides, and the modes of the sources and of their sums.
            scratch = max(scratch, 72 * particles)
        if self.early:
            scratch = max(scratch, on_mesh(self.early.scheme))
        scratch = max(scratch, self.short_range.scratch(layout) * particles + 4 * self.scheme.n**3)
        return Footprint(held=particle_bytes(particles), scratch=scratch)

    def build(self, layout: Layout) -> "ColdMatter":
        from dasknu.physics.gravity.mesh import Mesh
        from dasknu.physics.gravity.sheet import Sheet
        from dasknu.physics.matter.component import ColdMatter

        mesh = Mesh(box_size=self.box_size, layout=layout, **self.scheme._asdict())
        force = self.short_range.build(self.integrator, mesh, self.per_side**3)
        matter = ColdMatter(self.per_side, mesh, force, self.lpt_order or 2)
        own = (mesh.cell / 2,) * 3
        if early := self.early:
            first = replace(mesh, **early.scheme._asdict(), damping=early.damping, home=mesh.n)
            later = replace(mesh, damping=early.later_damping)
            matter = replace(matter, mesh=later, early_mesh=first, a_switch=early.a_end)
            if early.reach is not None:
                sheet = Sheet(self.per_side, first, self.origin or own, early.reach)
                matter = replace(matter, sheet=sheet)
        return matter.on_lattice(own) if self.is_centred else matter
