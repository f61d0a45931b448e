"""The haloes on a run's light cone: when they are searched for, and how the store gains them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, log2, pi
from typing import TYPE_CHECKING, Any

import numpy as np

from dasknu.physics.footprint import Footprint
from dasknu.physics.haloes.abundance import expected_density
from dasknu.physics.lightcone.lightcone_recipe import LightconeRecipe
from dasknu.physics.lightcone.shells import distance, scale_factor_at
from dasknu.physics.time_steps import scale_factor
from dasknu.physics.units import CRITICAL_DENSITY
from dasknu.plan import Plan
from dasknu.products.haloes import measurement as finder
from dasknu.products.haloes.variables import CATALOGUE
from dasknu.products.lightcone.variables import HALOES
from dasknu.store.variables import row_bytes

if TYPE_CHECKING:
    from dasknu.parallel.chunks.runner import Runner
    from dasknu.physics.observation import Observation
    from dasknu.physics.state import Part, State
    from dasknu.store.growing import GrowingTable
    from dasknu.store.writer import Writer

PART, PATH = "lightcone_haloes", "lightcone/haloes"

_LEAST_GAP = 0.025
"""In ln a, between two searches. Steps that are shorter would only add to the cost."""

_FILES, _FILE_BITS = 256, (12, 22)
"""Each column is cut into about so many files, of between these powers of 2 in rows."""


@dataclass(frozen=True)
class ConeHaloes:
    """Its part of the state has the `haloes` of the last search, which was at its scalar `a`. The
    store then had so many `rows`, `per_file` to a file."""

    plan: Plan
    recipe: LightconeRecipe

    def _is_due(self, a: float, last: float | None) -> bool:
        if last is not None:
            return a > last and (a == 1 or log(a / last) >= _LEAST_GAP)
        # The first search must come before the cone's end, and no step is longer than 1.
        clock = self.plan.schedule.clock
        return clock(a) >= clock(scale_factor(self.recipe.shells.max_redshift)) - 1.001

    def is_due(self, state: State) -> bool:
        last = state.parts[PART].scalars["a"] if PART in state.parts else None
        return state.a == state.a_matter and self._is_due(state.a, last)

    @cached_property
    def searches(self) -> int:
        a = self.plan.a_initial
        times = [a] * self._is_due(a, None)
        for stop in map(scale_factor, self.plan.redshifts):
            while a < stop:
                a = self.plan.schedule.step(a, stop).a
                times += [a] * self._is_due(a, times[-1] if times else None)
        return len(times)

    @cached_property
    def expected(self) -> int:
        """The haloes on the cone, to a factor of about 2 if the run resolves them."""
        plan, shells = self.plan, self.recipe.shells
        least, walls = (
            plan.config.haloes.min_particles * plan.particle_mass,
            np.linspace(0, shells.depth, 33),
        )
        times = scale_factor_at(plan.background, (walls[1:] + walls[:-1]) / 2)
        return round(4 * pi / 3 * np.diff(walls**3) @ expected_density(plan.spectrum, least, times))

    @property
    def _batch(self) -> int:
        """The pairs of a halo and a copy of the box that are listed and written together."""
        return max(self.plan.matter.per_side**3 // 64, 2**18)

    @property
    def _per_file(self) -> int:
        return 2 ** int(np.clip(ceil(log2(self.expected / _FILES + 1)), *_FILE_BITS))

    def footprint(self) -> Footprint:
        keys, particles = self.plan.config.haloes, self.plan.matter.per_side**3
        held, row = row_bytes(CATALOGUE) * finder.most_haloes(keys, particles), row_bytes(HALOES)
        writing = 5 * held + row * (2 * min(self._batch, self.expected) + self._per_file)
        scratch = max(finder.finder_footprint(keys, particles, 0).scratch, writing)
        return Footprint(held, scratch=scratch, stored_once=row * self.expected)

    def _table(self, writer: Writer, part: Part | None) -> GrowingTable:
        from dasknu.store.growing import GrowingTable

        kind = "u4" if self.plan.matter.per_side**3 <= 2**32 else "u8"
        variables = HALOES | {"id": HALOES["id"]._replace(dtype=kind)}
        size = (part.scalars["per_file"], part.scalars["rows"]) if part else (self._per_file, 0)
        return GrowingTable(writer.folder, PATH, variables, *size)

    def begun(self, writer: Writer, state: State) -> dict[str, Any]:
        """The nodes of the group, with the haloes that had crossed by this state."""
        from dasknu.store.arrays import group

        plan, table = self.plan, self._table(writer, state.parts.get(PART))
        own = finder.HaloFinder.of(plan, plan.config.haloes, plan.config.spectra.mesh)
        density = CRITICAL_DENSITY * plan.background.Omega_cb
        # The virial density over the mean is greatest today, and so is each least mass.
        attributes = own.attributes(plan.particle_mass, density, finder.critical_ratio(plan, 1.0))
        if plan.neutrinos:
            attributes["neutrino_radius"] = own.neutrino_radius
        return {PATH: group(**attributes)} | table.begun()

    def sweep(self, writer: Writer, state: State) -> None:
        """Once those nodes are published, delete what was written after this state."""
        self._table(writer, state.parts.get(PART)).sweep()

    def search(self, writer: Writer, runner: Runner, seen: Observation) -> dict[str, Part]:
        """Find the haloes now, and write those that have crossed since the last search."""
        from dasknu.parallel.chunks.partitions import migrate
        from dasknu.physics.haloes.catalogue import find_haloes
        from dasknu.physics.haloes.domain import Domain
        from dasknu.physics.lightcone import halo_crossings
        from dasknu.physics.state import HOME, Part

        plan, keys, a = self.plan, self.plan.config.haloes, seen.state.a
        domain = Domain(runner, runner.layout, plan.matter.scheme.n, plan.box_size)
        matter = finder.matter_of(plan, seen, seen.neutrino_contrast)
        found, _ = find_haloes(domain, matter, keys.linking_length, keys.min_particles)
        found = runner.submit({0: migrate(found, domain.n, anywhere=True)})[0]
        table = self._table(writer, part := seen.state.parts.get(PART))
        if part:
            earlier, later = (
                halo_crossings.Search(each, float(distance(plan.background, each)) / plan.box_size)
                for each in (part.scalars["a"], a)
            )
            old, count = part.fields["haloes"], matter.cold.total
            paths = halo_crossings.paths(domain, old, found, earlier, later, count)
            batches = halo_crossings.batches(
                domain, paths, self.recipe, earlier, later, self._batch
            )
            for rows in batches:
                table = table.extended(runner, rows)
            writer.publish(table.nodes())
        scalars = {HOME: domain.n, "a": a, "rows": table.rows, "per_file": table.per_file}
        return {PART: Part({"haloes": found}, scalars)}
