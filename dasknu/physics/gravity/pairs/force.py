"""What all forces between pairs share: their sums on chunks, and the balance of that work."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import dask.dataframe as dd
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.lending import Cost, Loan, Points, Region, balanced, inside, regions_of
from dasknu.parallel.chunks.partitions import frame_of, migrate
from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.physics.gravity.mesh import Mesh
from dasknu.physics.gravity.pairs import ewald, kicks
from dasknu.physics.gravity.pairs.cost import PER_PARTICLE
from dasknu.physics.gravity.pairs.law import Law, cloud
from dasknu.physics.gravity.pairs.softening import Softening
from dasknu.physics.gravity.pairs.summation import summed
from dasknu.physics.gravity.short_range import ShortRange
from dasknu.physics.state import REPORT, Part
from dasknu.physics.universe.background import H0

LABEL = "pairs"


class Pass(NamedTuple):
    """One chunk's report of one sum."""

    kind: int
    """Sums of one kind are alike, and share their regions."""
    cost: Cost
    """In pairs."""


class PairReport(NamedTuple):
    """One chunk's report of one step."""

    extremes: kicks.Extremes
    passes: tuple[Pass, ...]


@dataclass(frozen=True)
class PairForce(ShortRange):
    """Its subclasses say when the sums are taken.

    Its scalars are `a_pairs`, `pair_share`, the `strongest` force, the `densest` sum of pulls, the
    `regions` for each kind of sum, and what the step log shows.
    """

    mesh: Mesh
    count: int
    """Of the particles."""
    softening: Softening
    """In Mpc/h."""
    radius: float | None
    """Mpc/h. Beyond it the mesh gives the whole force; None leaves it none."""
    accuracy: float = 1.0

    is_mesh_alone: ClassVar[bool] = False

    def left_to_mesh(self, potential: Modes, more: Table | None = None) -> Modes:
        own = potential * (partial(cloud, self.radius) if self.radius else 0.0)
        return own + potential * more if more else own

    def mesh_drift(self, a: float, a_next: float) -> float:
        return 0.0

    @property
    def law(self) -> Law:
        """The whole force. A reach of 1 stands for all pairs and their images."""
        radius = self.radius / self.mesh.box_size if self.radius else 1.0
        return Law(radius, self.softening.over(self.mesh.box_size), radius)

    def _gradient(self, a: float) -> float:
        """−∇ψ, in h/Mpc, for a pair force of 1."""
        mass = 1.5 * H0**2 * self.integrator.background.Omega_cb / (4 * np.pi * self.count)
        return mass * self.mesh.box_size / a

    def _kick(self, a0: float, a1: float, a: float) -> float:
        """The change of the momenta from `a0` to `a1`, for a pair force of 1 at `a`."""
        return self.integrator.kick(a0, a1, a) * self._gradient(a)

    def _drifts(self, times: Sequence[float]) -> np.ndarray:
        """Between neighbouring `times`, in units of the positions."""
        drifts = np.array([*map(self.integrator.drift, times[:-1], times[1:])])
        if self.radius:
            # Together they make the mesh's own drift, which keeps large scales growing exactly.
            drifts *= self.integrator.drift(times[0], times[-1]) / drifts.sum()
        return drifts * (2**32 / self.mesh.box_size)

    def _loan(self, part: Part, kind: int, law: Law) -> Loan:
        layout, n = self.mesh.layout, self.mesh.n
        known = [each for each in part.scalars.get("regions", ())[: kind + 1] if each]
        is_usable = known and len(known[-1]) == layout.count
        # As far as a migration allows, but for chunks so wide that no particle comes near that.
        width = n // max(layout.px, layout.py) / n
        strayed = min(width, max(width / 2, 4 * self.law.reach))
        regions = known[-1] if is_usable else regions_of(layout, n)
        return Loan(layout, n, regions, law.reach, strayed)

    def _forces(self, loan: Loan, points: Blocks, kind: int, law: Law) -> tuple[Blocks, Blocks]:
        """Each chunk's `Sums.forces` on its `points`, and its `Pass`."""
        return loan.worked(LABEL, points, _sum, kind, law, loan.layout.count > 1)

    @property
    def _lagging(self) -> Law:
        """The part of the force whose kicks have reached only `a_pairs` between steps."""
        return self.law

    def _kicked_to(self, part: Part, a_kick: float) -> float:
        """Before the pairs' first step, the mesh gave the whole force up to `a_kick`."""
        has_own = "pair_steps" in part.scalars or "pair_share" in part.scalars
        return float(part.scalars["a_pairs"]) if has_own else a_kick

    def taken_over(self, part: Part, a_kick: float, early_share: float) -> Part:
        """With one sum, whose report gives even the first step the sub-steps that it needs."""
        points = map_chunks(
            LABEL, kicks.points, map_chunks(LABEL, kicks.opened, part.fields["particles"])
        )
        forces, done = self._forces(self._loan(part, 0, self._lagging), points, 0, self._lagging)
        report = map_chunks(LABEL, _report, None, map_chunks(LABEL, kicks.greatest, forces), done)
        return part.updated({REPORT: report}, a_pairs=a_kick, pair_share=1 - early_share)

    def _share(self, part: Part) -> float:
        """Of the step's kicks that is the pairs'. Only in their first is it below 1."""
        return float(part.scalars.get("pair_share", 1.0))

    def _counted(self, part: Part, a_pairs: float, count: int) -> Part:
        """After `count` sub-steps, whose own kicks have reached `a_pairs`."""
        if (share := self._share(part)) < 1:
            a_pairs = a_pairs**share * part.scalars["a_kick"] ** (1 - share)
        return part.updated(a_pairs=a_pairs, pair_steps=count, pair_share=1.0)

    def synchronised(self, part: Part, particles: dd.DataFrame, a: float) -> dd.DataFrame:
        law, kick = self._lagging, self._kick(self._kicked_to(part, part.scalars["a_kick"]), a, a)
        if not kick:
            return particles
        chunks = map_chunks(LABEL, kicks.opened, particles)
        loan = self._loan(part, 0, law)
        forces, _ = self._forces(loan, map_chunks(LABEL, kicks.points, chunks), 0, law)
        kicked = map_chunks(LABEL, kicks.kick_drift, chunks, forces, kick)
        return map_chunks(LABEL, frame_of, kicked).frame(particles)

    def _finished(self, part: Part, moved: Blocks, extremes: Blocks, passes: list[Blocks]) -> Part:
        """With the particles in their new chunks, and the report."""
        particles = map_chunks(LABEL, frame_of, moved).frame(part.fields["particles"])
        particles = migrate(particles, self.mesh.n, consume=True)
        report = map_chunks(LABEL, _report, part.fields[REPORT], extremes, *passes)
        return part.updated({"particles": particles, REPORT: report})

    def digest(self, part: Part, reports: Sequence[PairReport]) -> Part:
        passes = list(zip(*(each.passes for each in reports), strict=True))
        costs = np.array([[each.cost.total for each in chunks] for chunks in passes])
        latest = {chunks[0].kind: [each.cost for each in chunks] for chunks in passes}
        regions = [
            balanced(latest[kind], self.mesh.layout) if kind in latest else None
            for kind in range(max(latest) + 1)
        ]
        return part.updated(
            strongest=max(each.extremes.strongest for each in reports),
            densest=max(each.extremes.densest for each in reports),
            regions=regions,
            pairs=float(costs.sum()),
            # The chunks wait for each other after every sum.
            imbalance=float(costs.max(axis=1).sum() / costs.mean(axis=1).sum()),
        )


def _report(checked: None, extremes: kicks.Extremes, *passes: Pass) -> PairReport:
    """It takes the report that it replaces only so that the particles are `checked` first."""
    return PairReport(extremes, passes)


def _sum(
    points: Points, region: Region, kind: int, law: Law, is_shared: bool
) -> tuple[np.ndarray, Pass]:
    if law.reach < 1:
        forces, pairs, targets, places = summed(points[:3], region, law, *points[3:])
    else:
        rows = np.flatnonzero(inside(points, region))
        forces, places = ewald.direct(points, rows, law.softening), np.array(points)[:2, rows]
        pairs, targets = np.full(len(rows), len(points[0])), np.ones(len(rows), np.uint8)
    if is_shared:
        return forces, Pass(kind, Cost.of(pairs + PER_PARTICLE * targets.astype(np.int64), places))
    total = float(pairs.sum() + PER_PARTICLE * len(forces))
    return forces, Pass(kind, Cost(total, places[:, :0].copy()))
