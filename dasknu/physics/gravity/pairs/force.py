"""The pair force on chunks, and the sub-steps that it takes inside a step of the mesh."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import sqrt
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Box
from dasknu.parallel.chunks.partitions import columns_of, frame_of, ghost_positions, migrate
from dasknu.parallel.fourier.modes import Modes
from dasknu.parallel.kernels import threads
from dasknu.physics.gravity import motion
from dasknu.physics.gravity.mesh import Mesh
from dasknu.physics.gravity.motion import MOMENTUM, POSITION
from dasknu.physics.gravity.pairs import cell_list, ewald
from dasknu.physics.gravity.pairs.softening import Softening
from dasknu.physics.state import REPORT, Part
from dasknu.physics.time_steps import Integrator, midpoint, whole_steps
from dasknu.physics.universe.background import H0

LABEL = "pairs"

_PLUMMER_FALL, _SPLINE_FALL = 0.2, 0.28
"""In a sub-step, the most strongly pulled particle falls this share of the softening from rest.

The spline pulls harder at the same length. With a tenth of its radius both take as many sub-steps.
"""


class Tally(NamedTuple):
    """Of one chunk's last sub-step."""

    squares: float
    """Σ p²."""
    strongest: float
    """The greatest pair force, in the units of `pairs`."""
    pairs: int


@dataclass(frozen=True)
class PairForce:
    mesh: Mesh
    count: int
    """Of the particles."""
    softening: Softening
    """In Mpc/h."""
    radius: float | None
    """Mpc/h. Beyond it the mesh gives the whole force; None leaves it none."""
    integrator: Integrator
    accuracy: float = 1.0

    def left_to_mesh(self, potential: Modes) -> Modes:
        """The part of the particles' own potential that the pairs do not give."""
        return potential * (partial(cell_list.cloud, self.radius) if self.radius else 0.0)

    def _gradient(self, a: float) -> float:
        """−∇ψ, in h/Mpc, for a pair force of 1."""
        mass = 1.5 * H0**2 * self.integrator.background.Omega_cb / (4 * np.pi * self.count)
        return mass * self.mesh.box_size / a

    def forces(self, particles: dd.DataFrame) -> Blocks:
        """For each chunk, its particles' (N, 3) forces and the number of pairs evaluated."""
        n, size = self.mesh.n, self.mesh.box_size
        radius = self.radius / size if self.radius else None
        ghosts = ghost_positions(particles, n, radius or 1.0)
        boxes = PerChunk(self.mesh.layout.real(n))
        return map_chunks(
            LABEL, _forces, particles, ghosts, boxes, radius, self.softening.over(size)
        )

    def kick_drift(self, particles: dd.DataFrame, a: float, kick: float, drift: float) -> Any:
        """As `matter.kick_drift`, at scale factor `a`, with each chunk's `Tally`."""
        factors = kick * self._gradient(a), drift / self.mesh.box_size
        moved = map_chunks(LABEL, _kick_drift, particles, self.forces(particles), *factors)
        frame = moved.item(0).frame(particles)
        return (migrate(frame, self.mesh.n) if drift else frame), moved.item(1)

    def advance(self, part: Part, a: float, a_next: float) -> Part:
        """Drift over a step of the mesh, with the pairs' kicks on the way."""
        background, integrator = self.integrator.background, self.integrator
        pull = part.scalars.get("strongest", 0.0) * self._gradient(a)
        span = background.tau(a_next) - background.tau(a)
        fall = (_SPLINE_FALL if self.softening.is_spline else _PLUMMER_FALL) * self.softening.length
        count = whole_steps(self.accuracy * span * sqrt(pull / (2 * fall)))
        steps = list(pairwise([a, *np.geomspace(a, a_next, count + 1)[1:-1].tolist(), a_next]))
        drifts = np.array([integrator.drift(*step) for step in steps])
        if self.radius:
            # Together they make the mesh's own drift, which keeps large scales growing exactly.
            drifts *= integrator.drift(a, a_next) / drifts.sum()
        particles, a_kick = part.fields["particles"], part.scalars.get("a_pairs", a)
        for (a0, a1), drift in zip(steps, drifts.tolist(), strict=True):
            kick = integrator.kick(a_kick, midpoint(a0, a1), a0)
            particles, tally = self.kick_drift(particles, a0, kick, drift)
            a_kick = midpoint(a0, a1)
        return part.updated(
            {"particles": particles, REPORT: tally}, a_pairs=a_kick, pair_steps=count
        )

    def waiting(self, part: Part, a_kick: float) -> Part:
        """After a step in which the mesh gave the whole force, up to `a_kick`."""
        tally = map_chunks(motion.LABEL, Tally, part.fields[REPORT], 0.0, 0)
        return part.updated({REPORT: tally}, a_pairs=a_kick)

    def synchronised(self, part: Part, particles: dd.DataFrame, a: float) -> dd.DataFrame:
        """`particles` with the pairs' kicks brought up to `a`."""
        kick = self.integrator.kick(part.scalars.get("a_pairs", a), a, a)
        return self.kick_drift(particles, a, kick, 0.0)[0] if kick else particles


def _forces(
    frame: pd.DataFrame, ghosts: list[Any], box: Box, radius: float | None, softening: Softening
) -> tuple[np.ndarray, int]:
    columns = columns_of(frame)
    positions = [
        np.concatenate([columns[name], *(each[axis] for each in ghosts)])
        for axis, name in enumerate(POSITION)
    ]
    if radius is None:
        return ewald.direct(positions, len(frame), softening)
    return cell_list.short_range(positions, len(frame), box, radius, softening)


def _kick_drift(
    frame: pd.DataFrame, summed: tuple[np.ndarray, int], kick: float, drift: float
) -> tuple[pd.DataFrame, Tally]:
    old, (forces, pairs) = columns_of(frame), summed
    new = old | {name: np.empty_like(old[name]) for name in POSITION + MOMENTUM}

    def block(rows: slice) -> tuple[float, float]:
        squares = 0.0
        for axis, (x, p) in enumerate(zip(POSITION, MOMENTUM, strict=True)):
            momentum = np.add(old[p][rows], np.float32(kick) * forces[rows, axis], out=new[p][rows])
            with np.errstate(invalid="ignore"):  # The tally shows a NaN.
                step = np.rint(np.float32(drift * 2**32) * momentum).astype(np.int32)
            np.add(old[x][rows], step.view(np.uint32), out=new[x][rows])
            squares += float(np.square(momentum).sum(dtype=np.float64))
        return squares, float(np.einsum("pi,pi->p", forces[rows], forces[rows]).max(initial=0))

    squares, strongest = zip(*threads.in_blocks(len(frame), block), strict=True)
    return frame_of(new), Tally(sum(squares), sqrt(max(strongest)), pairs)
