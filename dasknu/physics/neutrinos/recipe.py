"""What a neutrino method states about itself before anything runs.

The constants behind each `k_trusted` are empirical. They are checked against converged runs with
neutrino particles by `python -m scripts.validation.accuracy.trust neutrinos`, and by the sweep.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint
from dasknu.physics.matter.trust import Trust
from dasknu.physics.neutrinos import METHODS
from dasknu.physics.universe.background import NeutrinoBackground

if TYPE_CHECKING:
    from dasknu.physics.neutrinos.method import Method
    from dasknu.physics.state import Setting


LINEAR_GRID_SIGMA = 0.33
"""Linear theory's field on the initial phases holds up to the wavenumber below which cold matter
has this linear rms."""

LINEAR_RESPONSE_SIGMA = 0.36
"""The same for linear neutrinos that follow matter's present field."""


class PointCounts(NamedTuple):
    """The size of a method's work."""

    moved: int
    """The cells and particles that a step moves."""
    read: int
    """The particles at which linear theory is read in the first step, and in each that ends at an
    output."""


class StepCounts(NamedTuple):
    """The steps that a method takes for a span of time."""

    gravity: float
    """Not rounded."""
    fluid: int


@dataclass(frozen=True)
class Recipe:
    """For one species. Only `build` and `k_trusted` must be overridden.

    `dasknu plan` stays quick if a recipe's module loads neither Dask nor Numba.
    """

    keys: Any
    """The config's section `neutrinos`."""
    mean: NeutrinoBackground
    box_size: float
    """Mpc/h."""
    a_initial: float
    outputs: tuple[float, ...]
    """Their scale factors, ascending."""
    accuracy: float
    max_subcycles: int
    gradient_order: int
    k_matter: float
    """The Nyquist frequency (h/Mpc) of the coarsest mesh that gives matter's pull."""
    chosen_start: float | None = None
    """The scale factor that the user, or a checkpoint, gives for `a_start`."""

    @property
    def n(self) -> int:
        """Cells per side of its grid."""
        return int(self.keys.grid)

    @property
    def cell(self) -> float:
        """Mpc/h."""
        return self.box_size / self.n

    @property
    def k_nyquist(self) -> float:
        """h/Mpc."""
        return pi / self.cell

    @property
    def a_start(self) -> float:
        """The scale factor at which it starts to evolve."""
        return self.chosen_start or self.safe_start()

    def safe_start(self) -> float:
        return self.a_initial

    def sizes(self) -> dict[str, int]:
        """The side of each grid or lattice that is cut into chunks, by its key."""
        return {"neutrinos.grid": self.n}

    def points(self) -> PointCounts:
        return PointCounts(moved=sum(side**3 for side in self.sizes().values()), read=0)

    def footprint(self, layout: Layout) -> Footprint:
        return Footprint(added=4 * self.n**3, stored=4 * self.n**3)

    def steps(self, a: float, span: float, a_output: float) -> StepCounts:
        """The steps that it takes for `span` (Mpc/h) from `a`."""
        return StepCounts(gravity=1, fluid=0)

    @property
    def limits_steps(self) -> bool:
        """Whether its steps can be shorter than matter's."""
        return self.steps(self.outputs[-1], self.box_size, self.outputs[-1]).gravity != 1

    def cautions(self, trust: Trust) -> list[str]:
        """What the user should know of its accuracy."""
        return []

    def k_trusted(self, a: float, trust: Trust) -> float:
        """Up to where (h/Mpc) its spectrum holds to 5% of a converged run with particles."""
        raise NotImplementedError

    def build(self, setting: "Setting", species: int) -> "Method":
        raise NotImplementedError


def recipe_of(name: str) -> Callable[..., Recipe]:
    return resolve_name(f"{__package__}.{METHODS[name]}")
