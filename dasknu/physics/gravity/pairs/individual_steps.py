"""The force between pairs in individual time steps, split by distance.

Its outer part changes slowly, and kicks along with the mesh. That sum also gives each particle's
dynamical time, and so its rung. The rest is cut into levels, each with half the reach of the one
before and twice the sub-steps. A pair takes the levels up to the lower of its particles' rungs, and
the last of those takes all that is left of its force. So both particles always get opposite kicks.

Each level kicks in the middle of its sub-steps, and owes nothing at the end of a step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.physics.gravity.pairs import kicks
from dasknu.physics.gravity.pairs.force import LABEL, PairForce
from dasknu.physics.gravity.pairs.law import Law
from dasknu.physics.gravity.pairs.pulls import Terms
from dasknu.physics.state import Part
from dasknu.physics.time_steps import whole_steps

_INNER = 0.25
"""The reach of the first level, over that of the whole force."""

_OUTER_ANGLE = 0.5
"""The longest step of the outer part, times the frequency of an orbit at that reach under its
strongest force. Longer steps resonate with the orbits in the cores of clusters, and heat them."""

_ANGLE = 0.2
"""The longest sub-step, times the frequency √(Σ Gm/r³) that a particle's neighbours give it."""

_CROWDED = 3
"""Long steps harm a halo through the noise of its close encounters, so a rich one bears longer
ones. Beyond the central pull of one neighbour, the square of the steps' rate grows as this root of
Σ Gm/r³.
"""

_RUNGS = 16
"""More than any halo needs."""


@dataclass(frozen=True)
class IndividualSteps(PairForce):
    def part(self, level: int) -> Law:
        """Of the force, between particles whose rungs go beyond it. Level −1 is the outer part."""
        inner, outer = _INNER / 2 ** (level + 1), _INNER / 2**level if level >= 0 else 1.0
        return self.law._replace(is_refined=False).between(inner, outer)

    def _limits(self, part: Part, a: float, a_next: float) -> np.ndarray:
        """The greatest sum of pulls of each rung but the last step's highest, which has none."""
        tau, law = self.integrator.background.tau, self.law
        alone = law.pull(0) / law.radius**3
        angle = float(tau(a_next) - tau(a)) * sqrt(alone * self._gradient(a) / self.mesh.box_size)
        allowed = (_ANGLE / self.accuracy / angle * 2.0 ** np.arange(_RUNGS)) ** 2
        limits = alone * np.maximum(allowed, allowed**_CROWDED)
        return np.asarray(limits[limits < part.scalars.get("densest", 0.0)])

    def _count(self, part: Part, a: float, a_next: float) -> int:
        """Of the outer part's steps in one of the mesh."""
        tau, inner = self.integrator.background.tau, _INNER * self.law.radius * self.mesh.box_size
        frequency = sqrt(part.scalars.get("strongest", 0.0) * self._gradient(a) / inner)
        angle = self.accuracy * frequency * float(tau(a_next) - tau(a))
        return whole_steps(angle / _OUTER_ANGLE)

    def advance(self, part: Part, a_kick: float, a: float, a_next: float) -> Part:
        count = self._count(part, a, a_next)
        limits = self._limits(part, a, a * (a_next / a) ** (1 / count))
        # Among haloes, even a lone particle crosses the first level's reach within a step.
        clock = Clock(lowest=int(len(limits) > 1), top=len(limits))
        times = np.geomspace(a, a_next, count * clock.ticks + 1).tolist()
        reached = np.cumsum([0, *self._drifts(times)])
        laws = [self.part(level) for level in range(-1, clock.top - clock.lowest + 1)]
        loans = [self._loan(part, kind, law) for kind, law in enumerate(laws)]
        chunks, passes = map_chunks(LABEL, kicks.opened, part.fields["particles"]), []
        a_kick = self._kicked_to(part, a_kick)

        def kick_drift(forces: Blocks, since: float, now: int, half: int, rung: int) -> Blocks:
            kick, tick = self._kick(since, times[now + half], times[now]), now % clock.ticks
            kick *= self._share(part)
            drifts = reached[now - tick + clock.next_kicks(tick)] - reached[now]
            return map_chunks(LABEL, kicks.kick_drift, chunks, forces, kick, drifts, rungs, rung)

        for start in range(0, count * clock.ticks, clock.ticks):
            points = map_chunks(LABEL, kicks.points, chunks)
            outer, done = self._forces(loans[0], points, 0, laws[0])
            extremes = map_chunks(LABEL, kicks.greatest, outer)
            rungs = map_chunks(LABEL, kicks.rungs_of, outer, clock.lowest, limits[clock.lowest :])
            chunks = kick_drift(outer, a_kick, start, clock.ticks // 2, 0)
            a_kick = times[start + clock.ticks // 2]
            passes.append(done)
            for tick, half, rung in clock.kicks():
                law = laws[kind := 1 + rung - clock.lowest]
                most = Terms.of(law).most
                points = map_chunks(LABEL, kicks.points_from, chunks, rungs, rung, most)
                forces, done = self._forces(loans[kind], points, kind, law._replace(most=inf))
                chunks = kick_drift(forces, times[start + tick - half], start + tick, half, rung)
                passes.append(done)
        part = self._finished(part, chunks, extremes, passes)
        return self._counted(part, a_kick, count * 2**clock.top)

    @property
    def _lagging(self) -> Law:
        return self.part(-1)


class Clock(NamedTuple):
    """In a step of the outer part, rung r kicks in the middle of each of 2^r sub-steps."""

    lowest: int
    top: int

    @property
    def ticks(self) -> int:
        return 2 << self.top

    def kicks(self) -> Iterator[tuple[int, int, int]]:
        """Each one's tick, the ticks on either side that it stands for, and its rung."""
        for tick in range(1, self.ticks):
            half = tick & -tick
            if (rung := self.top + 1 - half.bit_length()) >= self.lowest:
                yield tick, half, rung

    def next_kicks(self, tick: int) -> np.ndarray:
        """For each rung, the tick of its particles' next kick, or else of the step's end."""
        strides = 2 ** (self.top - np.arange(self.top + 1))
        ends = tick - tick % strides + strides
        return np.asarray(ends + strides * ((ends == self.ticks // 2) & (self.lowest > 0)))
