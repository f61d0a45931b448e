"""The whole force between pairs, in sub-steps that all particles share."""

from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np

from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.physics.gravity.pairs import kicks
from dasknu.physics.gravity.pairs.force import LABEL, PairForce
from dasknu.physics.state import Part
from dasknu.physics.time_steps import midpoint, whole_steps

_PLUMMER_FALL, _SPLINE_FALL = 0.2, 0.28
"""In a sub-step, the most strongly pulled particle falls this share of the softening from rest.

The spline pulls harder at the same length. With a tenth of its radius both take as many sub-steps.
"""


@dataclass(frozen=True)
class SharedSteps(PairForce):
    def advance(self, part: Part, a_kick: float, a: float, a_next: float) -> Part:
        background, law = self.integrator.background, self.law
        pull = part.scalars.get("strongest", 0.0) * self._gradient(a)
        span = background.tau(a_next) - background.tau(a)
        fall = (_SPLINE_FALL if self.softening.is_spline else _PLUMMER_FALL) * self.softening.length
        count = whole_steps(self.accuracy * span * sqrt(pull / (2 * fall)))
        times = [a, *np.geomspace(a, a_next, count + 1)[1:-1].tolist(), a_next]
        chunks, passes = map_chunks(LABEL, kicks.opened, part.fields["particles"]), []
        loan = self._loan(part, 0, law)
        a_kick = self._kicked_to(part, a_kick)
        for (a0, a1), drift in zip(pairwise(times), self._drifts(times)[:, None], strict=True):
            forces, done = self._forces(loan, map_chunks(LABEL, kicks.points, chunks), 0, law)
            kick, a_kick = self._kick(a_kick, midpoint(a0, a1), a0), midpoint(a0, a1)
            chunks = map_chunks(
                LABEL, kicks.kick_drift, chunks, forces, kick * self._share(part), drift
            )
            passes.append(done)
        extremes = map_chunks(LABEL, kicks.greatest, forces)
        part = self._finished(part, chunks, extremes, passes)
        return self._counted(part, a_kick, count)
