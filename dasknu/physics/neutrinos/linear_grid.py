"""Neutrinos as their linear field, realised from the initial phases at every step."""

from dataclasses import dataclass

from dasknu.parallel.modes import Modes
from dasknu.physics.neutrinos.protocol import Method
from dasknu.physics.state import Part


@dataclass(frozen=True)
class LinearGrid(Method):
    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        return self.setting.realised(self.n, self.setting.linear.delta_nu(a, self.species))
