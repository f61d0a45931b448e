"""What the model asks of a neutrino method."""

from dataclasses import dataclass
from typing import Any, Protocol

from dasknu.parallel.modes import Modes
from dasknu.physics.state import Part


@dataclass(frozen=True)
class Moment:
    """The fields at the start of a step."""

    a: float
    matter: Modes
    """The cold matter's density contrast."""
    own: Modes
    """This species' density contrast, as its `contrast` gave it."""
    potential: Modes
    """Of all species, in units of c²."""


@dataclass(frozen=True)
class View:
    """A species at an output."""

    contrast: Modes
    velocity: list[Any] | None = None
    """The three grids of its peculiar velocity, in units of c."""


class Method(Protocol):
    """A method holds no state: it maps one `Part` to the next, and builds graphs without waiting.

    Its part starts empty. Whatever it puts there is pinned to the workers and checkpointed.
    """

    @property
    def switches(self) -> tuple[float, ...]:
        """Scale factors at which a step must end and `switch` be called; may hold the first."""

    def switch(self, part: Part, a: float, matter: Modes) -> Part:
        """Change how the species is represented."""

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        """δρ/ρ̄, the source of gravity."""

    def longest_step(self, part: Part, a: float) -> tuple[float, str]:
        """The longest gravity step from `a`, in conformal time (Mpc/h), and what limits it."""

    def advance(self, part: Part, now: Moment, a_next: float) -> Part:
        """The part at `a_next`."""

    def digest(self, part: Part, reports: list[Any]) -> Part:
        """Take in each chunk's value of the field `REPORT`. Raises `RunError` if it is unsound."""

    def view(self, part: Part, now: Moment) -> View:
        """The species with its momenta brought up to `now.a`."""
