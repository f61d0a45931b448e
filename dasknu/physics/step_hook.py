"""What the model asks of anything that follows the matter through every step."""

from typing import Protocol

from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.state import Part


class StepHook(Protocol):
    """It has a part of the state, which starts empty and is checkpointed. It only builds graphs,
    and must leave the run's results as they would be without it."""

    def has_begun(self, a: float) -> bool:
        """Whether it is to see the step that ends at the scale factor `a`."""

    def marked(self, matter: Part) -> Part:
        """Cold matter before the step, with any columns that its particles are to carry along."""

    def advance(
        self, part: Part, matter: Part, neutrinos: Modes | None, a: float, a_next: float
    ) -> tuple[Part, Part]:
        """Its own part after the step, and matter's without those columns.

        `matter` has reached `a_next`. The density contrast of `neutrinos` is that at `a`.
        """
