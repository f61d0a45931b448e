"""Cold matter as a component: its particles, the forces on them, and their step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, log
from typing import Any

import dask.dataframe as dd

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.partitions import sort_by_row
from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.physics.gravity import motion, selected
from dasknu.physics.gravity.mesh import Mesh
from dasknu.physics.gravity.sheet import Sheet
from dasknu.physics.gravity.short_range import ShortRange
from dasknu.physics.matter import lpt, sites
from dasknu.physics.state import HOME, REPORT, Part, Setting
from dasknu.physics.time_steps import Integrator, midpoint

_SORT_EVERY = 12
"""Steps between sorts of the particles into the mesh's order."""


@dataclass(frozen=True)
class ColdMatter:
    per_side: int
    """Of the particles."""
    mesh: Mesh
    short_range: ShortRange
    lpt_order: int = 2
    source: Callable[[], dd.DataFrame] | None = None
    """Gives the first particles, in place of perturbation theory."""
    early_mesh: Mesh | None = None
    """Gives the whole force, in place of `mesh` and `short_range`, before `a_switch`.

    Its damping is today's, and grows as the linear variance does.
    """
    sheet: Sheet | None = None
    """Gives that mesh its density, in place of the particles alone."""
    a_switch: float = 0.0

    @property
    def integrator(self) -> Integrator:
        return self.short_range.integrator

    def initial(self, setting: Setting) -> Part:
        if self.source:
            particles = self.source()
        else:
            particles = lpt.lagrangian(setting, self.per_side, self.mesh, self.lpt_order)
        return Part({"particles": particles}, {"a_kick": setting.a_initial, HOME: self.mesh.n})

    def on_lattice(self, site: Sequence[float]) -> "ColdMatter":
        """With cloud-in-cell meshes moved to suit a lattice that has a site here (Mpc/h)."""

        def centred(mesh: Mesh) -> Mesh:
            is_kinked = mesh.order == 2 and not mesh.interlaced and self.per_side % mesh.n == 0
            return mesh.centred_on(site, self.per_side) if is_kinked else mesh

        if not self.short_range.is_mesh_alone:
            return self
        matched = self.early_mesh and centred(self.early_mesh)
        return replace(self, mesh=centred(self.mesh), early_mesh=matched)

    def _mesh_at(self, a: float) -> Mesh:
        if not self.early_mesh or a >= self.a_switch:
            return self.mesh
        mesh, growth = self.early_mesh, self.integrator.background.growth(a)
        return replace(mesh, damping=mesh.damping * growth**2)

    def short_range_at(self, a: float) -> ShortRange:
        return self.short_range if a >= self.a_switch else ShortRange(self.integrator)

    def contrast(self, part: Part, a: float) -> Modes:
        """The density contrast that is the source of gravity."""
        if self.sheet and a < self.a_switch:
            return self.sheet.contrast(part.fields["particles"])
        return self._mesh_at(a).contrast(part.fields["particles"], self.per_side**3)

    def measured(self, part: Part, n: int) -> Modes:
        """The density contrast on an n³ grid, with next to no aliases."""
        return self.mesh.for_spectra(n).contrast(part.fields["particles"], self.per_side**3)

    def left_to_mesh(self, potential: Modes, a: float, more: Table | None = None) -> Modes:
        """What the particles feel through the mesh of their own potential, times 1 + `more`."""
        return self.short_range_at(a).left_to_mesh(potential, more)

    def _kick_drift(
        self, part: Part, potential: Modes, a: float, a_kick: float, drift: float, consume: bool
    ) -> Any:
        kick = self.integrator.kick(part.scalars["a_kick"], a_kick, a)
        return motion.kick_drift(
            part.fields["particles"], self._mesh_at(a), potential, kick, drift, consume=consume
        )

    @property
    def early(self) -> "ColdMatter":
        """With the early force at all times."""
        return replace(self, a_switch=inf)

    def end_of_early_kick(self, part: Part, a: float, a_next: float) -> float | None:
        """Up to where the early force gives the kick of the next step, if the last one passed
        `a_switch`. It has the same share of this kick as it had of that step, so the results are
        continuous in `a_switch`."""
        if (share := part.scalars.get("early_share")) is None:
            return None
        return float(part.scalars["a_kick"] ** (1 - share) * midpoint(a, a_next) ** share)

    def handed_over(self, part: Part, potential: Modes, a: float, a_kick: float) -> Part:
        """After that kick by the early force's `potential`. It consumes `part`."""
        particles, _ = self.early._kick_drift(part, potential, a, a_kick, 0.0, consume=True)
        scalars = {**part.scalars, "a_kick": a_kick}
        share = scalars.pop("early_share")
        kicked = Part({"particles": sites.unnumbered(particles)}, scalars)
        return self.short_range.taken_over(kicked, part.scalars["a_kick"], share)

    def advance(self, part: Part, potential: Modes, a: float, a_next: float, step: int) -> Part:
        """Kick the momenta to the step's middle, then drift to its end. It consumes `part`."""
        middle, short_range = midpoint(a, a_next), self.short_range_at(a)
        drift, a_kick = short_range.mesh_drift(a, a_next), part.scalars["a_kick"]
        particles, squares = self._kick_drift(part, potential, a, middle, drift, consume=True)
        if a_next == self.a_switch:
            particles = sites.unnumbered(particles)
        elif a < self.a_switch < a_next:
            part = part.updated(early_share=log(self.a_switch / a) / log(a_next / a))
        checked = map_chunks(motion.LABEL, _check, squares, a_next)
        part = part.updated({"particles": particles, REPORT: checked}, a_kick=middle)
        part = short_range.advance(part, a_kick, a, a_next)
        if step % _SORT_EVERY == _SORT_EVERY - 1:
            part = part.updated(
                {"particles": sort_by_row(part.fields["particles"], self.mesh.n, consume=True)}
            )
        return part

    def synchronised(self, part: Part, potential: Modes, a: float) -> dd.DataFrame:
        """The particles with their momenta brought up to `a`."""
        particles, _ = self._kick_drift(part, potential, a, a, 0.0, consume=False)
        return self.short_range_at(a).synchronised(part, particles, a)

    def synchronised_rows(self, part: Part, potential: Modes, a: float, rows: Blocks) -> Blocks:
        """For each chunk, the columns px, py and pz that `synchronised` has in these `rows`."""
        particles, short_range = part.fields["particles"], self.short_range_at(a)
        kick, mesh = self.integrator.kick(part.scalars["a_kick"], a, a), self._mesh_at(a)
        momenta = selected.kicked_momenta(particles, rows, mesh, potential, kick)
        if short_range.is_mesh_alone:
            return momenta
        at_rest = map_chunks(motion.LABEL, selected.at_rest, particles).frame(particles)
        kicks = short_range.synchronised(part, at_rest, a)
        return map_chunks(motion.LABEL, selected.plus_momenta_of, momenta, kicks, rows)

    def digest(self, part: Part, reports: list[Any]) -> Part:
        return self.short_range.digest(part, reports)


def _check(squares: float, a: float) -> None:
    """Of a chunk's Σ p² in the step to `a`."""
    if not isfinite(squares):
        raise RunError(f"a NaN or an infinity appeared in the particles at z = {1 / a - 1:.4g}")
