"""What linear response states about itself before anything runs."""

from typing import TYPE_CHECKING

from dasknu.physics.matter.trust import Trust
from dasknu.physics.neutrinos.method import Method
from dasknu.physics.neutrinos.recipe import LINEAR_RESPONSE_SIGMA, Recipe

if TYPE_CHECKING:
    from dasknu.physics.state import Setting


class LinearResponseRecipe(Recipe):
    def build(self, setting: "Setting", species: int) -> Method:
        from dasknu.physics.neutrinos.linear_response.response import LinearResponse

        return LinearResponse(setting, species, self.n)

    def k_trusted(self, a: float, trust: Trust) -> float:
        return min(self.k_nyquist, trust.k_cb(a), trust.k_of_sigma(LINEAR_RESPONSE_SIGMA, a))
