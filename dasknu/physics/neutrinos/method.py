"""What the model asks of a neutrino method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

    from dasknu.parallel.fourier.modes import Modes
    from dasknu.physics.state import Part, Setting
    from dasknu.physics.universe.background import NeutrinoBackground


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
    subsamples: tuple[Modes, ...] = ()
    """Estimates of the contrast with independent noise, whose cross-spectra have none."""


class StepLimit(NamedTuple):
    """The longest step that a method allows. Of two limits, the lesser is the stricter."""

    span: float
    """In conformal time (Mpc/h)."""
    limiter: str
    """What sets it, as the step log names it."""


NO_LIMIT = StepLimit(inf, "")


@dataclass(frozen=True)
class Method:
    """How one species is followed. Only `contrast` must be overridden.

    A method holds no state: it maps one `Part` to the next, and builds graphs without waiting.
    Its part starts empty. Whatever it puts there is pinned to the workers and checkpointed.
    """

    setting: Setting
    species: int
    """Its index in the background's."""
    n: int
    """Cells per side of its grid."""

    @property
    def mean(self) -> NeutrinoBackground:
        return self.setting.background.species[self.species]

    @property
    def cell(self) -> float:
        """Mpc/h."""
        return self.setting.box_size / self.n

    @property
    def switches(self) -> tuple[float, ...]:
        """Scale factors at which a step must end and `switch` be called; may hold the first."""
        return ()

    def switch(self, part: Part, a: float, matter: Modes) -> Part:
        """Change how the species is represented."""
        return part

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        """δρ/ρ̄, the source of gravity."""
        raise NotImplementedError

    def contrast_among(self, contrasts: Sequence[Modes], a: float) -> Modes:
        """Its whole contrast, from what `contrast` gave for each species."""
        return contrasts[self.species]

    def longest_step(self, part: Part, a: float, a_output: float) -> StepLimit:
        """The longest gravity step from `a`."""
        return NO_LIMIT

    def advance(self, part: Part, now: Moment, a_next: float) -> Part:
        """The part at `a_next`. It may overwrite the fields that `contrast` has read."""
        return part

    def digest(self, part: Part, reports: list[Any]) -> Part:
        """Take in each chunk's value of the field `REPORT`. Raises `RunError` if it is unsound."""
        return part

    def view(self, part: Part, now: Moment) -> View:
        """The species on its own grid, with its momenta brought up to `now.a`."""
        return View(now.own.on(self.n))

    def view_among(self, views: Sequence[View], a: float) -> View:
        """Its whole view, from what `view` gave for each species."""
        return views[self.species]

    def following(self, transfer: np.ndarray, a: float, matter: Modes) -> Modes:
        """The field of a transfer function: from the noise at first, and from `matter` later."""
        setting = self.setting
        if a == setting.a_initial:
            return setting.realised(self.n, transfer)
        return matter * setting.table(transfer / setting.linear.delta_cb(a))
