"""Neutrinos as their linear field, realised from the initial phases at every step."""

from typing import TYPE_CHECKING

from dasknu.physics.matter.trust import Trust
from dasknu.physics.neutrinos.method import Method
from dasknu.physics.neutrinos.recipe import LINEAR_GRID_SIGMA, Recipe

if TYPE_CHECKING:
    from dasknu.parallel.fourier.modes import Modes
    from dasknu.physics.state import Part, Setting


class LinearGrid(Method):
    def contrast(self, part: "Part", a: float, matter: "Modes") -> "Modes":
        return self.setting.realised(self.n, self.setting.linear.delta_nu(a, self.species))


class LinearGridRecipe(Recipe):
    def build(self, setting: "Setting", species: int) -> Method:
        return LinearGrid(setting, species, self.n)

    def k_trusted(self, a: float, trust: Trust) -> float:
        return min(self.k_nyquist, trust.k_of_sigma(LINEAR_GRID_SIGMA, a))
