"""The force between pairs in individual time steps, split by distance.

Its outer part changes slowly, and kicks along with the mesh. That sum also gives each particle's
dynamical time, and so its rung. The rest is cut into levels, each with half the reach of the one
before and twice the sub-steps. A pair takes the levels up to the lower of its particles' rungs, and
the last of those takes all that is left of its force. So both particles always get opposite kicks.

Each level kicks in the middle of its sub-steps, and owes nothing at the end of a step.
"""

from dataclasses import dataclass
from math import inf, sqrt

import dask.dataframe as dd
import numpy as np

from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.physics.gravity.pairs import kicks
from dasknu.physics.gravity.pairs.force import LABEL, PairForce
from dasknu.physics.gravity.pairs.law import Law
from dasknu.physics.gravity.pairs.pulls import Terms
from dasknu.physics.state import Part
from dasknu.physics.time_steps import midpoint

_INNER = 0.25
"""The reach of the first level, over that of the whole force."""

_ANGLE = 0.2
"""The longest sub-step, times the frequency √(Σ Gm/r³) that a particle's neighbours give it."""

_CROWDED = 3
"""Long steps harm a halo through the noise of its close encounters, so a rich one bears longer ones.
Beyond the central pull of one neighbour, the square of the steps' rate grows as this root of Σ Gm/r³.
"""

_RUNGS = 16


@dataclass(frozen=True)
class IndividualSteps(PairForce):
    """Its scalar `strongest` is the greatest sum of pulls."""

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
        return np.asarray(limits[limits < part.scalars.get("strongest", 0.0)])

    def advance(self, part: Part, a_kick: float, a: float, a_next: float) -> Part:
        limits = self._limits(part, a, a_next)
        # Among haloes, even a lone particle crosses the first level's reach within a step.
        top, lowest = len(limits), int(len(limits) > 1)
        # Rung r kicks at the odd multiples of 2^(top − r) ticks.
        times = np.geomspace(a, a_next, 2 ** (top + 1) + 1).tolist()
        reached = np.cumsum([0, *self._drifts(times)])

        def drifts(tick: int) -> np.ndarray:
            """For each rung, from `tick` to its next kick or to the end."""
            strides = 2 ** (top - np.arange(top + 1))
            ends = tick - tick % strides + strides
            ends += strides * ((ends == 2**top) & (lowest > 0))
            return np.asarray(reached[ends] - reached[tick])

        chunks, outer = map_chunks(LABEL, kicks.opened, part.fields["particles"]), self.part(-1)
        loan = self._loan(part, 0, outer, has_drifted=False)
        forces, done = self._forces(loan, map_chunks(LABEL, kicks.points, chunks), 0, outer)
        strongest, passes = map_chunks(LABEL, kicks.greatest, forces, 3, 4), [done]
        rungs = map_chunks(LABEL, kicks.rungs_of, forces, lowest, limits[lowest:])
        kick = self._kick(a_kick, midpoint(a, a_next), a)
        chunks = map_chunks(LABEL, kicks.kick_drift, chunks, forces, kick, drifts(0), rungs)

        laws = [self.part(level) for level in range(top - lowest + 1)]
        loans = [self._loan(part, 1 + level, law) for level, law in enumerate(laws)]
        for tick in range(1, 2 ** (top + 1)):
            half = tick & -tick
            if (level := (rung := top + 1 - half.bit_length()) - lowest) < 0:
                continue
            law = laws[level]
            points = map_chunks(LABEL, kicks.points_from, chunks, rungs, rung, Terms.of(law).most)
            forces, done = self._forces(loans[level], points, 1 + level, law._replace(most=inf))
            moves = self._kick(times[tick - half], times[tick + half], times[tick]), drifts(tick)
            chunks = map_chunks(LABEL, kicks.kick_drift, chunks, forces, *moves, rungs, rung)
            passes.append(done)
        return self._finished(part, chunks, strongest, passes).updated(pair_steps=2**top)

    def synchronised(self, part: Part, particles: dd.DataFrame, a: float) -> dd.DataFrame:
        kick = self._kick(part.scalars["a_kick"], a, a)
        return self._at_once(part, particles, self.part(-1), kick) if kick else particles
